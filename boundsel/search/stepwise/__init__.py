"""The paper's local methods."""
