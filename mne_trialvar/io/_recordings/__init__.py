"""Reading a file as Epochs, with a record of each step taken on the way."""
