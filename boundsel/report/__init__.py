"""From a run directory to tables, JSON, plots and HTML. Nothing here fits or simulates."""
