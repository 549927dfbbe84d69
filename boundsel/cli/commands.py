"""The application with all its commands. Each turns its options into one call of the public API."""

from importlib import import_module

from boundsel.cli.application import app

__all__ = ["app"]

for _module in ("fit_commands", "forecast_commands", "file_commands"):  # in the order of --help
    import_module(f"boundsel.cli.{_module}")
