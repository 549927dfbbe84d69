"""What a fitter is asked, and what it answers."""
