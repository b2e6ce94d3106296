"""Pickles of release 0.1.0 name these; ``_storage.version1`` converts what they hold."""

from types import SimpleNamespace

Link = Prior = Term = SimpleNamespace
