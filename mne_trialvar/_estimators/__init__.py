"""The public estimators: they check their arguments, call a decomposition and wrap the result."""
