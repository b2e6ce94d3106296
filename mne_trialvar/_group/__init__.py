"""Studies of several subjects: their fits, and the response that they share."""
