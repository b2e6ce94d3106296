"""The effects of a design in one person's trials, on which groups and the tests build."""
