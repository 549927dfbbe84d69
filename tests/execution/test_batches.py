"""A request that is run in batches must come back whole, and be confirmed only then."""

from dataclasses import replace

import pytest
from support import LeastSquares, answer
from toy import ended

import boundsel
from boundsel.execution.batches import Batches
from boundsel.execution.jobs import Done
from boundsel.fitting.records import Key, Origin, Request, Start

STARTS = tuple(Start(Origin.INDEPENDENT, number) for number in range(20))
REQUEST = Request(Key(1, False), STARTS, 0, "bound", confirm=True)


class Workers:
    """Finishes one batch per call, after at most `turn` starts."""

    def __init__(self, capacity, turn=99, seconds_per_start=1.0, nll=lambda batch: 1.0):
        self.capacity, self.turn, self.seconds, self.nll = capacity, turn, seconds_per_start, nll
        self.flying, self.seen = [], []

    def submit(self, batch):
        self.flying.append(batch)
        self.seen.append(batch)
        assert len(self.flying) <= self.capacity

    def collect(self, _seconds):
        batch = self.flying.pop(0)
        if (nll := self.nll(batch)) is None:
            return [Done(batch, lost="the worker process died")]
        fit = ended(replace(batch, starts=batch.starts[: self.turn], confirm=False), nll)
        return [Done(batch, fit, len(fit.endings) * self.seconds)]


def finish(batches, *requests):
    for request in requests:
        batches.submit(request)
    parts = []
    while batches.busy:
        parts += batches.collect(0)
    return parts


@pytest.mark.parametrize(
    ("capacity", "seconds", "spare"), [(20, 1.0, False), (21, 1.0, True), (21, 0.01, False)]
)
def test_a_worker_is_spare_only_beyond_the_waiting_starts_of_a_slow_fitter(
    capacity, seconds, spare
):
    finish(batches := Batches(Workers(capacity, seconds_per_start=seconds)), REQUEST)
    batches.submit(REQUEST)
    assert batches.has_spare == spare


@pytest.mark.parametrize("turn", [1, 3, 99])
@pytest.mark.parametrize("capacity", [2, 3, 7, 64])
def test_idle_workers_share_the_starts_and_each_start_runs_once(capacity, turn):
    workers, requests = Workers(capacity, turn), [REQUEST, replace(REQUEST, key=Key(2, False))]
    parts = finish(batches := Batches(workers), *requests)
    for request in requests:
        own = [part for part in parts if part.request is request]
        assert sorted(e.number for part in own for e in part.fit.endings) == list(range(20))
        assert [(p.last, p.fit.confirmed) for p in own] == [(False, False)] * (len(own) - 1) + [
            (True, True)
        ]
    assert len(workers.seen) >= min(capacity, 40)
    assert batches.idle == capacity


@pytest.mark.parametrize(("seconds", "count"), [(1e-4, 1), (0.1, 8)])
def test_short_starts_are_not_shared(seconds, count):
    batches = Batches(workers := Workers(8, seconds_per_start=seconds))
    finish(batches, replace(REQUEST, starts=STARTS[:1]))
    finish(batches, REQUEST)
    assert len(workers.seen) == 1 + count


def test_later_batches_hear_of_the_best_and_a_cutoff_leaves_the_fit_unconfirmed():
    workers = Workers(1, turn=4, nll=lambda batch: 9.0 - batch.starts[0].number)
    parts = finish(Batches(workers), replace(REQUEST, cutoff=2))
    assert [batch.best for batch in workers.seen] == [float("inf"), 9, 5]
    assert [(part.last, part.fit.confirmed) for part in parts] == [(False, False)] * 2 + [
        (True, False)
    ]


def test_a_lost_batch_leaves_the_fit_unconfirmed():
    workers = Workers(2, nll=lambda batch: None if batch.starts[0].number == 0 else 1.0)
    first, last = finish(Batches(workers), REQUEST)
    assert "died" in first.fit.note
    assert (last.last, last.fit.lost, last.fit.confirmed) == (True, True, False)


def test_more_workers_than_models_give_the_same_answer():
    problem = LeastSquares(3).problem(exact=False)
    alone, shared = (boundsel.select(problem, f"run{n}", workers=n, delta=4) for n in (1, 4))
    assert shared.status == "optimal"
    assert answer(shared) == answer(alone)
