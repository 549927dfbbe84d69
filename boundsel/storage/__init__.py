"""The run directory and its formats."""
