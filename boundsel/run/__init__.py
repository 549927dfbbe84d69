"""Running a search: the driver loop, the workers, and the run directory."""
