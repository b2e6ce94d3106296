"""Deciding which terms the model has, and which of them each component means."""
