"""Fixtures that spare the tests of this folder repeated work."""

from studies import shared_fits, undrawn_reports  # noqa: F401
