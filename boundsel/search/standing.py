"""Where a ledger stands, from the fits alone: what is open, the lower bound, the counts."""

import math
import random
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from boundsel.census import Census, Level
from boundsel.search.formula import Formula, Undecided
from boundsel.search.ledger import Ledger

EXACT_UP_TO = 1 << 17  # models; larger spaces are sampled
SAMPLES = 400  # per level
MOST_REFINEMENTS = 200


@dataclass(frozen=True)
class LevelCount:
    """The allowed models of one size. Each is fitted, excluded or open."""

    size: int
    total: int
    fitted: int
    open: int
    exact: bool

    @property
    def excluded(self) -> int:
        return self.total - self.fitted - self.open


def unresolved(ledger: Ledger, failed: Iterable[int]) -> list[int]:
    """Those of the failed models that are allowed and that no bound covers."""
    allowed = (mask for mask in failed if ledger.space.allows(mask))
    return [mask for mask in allowed if not ledger.settled(mask) and not ledger.excluded(mask)]


def first_open(ledger: Ledger, census: Census) -> int | None:
    """A model that is neither settled nor excluded, on the level of the lowest penalty."""
    formula = Formula(ledger.space)
    for entry, first in ledger.bounds().items():
        formula.exclude(entry.cover, first)
    for level in rising_levels(ledger, census):
        while (mask := formula.find_patiently(level)) is not None:
            if not ledger.settled(mask):
                return mask
            formula.block(mask)
    return None


def lower_bound(ledger: Ledger, census: Census) -> float:
    """No model scores below this.

    Asks for an unsettled model whose bounds allow a lower score than the lowest so far, until
    there is none. If that takes too long, the bounds on whole levels answer for the rest.
    """
    space, criterion = ledger.space, ledger.criterion
    bounds = [entry for entry in ledger.rows if entry.is_bound]
    formula, lowest, budget = Formula(space), ledger.best_value, MOST_REFINEMENTS
    stated: dict[int, int] = {}

    def state() -> None:
        for entry in bounds:
            mask = entry.key.mask
            first = criterion.first_excluded(entry.nll, space.dataset(mask), lowest - 1e-9)
            if first < stated.get(entry.row, space.size(mask) + 1):
                stated[entry.row] = first
                formula.exclude(entry.cover, first)

    state()
    for level in rising_levels(ledger, census):
        try:
            while (mask := formula.find(level)) is not None:
                formula.block(mask)
                if not ledger.settled(mask):
                    lowest, budget = min(lowest, ledger.floor(mask)), budget - 1
                    if lowest == -math.inf:
                        return lowest
                    if budget <= 0:
                        raise Undecided
                    state()
        except Undecided:
            lowest = min(lowest, level_floor(ledger, level))
    return lowest


def level_floor(ledger: Ledger, level: Level) -> float:
    """What a bound that holds the whole dataset says about a level."""
    space, (dataset, size) = ledger.space, level
    choosers = sum(space.dataset_bit(other) for other in range(len(space.datasets)))
    values = sum(map(sum, space.fixed_bits)) & ~choosers
    top = ledger.tightest(space.estimable | values | space.dataset_bit(dataset))
    penalty = ledger.criterion.penalties[dataset][size]
    if penalty == math.inf:
        return math.inf
    return ledger.criterion.term(top.nll) + penalty if top else -math.inf


def rising_levels(ledger: Ledger, census: Census) -> list[Level]:
    """The levels on which a model could win, by rising penalty."""
    penalty = {level: ledger.criterion.penalties[level[0]][level[1]] for level in census.counts}
    return sorted((lv for lv in penalty if penalty[lv] < math.inf), key=penalty.__getitem__)


class Tally:
    """Counts the open models of each size: all of a small space, a fixed sample of a huge one."""

    def __init__(self, ledger: Ledger, census: Census, exact_up_to: int = EXACT_UP_TO) -> None:
        self._ledger, self._census = ledger, census
        self._most = exact_up_to if census.total <= exact_up_to else max(SAMPLES, exact_up_to // 32)
        self._revision = -1
        self._remaining: dict[Level, list[int]] = {}

    def count(self, proven: bool = False) -> list[LevelCount]:
        ledger, space = self._ledger, self._ledger.space
        if self._revision != ledger.revision:
            self._revision, self._remaining = ledger.revision, {}
        allowed = filter(space.allows, ledger.fitted)
        fitted = Counter((space.dataset(mask), space.size(mask)) for mask in allowed)
        result = []
        for level, total in self._census.counts.items():
            rest, floor = total - fitted[level], level_floor(ledger, level)
            if proven or not rest or floor > ledger.threshold or floor == math.inf:
                still, exact = 0, True
            else:
                still, exact = len(self._still_open(level)), total <= self._most
                still = still if exact else min(total * still // SAMPLES, rest)
            result.append(LevelCount(level[1], total, fitted[level], still, exact))
        return result

    def _still_open(self, level: Level) -> list[int]:
        ledger, census = self._ledger, self._census
        models: Iterable[int] | None = self._remaining.get(level)
        if models is None and census.counts[level] <= self._most:
            models = census.models(level)
        elif models is None:
            rng = random.Random(0)
            models = (census.sample(level, rng) for _ in range(SAMPLES))
        self._remaining[level] = [
            mask for mask in models if mask not in ledger.fitted and not ledger.excluded(mask)
        ]
        return self._remaining[level]
