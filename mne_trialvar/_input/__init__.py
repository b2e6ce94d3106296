"""MNE objects to arrays on the way in; arrays to MNE objects on the way out."""
