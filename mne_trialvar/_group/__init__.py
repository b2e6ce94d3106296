"""Studies of several people: their fits, what they share, and statistics over them."""
