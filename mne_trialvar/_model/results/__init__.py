"""What is read off a converged fit, and what is kept to measure new trials."""
