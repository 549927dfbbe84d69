"""A run as JSON, from which every other format is drawn."""
