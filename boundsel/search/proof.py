"""The fits that a proof rests on, and more starts for the doubtful ones.

A bound that another bound implies is not needed. Of the rest, starts go where an optimum was
seldom reached, where the margin is thin, and to the bounds that exclude the most.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from boundsel.search.ledger import Entry, Ledger
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.steps import Steps

THIN = 0.5  # a margin on the criterion's scale
ENOUGH_HITS = 3
MOST_ROUNDS = 8  # of the run's number of starts, for one model
SHARED_ROUNDS = 40  # spread over the whole proof, so that small proofs are examined hard
WIDEST = 5


@dataclass(frozen=True)
class Support:
    """A fit that the proof needs: a bound, or a candidate that nothing else excludes."""

    entry: Entry
    first: int | None  # the smallest size it excludes; None if it only scores its own model
    margin: float  # how much better it would have to fit to change what it shows
    reach: float  # roughly how many models it excludes

    @property
    def rare(self) -> bool:
        """Whether so few starts reached its optimum that a better one may have been missed."""
        entry = self.entry
        return entry.nll < math.inf and entry.hits < min(ENOUGH_HITS, entry.starts)


def supports(ledger: Ledger) -> list[Support]:
    space, criterion, cover = ledger.space, ledger.criterion, ledger.cover()
    result, redundant = [], 0
    for position, (entry, first) in enumerate(ledger.bounds().items()):
        if cover.excluding(entry.cover, first) & ~redundant & ~(1 << position):
            redundant |= 1 << position
            continue
        mask = entry.key.mask
        floor = criterion.term(entry.nll) + criterion.penalties[space.dataset(mask)][first]
        count = (mask & space.estimable).bit_count()
        reach = sum(math.comb(count, size) for size in range(min(first, count), count + 1))
        margin = floor - ledger.threshold if floor < math.inf else math.inf
        result.append(Support(entry, first, margin, reach))
    for entry in ledger.rows:
        needed = entry is ledger.best or not ledger.excluded(entry.key.mask)
        if entry.candidate and entry.confirmed and needed:
            result.append(Support(entry, None, ledger.value(entry) - ledger.best_value, 1))
    return result


def strengthen(steps: Steps) -> Task[bool]:
    """Give one more round of starts to each support that deserves it. Say if any did."""
    doubtful = [] if steps.exact else list(_doubtful(steps))
    yield Parallel(_examine(steps, entry) for entry in doubtful)
    return bool(doubtful)


def _doubtful(steps: Steps) -> Iterator[Entry]:
    ranked = sorted(supports(steps.ledger), key=lambda support: -support.reach)
    for rank, support in enumerate(ranked):
        entry = support.entry
        if entry.nll == math.inf or entry.hits >= 0.75 * entry.starts:
            continue
        rounds = SHARED_ROUNDS // len(ranked) if entry.hits < steps.settings.starts / 2 else 1
        if support.margin < THIN or rank < WIDEST or 2 * len(ranked) <= SHARED_ROUNDS:
            rounds = max(rounds, 2)
        if support.rare:
            rounds = MOST_ROUNDS
        if entry.starts < min(rounds, MOST_ROUNDS) * steps.settings.starts:
            yield entry


def _examine(steps: Steps, entry: Entry) -> Task[None]:
    yield steps.request(entry.key, steps.settings.starts, "strengthen", confirm=True)
