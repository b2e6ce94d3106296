"""Pickles of release 0.1.0 name this; ``_storage.version1`` converts what they hold."""

from types import SimpleNamespace

Basis = SimpleNamespace
