"""What a worker is asked to do, and what comes back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, TypeAlias

from boundsel.fitting.interface import Fitter
from boundsel.fitting.records import Key, Request, Survey


class Query(Protocol):
    @property
    def key(self) -> Key: ...

    def run(self, fitter: Fitter) -> Any: ...


Job: TypeAlias = Request | Survey | Query


class Done(NamedTuple):
    job: Job
    result: Any = None
    cpu_seconds: float = 0.0
    lost: str = ""  # why there is no result


class Workers(Protocol):
    @property
    def capacity(self) -> int:
        """How many jobs may be in flight."""

    def submit(self, job: Job) -> None: ...

    def collect(self, seconds: float) -> list[Done]:
        """Wait at most this long for finished jobs."""

    def abandon(self) -> None:
        """Drop what is in flight."""

    def close(self) -> None: ...


def perform(
    fitter: Fitter, job: Job, clock: Callable[[], float], since: float
) -> tuple[Any, float]:
    """All that a worker does with a job: its result, and the CPU time from `since`."""
    result: Any
    if isinstance(job, Request):
        result = fitter.fit(job)
        if job.callback and len(job.starts) == 1:
            result = replace(result, plan=job.callback(result.nll, result.point, result.scores))
    else:
        result = fitter.scores(job.key, job.point) if isinstance(job, Survey) else job.run(fitter)
    return result, clock() - since
