"""The tests over a study, with people as the unit."""
