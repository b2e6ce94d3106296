"""Tests and intervals that take the uncertainty of each trial into account."""
