"""Which starts a model gets, and how far they can be trusted."""
