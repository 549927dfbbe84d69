"""Where a search stands, from the fits alone: what is open, the lower bound, the counts."""

import math
import random
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.sat import Formula, Undecided
from boundsel.space.counting import Census, Level
from boundsel.space.model_space import bits

EXACT_UP_TO = 1 << 17  # models; larger spaces are sampled
SAMPLES = 400  # per level
MOST_REFINEMENTS = 200


@dataclass(frozen=True)
class LevelCount:
    """The allowed models of one size. Each counts as fitted, excluded or open."""

    size: int
    total: int
    fitted: int
    open: int
    exact: bool

    @property
    def excluded(self) -> int:
        return self.total - self.fitted - self.open


def unresolved(table: FitTable, given_up: Iterable[int]) -> list[int]:
    """The open models among those that were given up, or that a nested fit still beats."""
    beaten = (key.mask for key in table.contradicted)
    return [m for m in (*given_up, *beaten) if table.space.allows(m) and table.is_open(m)]


def first_open(table: FitTable, census: Census, closed: Collection[Level] = ()) -> int | None:
    """An open model on the level of the lowest penalty. `closed` levels are known to have none."""
    formula = Formula(table.space, table.needed())
    for level in rising_levels(table, census):
        while level not in closed and (mask := formula.find_patiently(level)) is not None:
            if table.is_open(mask):
                return mask
            formula.block(mask)
    return None


def settled_switches(table: FitTable, census: Census, closed: Collection[Level]) -> dict[int, bool]:
    """The switches that are on, or off, in every model that could still be plausible.

    A switch for which the solver runs out of its budget is left out.
    """
    if table.best is None:
        return {}
    space = table.space
    formula = Formula(table.space, table.needed())
    best = table.best.key.mask
    undecided = 0
    for entry in table.plausible():
        undecided |= entry.key.mask ^ best
    for level in (lv for lv in rising_levels(table, census)[::-1] if lv not in closed):
        for index in bits(space.stated if level_floor(table, level) <= table.threshold else 0):
            literal = -index - 1 if best >> index & 1 else index + 1
            try:
                while (
                    not undecided >> index & 1
                    and (mask := formula.find(level, given=[literal])) is not None
                ):
                    undecided |= mask ^ best if table.is_open(mask) else 0
                    formula.block(mask)
            except Undecided:
                undecided |= 1 << index
    return {index: bool(best >> index & 1) for index in bits(space.stated & ~undecided)}


def lower_bound(
    table: FitTable, census: Census, closed: Collection[Level] = (), budget: int = MOST_REFINEMENTS
) -> float:
    """No model scores below this. More `budget`, or more `closed` levels, never lower it."""
    return max(table.certified, lowest_floor(table, census, closed, budget)[0])


def lowest_floor(
    table: FitTable, census: Census, closed: Collection[Level] = (), budget: int = MOST_REFINEMENTS
) -> tuple[float, int | None]:
    """The lowest score that the bounds allow, and the unsettled model that was found nearest to it.

    Asks for one whose bounds allow a lower score than the lowest so far, until there is none. Once
    the budget is spent, the bounds on whole levels answer for the rest.
    """
    space, criterion = table.space, table.criterion
    levels = [level for level in rising_levels(table, census) if level not in closed]
    lowest, nearest = table.best_value, None
    if not budget:
        firsts = {level[0]: level for level in reversed(levels)}
        return min([lowest, *(level_floor(table, level) for level in firsts.values())]), None
    bounds, formula = [entry for entry in table.rows if entry.is_bound], Formula(space)
    stated: dict[int, int] = {}

    def state() -> None:
        for entry in bounds:
            mask = entry.key.mask
            first = criterion.first_excluded(entry.nll, space.dataset(mask), lowest - 1e-9)
            if first < stated.get(entry.row, space.size(mask) + 1):
                stated[entry.row] = first
                formula.exclude(entry.cover, first)

    state()
    for level in levels:
        try:
            while (mask := formula.find(level)) is not None:
                formula.block(mask)
                if not table.settled(mask):
                    if (floor := table.floor(mask)) < lowest:
                        lowest, nearest = floor, mask
                    if lowest == -math.inf:
                        return lowest, nearest
                    budget -= 1
                    if budget <= 0:
                        raise Undecided
                    state()
        except Undecided:
            lowest = min(lowest, level_floor(table, level))
    return lowest, nearest


def level_floor(table: FitTable, level: Level) -> float:
    """What a bound that holds the whole dataset says about a level."""
    space, (dataset, size) = table.space, level
    choosers = sum(sum(space.fixed_bits[index]) for index in space.pickers)
    values = sum(map(sum, space.fixed_bits)) & ~choosers
    top = table.tightest(space.estimable | values | space.dataset_bits(dataset))
    penalty = table.criterion.penalties[dataset][size]
    if penalty == math.inf:
        return math.inf
    return table.criterion.term(top.nll) + penalty if top else -math.inf


def rising_levels(table: FitTable, census: Census) -> list[Level]:
    """The levels on which a model could win, by rising penalty."""
    penalty = {level: table.criterion.penalties[level[0]][level[1]] for level in census.counts}
    return sorted((lv for lv in penalty if penalty[lv] < math.inf), key=penalty.__getitem__)


class Tally:
    """Counts the open models of each size: all of a small space, a fixed sample of a huge one."""

    def __init__(self, table: FitTable, census: Census, exact_up_to: int = EXACT_UP_TO) -> None:
        self._table, self._census = table, census
        self._most = exact_up_to if census.total <= exact_up_to else max(SAMPLES, exact_up_to // 32)
        self._revision = -1
        self._remaining: dict[Level, list[int]] = {}

    def count(self, closed: Collection[Level] = (), missed: int | None = None) -> list[LevelCount]:
        """`missed` is an open model that the count has missed.

        A sample can miss one, and a model that has had only a guiding start counts as fitted. With
        one, all such models count as open, so that no open space is ever shown as closed.
        """
        table, space = self._table, self._table.space
        if self._revision != table.revision:
            self._revision, self._remaining = table.revision, {}
        fitted, doubtful = Counter[Level](), Counter[Level]()
        for mask in filter(space.allows, table.fitted):
            unsettled = missed is not None and table.is_open(mask)
            (doubtful if unsettled else fitted)[space.dataset(mask), space.size(mask)] += 1
        seen = None if missed is None else (space.dataset(missed), space.size(missed))
        result = []
        for level, total in self._census.counts.items():
            rest, floor = total - fitted[level] - doubtful[level], level_floor(table, level)
            if level in closed or not rest or floor > table.threshold or floor == math.inf:
                still, exact = 0, True
            else:
                still, exact = len(self._still_open(level)), total <= self._most
                still = still if exact else min(total * still // SAMPLES, rest)
            still = max(still + doubtful[level], int(level == seen))
            result.append(LevelCount(level[1], total, fitted[level], still, exact))
        return result

    def _still_open(self, level: Level) -> list[int]:
        table, census = self._table, self._census
        models: Iterable[int] | None = self._remaining.get(level)
        if models is None and census.counts[level] <= self._most:
            models = census.models(level)
        elif models is None:
            rng = random.Random(0)
            models = (census.sample(level, rng) for _ in range(SAMPLES))
        self._remaining[level] = [
            mask for mask in models if mask not in table.fitted and table.is_open(mask)
        ]
        return self._remaining[level]
