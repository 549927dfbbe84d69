"""Sentences and tables in each markup, and exports."""
