"""The ODE engine: from PEtab to a likelihood, its optimum, and second opinions on both."""
