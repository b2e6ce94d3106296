"""Figures, drawn from results. Nothing here knows an estimator."""
