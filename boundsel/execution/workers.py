"""Where jobs run: in this process, in a pool of worker processes, or on a cluster."""

import time

from boundsel.execution.jobs import Done, Job, Workers, perform
from boundsel.fitters import registry
from boundsel.fitting.interface import Notify
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits


def start(problem: Problem, limits: Limits, notify: Notify) -> Workers:
    """A regression is fitted in less time than a message to a worker takes, so it stays here."""
    if limits.scheduler or limits.slurm is not None:
        from boundsel.execution.cluster import Cluster

        return Cluster(problem, limits, notify)
    if problem.abilities.closed_form or (
        not problem.abilities.stored and (limits.workers or 1) == 1
    ):
        return Inline(problem)
    from boundsel.execution.pool import Pool

    return Pool(problem, limits)


class Inline:
    capacity = 1

    def __init__(self, problem: Problem) -> None:
        self._fitter = registry.build(problem)
        self._waiting: list[Job] = []

    def submit(self, job: Job) -> None:
        self._waiting.append(job)

    def collect(self, seconds: float) -> list[Done]:
        if not self._waiting:
            return []
        job = self._waiting.pop()
        return [Done(job, *perform(self._fitter, job, time.process_time, time.process_time()))]

    def abandon(self) -> None:
        self._waiting.clear()

    close = abandon
