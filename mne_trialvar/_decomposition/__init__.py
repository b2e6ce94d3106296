"""A fit in MNE's terms: its components, their amplitudes, overlap and the source scan."""
