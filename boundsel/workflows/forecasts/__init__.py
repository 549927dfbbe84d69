"""Asking the plausible models about new experiments. Nothing here changes a run."""
