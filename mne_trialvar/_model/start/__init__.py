"""From the trials to the first waves: the peaks of the average, and which of them is meant."""
