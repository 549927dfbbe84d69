"""The steps that all methods are made of: a warm-start fit, a multi-start, a repair.

A step asks for a fit only if the fit table lacks it, so a resumed method repeats nothing.
"""

import hashlib
import math
import random
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

from boundsel.fitting.records import Fit, Key, Point, Purpose, Request, Scores, Start, Survey
from boundsel.problem.settings import Settings
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.lower_bound import rising_levels
from boundsel.search.bounds.sat import Formula
from boundsel.search.multistart.starts import Planner
from boundsel.search.scheduler import Parallel, T, Task
from boundsel.search.tuning import SEARCH
from boundsel.space.counting import Census, Level


class Context:
    """A method's view of the run. An `exact` fitter needs one call per model."""

    def __init__(
        self,
        table: FitTable,
        census: Census,
        settings: Settings,
        exact: bool,
        blocks: Sequence[int],
    ) -> None:
        self.blocks = blocks  # masks of switches that act on different data
        self.table, self.census, self.settings, self.exact = table, census, settings, exact
        self.space, self.criterion = table.space, table.criterion
        self.planner = Planner(table, exact)
        self.rng = random.Random(settings.seed)
        self.failures: Counter[Key] = Counter()
        self.effort: Counter[str] = Counter()  # by purpose; not time, so that a seed repeats a run
        self.proven = False  # set by a method whose own end shows that nothing is open
        self._repairs: Counter[tuple[Key, float, float]] = Counter()
        self._repairing: set[Key] = set()
        self._scores: dict[Key, Scores | None] = {}
        self._plans: dict[object, Any] = {}  # by callback
        self._fruitless = 0  # fits of local searches since the best model last changed

    @cached_property
    def allowed(self) -> Formula:
        return Formula(self.space)

    @cached_property
    def levels(self) -> list[Level]:
        return rising_levels(self.table, self.census)

    @property
    def local_search_pays(self) -> bool:
        """Where predictions keep promising a better model in vain, few of them are followed."""
        return self._fruitless <= SEARCH.local_share * len(self.table.rows)

    def receive(self, request: Request, fit: Fit, last: bool) -> None:
        """A request's starts may come in several fits, of which this may be the `last`."""
        best, entry = self.table.best, self.table.entries.get(fit.key)
        if fit.nll < (entry.nll if entry else math.inf):
            self._scores.pop(fit.key, None)
            if request.scores:
                self.note_scores(fit.key, fit.scores)
        if fit.plan is not None:
            self._plans[request.callback] = fit.plan
        self.table.add(fit)
        size = self.space.n_estimated(fit.key.mask) + 1
        self.effort[request.purpose] += size * fit.effort
        entry = self.table.entries[fit.key]
        failed = fit.lost or (entry.nll == math.inf and not entry.confirmed)
        if last and request.confirm and failed:
            self.failures[fit.key] += 1
        if request.purpose == Purpose.LOCAL_SEARCH:
            self._fruitless += 1
        if self.table.best is not best:
            self._fruitless = 0

    def note_scores(self, key: Key, scores: Scores | None) -> None:
        self._scores[key] = scores
        if len(self._scores) > SEARCH.scores_kept:
            del self._scores[next(iter(self._scores))]

    def gave_up(self, key: Key) -> bool:
        entry = self.table.entries.get(key)
        beaten = entry is not None and entry.beaten_by is not None and not self._mendable(entry)
        return beaten or self.failures[key] >= SEARCH.attempts

    def warm_start(
        self, mask: int, relaxed: bool, purpose: Purpose, near: Entry | None = None, **options: Any
    ) -> Task[Entry]:
        """A warm start or two: enough to guide the search, never enough to exclude."""
        key = self.table.key(mask, relaxed)
        while True:
            starts, cutoff = self.planner.plan_warm(key, near)
            if starts:
                yield self.request(key, starts, purpose, scores=True, cutoff=cutoff, **options)
            if key in self.table.entries:
                return self.table.entries[key]

    def planned(
        self, mask: int, near: Entry | None, callback: Callable[[float, Point, Scores | None], T]
    ) -> Task[tuple[Entry, T]]:
        """A warm-start fit of a probe, and what `callback` makes of it, on the worker if it can."""
        entry = yield from self.warm_start(mask, True, Purpose.PROBE, near, callback=callback)
        if callback in self._plans:
            return entry, self._plans.pop(callback)
        scores = yield from self.scores(entry)
        return entry, callback(entry.nll, entry.point, scores)

    def confirm(
        self,
        mask: int,
        relaxed: bool,
        purpose: Purpose,
        cutoff: float = -math.inf,
        scores: bool = False,
    ) -> Task[Entry]:
        """A multi-start. It ends unconfirmed on reaching `cutoff` or on repeated failure.

        Many a bound is soon replaced, so it gets the rest of its starts once the proof needs it.
        """
        key = self.table.key(mask, relaxed)
        while True:
            entry = self.table.entries.get(key)
            if entry and (
                entry.confirmed or entry.nll < cutoff or self.failures[key] >= SEARCH.attempts
            ):
                yield from self._repair(entry)
                return entry
            count = self.settings.starts * (2 ** (self.failures[key] + 1) - 1)
            share = SEARCH.first_starts if purpose == Purpose.BOUND else 1
            starts = self.planner.plan_starts(key, math.ceil(count * share))
            yield self.request(key, starts, purpose, confirm=True, cutoff=cutoff, scores=scores)

    def scores(self, entry: Entry) -> Task[Scores | None]:
        while entry.key not in self._scores and entry.nll < math.inf:
            yield Survey(entry.key, entry.point)
        return self._scores.get(entry.key)

    def repairs(self) -> Iterator[Task[None]]:
        """A task for each contradicted entry that nobody is mending yet."""
        for entry in list(self.table.contradicted.values()):
            if entry.key not in self._repairing and self._mendable(entry):
                yield self._repair(entry)

    def repair_all(self) -> Task[None]:
        while next(self.repairs(), None):
            yield Parallel(self.repairs())

    def _mendable(self, entry: Entry) -> bool:
        attempts = self._repairs[entry.key, entry.nll, entry.lowest_known]
        return entry.beaten_by is not None and attempts < SEARCH.attempts

    def _repair(self, entry: Entry) -> Task[None]:
        self._repairing.add(entry.key)
        while self._mendable(entry):
            before = (entry.key, entry.nll, entry.lowest_known)
            count = max(entry.independent, self.settings.starts // 2) + 1
            starts = self.planner.plan_starts(entry.key, count)
            yield self.request(entry.key, starts, Purpose.REPAIR, confirm=True)
            self._repairs[before] += 1
        self._repairing.discard(entry.key)

    def request(
        self, key: Key, starts: tuple[Start, ...], purpose: Purpose, **options: Any
    ) -> Request:
        return request_for(self.table, self.settings.seed, key, starts, purpose, **options)


def request_for(
    table: FitTable, seed: int, key: Key, starts: tuple[Start, ...], purpose: str, **options: Any
) -> Request:
    """Its seed depends on the model, not on the run's order."""
    salt, entry = f"{seed} {key.mask} {key.relaxed}".encode(), table.entries.get(key)
    own = int.from_bytes(hashlib.blake2b(salt, digest_size=4).digest()) >> 1
    return Request(key, starts, own, purpose, best=entry.nll if entry else math.inf, **options)
