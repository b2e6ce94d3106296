"""Mathematics on plain arrays. Nothing here imports MNE."""
