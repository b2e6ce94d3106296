"""Fits and their statistics as sections of an ``mne.Report``."""
