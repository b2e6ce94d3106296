"""The analysis of one subject's trials, on which groups and the public functions build."""
