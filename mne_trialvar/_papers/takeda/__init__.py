"""Takeda et al. (2010, 2014): waveforms that trials have in common."""
