"""Models as bitmasks: which exist, how many there are, and how each is scored."""
