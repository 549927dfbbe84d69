"""Formulas as graphs, and their derivatives."""
