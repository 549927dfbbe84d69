"""Users' bytes as text, YAML, tables and formulas."""
