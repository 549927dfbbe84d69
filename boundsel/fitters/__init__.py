"""The fitter of each kind of problem."""
