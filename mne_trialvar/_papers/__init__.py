"""The five papers as printed, on plain arrays. Our own model is in ``_model``."""
