"""The steps that all methods are made of: a quick fit, a confirmed fit, a repair.

A step asks for a fit only if the ledger lacks it, so a resumed method repeats nothing.
"""

import hashlib
import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from boundsel.census import Census, Level
from boundsel.fits import BEST, IMPROVEMENT, SAME_OPTIMUM, Fit, Key, Outcome, Point, Request, Scores
from boundsel.search.formula import Formula
from boundsel.search.index import FitIndex
from boundsel.search.ledger import Entry, Ledger
from boundsel.search.scheduler import Parallel, T, Task
from boundsel.search.standing import rising_levels
from boundsel.settings import Settings

SUPERSET = "superset"  # the purpose of the first fit
ATTEMPTS = 3  # for a model that fails, and for a repair that does not reach its witness
SCORES_KEPT = 512
RELATIVES = 4
DESCENT_SHARE = 0.1  # of all starts


class Steps:
    """A method's view of the run. An `exact` fitter needs one call per model."""

    def __init__(self, ledger: Ledger, census: Census, settings: Settings, exact: bool) -> None:
        self.ledger, self.census, self.settings, self.exact = ledger, census, settings, exact
        self.space, self.criterion = ledger.space, ledger.criterion
        self.rng = random.Random(settings.seed)
        self.failures: Counter[Key] = Counter()
        self.closed: set[Level] = set()  # levels known to have no open model
        self.cores = FitIndex(self.space.n_bits)  # small models that are predicted to fit well
        self.proven = False  # set by a method whose own end shows that nothing is open
        self._repairs: Counter[tuple[Key, float]] = Counter()
        self._repairing: set[Key] = set()
        self._scores: dict[Key, Scores | None] = {}
        self._advice: dict[object, Any] = {}  # by advisor
        self._fruitless = 0  # descent fits since the best model last changed

    @cached_property
    def allowed(self) -> Formula:
        return Formula(self.space)

    @cached_property
    def levels(self) -> list[Level]:
        return rising_levels(self.ledger, self.census)

    @property
    def descent_pays(self) -> bool:
        """Where predictions keep promising a better model in vain, few of them are followed."""
        return self._fruitless <= DESCENT_SHARE * self.ledger.starts

    def receive(self, request: Request, fit: Fit) -> None:
        if request.scores:
            self._scores[request.key] = fit.scores
            if len(self._scores) > SCORES_KEPT:
                del self._scores[next(iter(self._scores))]
        if fit.advice is not None:
            self._advice[request.advisor] = fit.advice
        if request.starts:
            self.failures[request.key] += request.confirm and fit.outcome == Outcome.FAILED
            best = self.ledger.best
            self.ledger.add(fit)
            self._fruitless += request.purpose == "descent"
            self._fruitless *= self.ledger.best is best

    def quick(
        self, mask: int, hull: bool, purpose: str, near: Entry | None = None, **options: Any
    ) -> Task[Entry]:
        """One warm start: enough to guide the search, never enough to exclude."""
        key = self.ledger.key(mask, hull)
        while key not in self.ledger.entries:
            yield self.request(key, 1, purpose, near, scores=True, **options)
        return self.ledger.entries[key]

    def advised(
        self, mask: int, near: Entry | None, advisor: Callable[[float, Point, Scores | None], T]
    ) -> Task[tuple[Entry, T]]:
        """A quick fit of a probe, and what `advisor` makes of it: on the worker, if possible."""
        entry = yield from self.quick(mask, True, "probe", near, advisor=advisor)
        if advisor in self._advice:
            return entry, self._advice.pop(advisor)
        scores = yield from self.scores(entry)
        return entry, advisor(entry.nll, entry.point, scores)

    def confirm(
        self, mask: int, hull: bool, purpose: str, cutoff: float = -math.inf, scores: bool = False
    ) -> Task[Entry]:
        """A full multi-start. It ends unconfirmed on reaching `cutoff` or on repeated failure."""
        key = self.ledger.key(mask, hull)
        while True:
            entry = self.ledger.entries.get(key)
            if entry and (entry.confirmed or entry.nll < cutoff or self.failures[key] >= ATTEMPTS):
                yield from self._repair(entry)
                return entry
            starts = self.settings.starts << self.failures[key]
            yield self.request(key, starts, purpose, confirm=True, cutoff=cutoff, scores=scores)

    def check_superset(self, entry: Entry) -> Task[None]:
        """For a superset that stays the best model.

        Its first fit is not checked against the stock objective. Being the first, it would always
        count as a new best, and every worker would wait for the libraries to load.
        """
        if entry.starts <= self.settings.starts + 1 or self.failures[entry.key]:
            yield self.request(entry.key, self.settings.starts, BEST, confirm=True)

    def scores(self, entry: Entry) -> Task[Scores | None]:
        while entry.key not in self._scores and entry.nll < math.inf:
            yield Request(
                entry.key, 0, 0, "scores", entry.point, scores=True, tier=self.ledger.tier
            )
        return self._scores.get(entry.key)

    def repairs(self) -> Iterator[Task[None]]:
        """A task for each contradicted entry that nobody is mending yet."""
        for entry in list(self.ledger.contradicted.values()):
            if entry.key not in self._repairing and self._mendable(entry):
                yield self._repair(entry)

    def repair_all(self) -> Task[None]:
        while next(self.repairs(), None):
            yield Parallel(self.repairs())

    def _mendable(self, entry: Entry) -> bool:
        return entry.witness is not None and self._repairs[entry.key, entry.nll] < ATTEMPTS

    def _repair(self, entry: Entry) -> Task[None]:
        self._repairing.add(entry.key)
        while self._mendable(entry):
            before = (entry.key, entry.nll)
            yield self.request(entry.key, self.settings.starts, "repair", confirm=True)
            self._repairs[before] += 1
        self._repairing.discard(entry.key)

    def request(
        self, key: Key, starts: int, purpose: str, near: Entry | None = None, **options: Any
    ) -> Request:
        """A request whose seed depends on the model and its history, not on the run's order."""
        ledger = self.ledger
        entry = ledger.entries.get(key)
        salt = f"{self.settings.seed} {key} {entry.starts if entry else 0}"
        seed = int.from_bytes(hashlib.blake2b(salt.encode(), digest_size=4).digest())
        checked = options.get("confirm") and purpose != SUPERSET
        if checked and not key.hull and self.space.allows(key.mask):
            room = ledger.best_value - self.criterion.penalty(key.mask)
            below = options["check_below"] = self.criterion.nll_at(room + 1e-6)
            if entry and entry.confirmed and purpose != BEST:  # that fit had its check
                options["check_below"] = min(below, entry.nll - IMPROVEMENT)
            elif entry and entry.nll < below + SAME_OPTIMUM:  # a quick fit has rough last digits
                purpose = BEST
        if self.exact:
            witness = entry.witness if entry else None
            hint = (ledger.start_from(witness),) if witness else ()
            return Request(key, 1, seed, purpose, None, hint, tier=ledger.tier, **options)
        own = entry.point if entry and entry.nll < math.inf else None
        guesses = self._guesses(key, near, few=starts == 1 and not options.get("confirm"))
        options["nominal"] = entry is None or entry.examined_at < 0
        return Request(key, starts, seed, purpose, own, guesses, tier=ledger.tier, **options)

    def _guesses(self, key: Key, near: Entry | None, few: bool) -> tuple[Point, ...]:
        """The best nested optimum first, then the optima of good models nearby."""
        ledger = self.ledger
        other_domain = ledger.entries.get(Key(key.mask, not key.hull))
        related = [ledger.best_within(key), near, other_domain]
        if not few or not any(related):
            beyond = ledger.index.beyond(self.space.cover(key.mask))
            nll = ledger.index.nll
            for distance in range(1, RELATIVES + 1):
                if len(rows := np.flatnonzero(beyond == distance)):
                    related.append(ledger.rows[rows[nll[rows].argmin()]])
            related += [ledger.best, ledger.rows[nll.argmin()] if len(nll) else None]
        usable = (e for e in dict.fromkeys(related) if e and e.nll < math.inf and e.key != key)
        own = ledger.entries.get(key)
        tried = own.examined_at if own and not own.witness else -1  # a repeat would be a false hit
        untried = (entry for entry in usable if entry.improved_at > tried)
        return tuple(map(ledger.start_from, islice(untried, 1 if few else None)))
