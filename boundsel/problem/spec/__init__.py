"""boundsel's own spec, with each kind of hypothesis."""
