"""The stock back end: pyPESTO on AMICI, with Fides."""
