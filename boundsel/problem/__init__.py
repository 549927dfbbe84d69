"""Each input format, parsed once into one frozen `Problem`."""
