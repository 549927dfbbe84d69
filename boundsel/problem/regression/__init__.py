"""Regression problems."""
