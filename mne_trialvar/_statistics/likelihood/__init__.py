"""Likelihoods and null distributions, from a fit that still has its trials."""
