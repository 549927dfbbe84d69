"""Finding a good model early."""
