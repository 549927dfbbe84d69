"""Equations and a table of data, turned into PEtab problems."""
