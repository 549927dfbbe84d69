"""The fast back end: code that is generated for the solver in `cpp/`."""
