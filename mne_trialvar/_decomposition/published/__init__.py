"""The papers' algorithms, between MNE's times and channels and their arrays."""
