"""The tests of this folder share fits of the extended model."""

from shared_fits import shared_fits  # noqa: F401
