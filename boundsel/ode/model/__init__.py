"""A PEtab problem as equations, and a plan of what to simulate."""
