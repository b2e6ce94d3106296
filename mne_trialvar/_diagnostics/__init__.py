"""Checks of the trials and of a finished fit that end in a warning or a verdict."""
