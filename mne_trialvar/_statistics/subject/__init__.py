"""The effects of a design in one subject's trials, on which groups and the tests build."""
