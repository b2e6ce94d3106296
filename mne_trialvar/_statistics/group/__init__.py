"""Comparisons over a study, with subjects as the unit."""
