"""The ODE fitter: PEtab problems, compiled once by AMICI and calibrated by multi-start."""
