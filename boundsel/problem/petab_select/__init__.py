"""PEtab Select problems."""
