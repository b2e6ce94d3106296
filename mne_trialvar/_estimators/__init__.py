"""The estimators: they validate, call the numerics and wrap the result."""
