"""All that is no response: its covariance, its level in each trial, and artifacts."""
