"""Checks that need the extended model with its trials still in it, and so run during a fit."""
