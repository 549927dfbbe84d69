"""The back ends against the referee and each other."""
