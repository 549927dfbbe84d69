"""Fit every allowed model."""

from boundsel.fitting.records import Purpose
from boundsel.search.context import Context
from boundsel.search.scheduler import Parallel, Task


def brute_force(context: Context) -> Task[None]:
    """Small models come first, so that each fit can start from its best submodel."""
    census = context.census
    models = (mask for level in census.counts for mask in census.models(level))
    yield Parallel(context.confirm(mask, False, Purpose.CANDIDATE) for mask in models)
    context.proven = True
