"""Proving that no other model is better."""
