"""PEtab problems: reading, extending and writing them."""
