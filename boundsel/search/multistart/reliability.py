"""The fits that a result rests on, and the one place that judges them.

Only independent starts are evidence. If some optimum of the run drew a share p of them, any other
model may hide one as narrow, and 4.6 / p starts find that with a probability of 99%.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable

CONFIDENCE = 0.99
ENOUGH_HITS = 3
FEWEST_STARTS = 20  # even if every start so far has ended in the same place
RUGGED = 0.5  # a problem on which some optimum drew a smaller share


class Grade(StrEnum):
    EXACT = "exact"
    STRONG = "strong"
    WEAK = "weak"


class Doubt(StrEnum):
    CONTRADICTED = "a nested model fits better"
    IMPRECISE = "double precision cannot decide the fit"
    UNCONVERGED = "the optimiser had not converged"
    RARE = f"fewer than {ENOUGH_HITS} independent starts reached the optimum"
    HASTY = "there were too few independent starts"


class Effort(NamedTuple):
    share: float  # of the independent starts that the narrowest known optimum drew
    needed: int  # independent starts per fit


@dataclass(frozen=True)
class Premise:
    """A fit that the proof needs: a bound, or a candidate that nothing else excludes."""

    entry: Entry
    first: int | None  # the smallest size it excludes; None if it only scores its own model
    margin: float  # how much better it would have to fit to change what it shows
    threshold: float = math.inf  # that a bound keeps its models above


def effort(entries: Iterable[Entry]) -> Effort:
    """An optimum that no independent start reached counts as half a hit."""
    examined = (e for e in entries if e.independent >= FEWEST_STARTS and e.nll < math.inf)
    share = min((max(e.hits, 0.5) / e.independent for e in examined), default=1.0)
    return Effort(share, max(math.ceil(-math.log(1 - CONFIDENCE) / share), FEWEST_STARTS))


def assess(entry: Entry, required: Effort, exact: bool) -> Doubt | None:
    """Why a fit is weak, if it is. An `exact` fitter needs no starts."""
    if entry.beaten_by:
        return Doubt.CONTRADICTED
    if entry.nll == math.inf:
        return None if entry.confirmed else Doubt.HASTY
    if not entry.converged:
        return Doubt.IMPRECISE if exact else Doubt.UNCONVERGED
    if exact:
        return None
    if entry.hits < ENOUGH_HITS:
        return Doubt.RARE
    return Doubt.HASTY if entry.independent < required.needed else None


def doubts(table: FitTable, needed: Iterable[Premise], exact: bool) -> dict[Entry, Doubt]:
    required = effort(table.rows)
    found = ((premise.entry, assess(premise.entry, required, exact)) for premise in needed)
    return {entry: doubt for entry, doubt in found if doubt}


def grade(table: FitTable, exact: bool) -> Grade:
    needed = premises(table)
    if not needed or doubts(table, needed, exact):
        return Grade.WEAK
    return Grade.EXACT if exact else Grade.STRONG


def premises(table: FitTable) -> list[Premise]:
    """What the exclusions rest on, and the lower bound while models are open."""
    result = [_bound(table, *item, table.threshold) for item in table.needed().items()]
    if certificate := table.certificate:
        listed = {premise.entry for premise in result}
        answering = {table.answering(key): first for key, first in certificate.bounds}
        result += [
            _bound(table, entry, first, certificate.threshold)
            for entry, first in answering.items()
            if entry and entry not in listed
        ]
    for entry in table.rows:
        scored = entry.confirmed and not table.excluded(entry.key.mask)
        if entry.candidate and (entry is table.best or scored):
            result.append(Premise(entry, None, table.value(entry) - table.best_value))
    return result


def _bound(table: FitTable, entry: Entry, first: int, threshold: float) -> Premise:
    floor = table.criterion.value_at(entry.nll, entry.key.mask, first)
    return Premise(entry, first, floor - threshold if floor < math.inf else math.inf, threshold)
