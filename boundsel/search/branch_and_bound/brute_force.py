"""Fit every allowed model."""

from boundsel.search.context import Steps
from boundsel.search.scheduler import Parallel, Task


def brute_force(steps: Steps) -> Task[None]:
    """Small models come first, so that each fit can start from its best submodel."""
    census = steps.census
    models = (mask for level in census.counts for mask in census.models(level))
    yield Parallel(steps.confirm(mask, False, "candidate") for mask in models)
    steps.proven = True
