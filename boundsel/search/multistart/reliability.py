"""The fits that a result rests on, and the one place that judges them.

A fit is judged by the decision that it supports. A bound holds unless its model has an optimum that
is better by more than the bound's margin, and a reported model unless it has any better one. The
*risk* of a fit is the chance of such a miss. A result is strong if the risks add up to little.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from boundsel.fitting.records import Fit
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.multistart.miss_rates import SIZES, MissRates
from boundsel.search.tuning import EVIDENCE


class Grade(StrEnum):
    EXACT = "exact"
    STRONG = "strong"
    WEAK = "weak"


class Doubt(StrEnum):
    CONTRADICTED = "a nested model fits better"
    IMPRECISE = "double precision cannot decide the fit"
    INEXACT = "the fit function has been seen to miss an optimum"
    UNCONVERGED = "the optimiser had not converged"
    FAILED = "every independent start failed"
    RARE = "independent starts seldom come near its optimum"
    HASTY = "there were too few independent starts"


@dataclass(frozen=True)
class Premise:
    """A fit that the proof needs: a bound, or a candidate that nothing else excludes."""

    entry: Entry
    first: int | None  # the smallest size it excludes; None if it only scores its own model
    margin: float  # by how much its criterion could fall before what it shows changes
    threshold: float = math.inf  # that a bound keeps its models above


class Assessment:
    """Of some premises, by all that the table's fits have shown. An `exact` fitter runs no risk."""

    def __init__(self, table: FitTable, exact: bool, needed: Iterable[Premise] | None = None):
        self._table, self._exact = table, exact
        self.premises = premises(table) if needed is None else list(needed)
        self.margins: dict[Entry, float] = {}  # in NLL, the thinnest of each fit
        for premise in self.premises:
            if premise.entry.nll < math.inf:
                known = self.margins.get(premise.entry, math.inf)
                self.margins[premise.entry] = min(premise.margin / 2, known)
        bounds = (entry for entry in self.margins if entry.is_bound)
        self.largest = max(bounds, key=lambda entry: entry.cover.bit_count(), default=None)
        self.rates = MissRates([] if exact else table.rows, _rooms(self.largest, self.margins))
        self.risks = {
            entry: 0.0 if exact else self.rates.risk(entry, margin, entry.successes)
            for entry, margin in self.margins.items()
        }
        self.risk = sum(self.risks.values())
        self.allowance = EVIDENCE.risk / max(len(self.risks), 1)  # each fit's even share
        self._refuted = exact and any(entry.repairs or entry.beaten_by for entry in table.rows)
        found = ((premise.entry, self._doubt(premise.entry)) for premise in self.premises)
        self.doubts = {entry: doubt for entry, doubt in found if doubt}

    @property
    def grade(self) -> Grade:
        if not self.premises or self.doubts:
            return Grade.WEAK
        return Grade.EXACT if self._exact else Grade.STRONG

    def wanted_starts(self, entry: Entry) -> int:
        """The successful independent starts that would bring a fit's risk down to its share."""
        return self.rates.starts_for(entry, self.margins[entry], self.allowance)

    def seconds_to_settle(self) -> float | None:
        """Of CPU time. None if more starts are not known to help."""
        seconds = 0.0
        for entry, doubt in self.doubts.items():
            if doubt not in (Doubt.RARE, Doubt.HASTY) or entry not in self.margins:
                return None
            if not self.rates.is_learnable(entry, self.margins[entry]):
                return None
            more = self.wanted_starts(entry) - entry.successes
            seconds += more * entry.cpu_seconds / max(entry.starts, 1)
        return seconds

    def firm_table(self) -> FitTable:
        """The fits, each lowered by as much as its starts may well have missed."""
        table, fits = self._table, []
        for entry in (e for e in table.rows if e.confirmed and not e.beaten_by):
            if entry.nll == math.inf:
                fits.append(Fit(entry.key, entry.outcome, confirmed=True))
            elif not self._refuted:
                size = 0.0 if self._exact else self.rates.likely_miss(entry, self.allowance)
                size += EVIDENCE.creeping * entry.creep
                if size <= SIZES[-1]:
                    fits.append(Fit(entry.key, entry.outcome, entry.nll - size, confirmed=True))
        firm = FitTable(table.criterion, table.delta, trusted=True, ceiling=table.best_value)
        firm.replay(fits)
        firm.certificate = table.certificate
        return firm

    def _doubt(self, entry: Entry) -> Doubt | None:
        if entry.beaten_by:
            return Doubt.CONTRADICTED
        if entry.nll == math.inf:
            return None if entry.confirmed else Doubt.HASTY
        if self._exact:
            return Doubt.INEXACT if self._refuted else None if entry.converged else Doubt.IMPRECISE
        if entry.independent and not entry.successes:
            return Doubt.FAILED
        if not entry.converged and EVIDENCE.creeping * entry.creep >= self.margins[entry]:
            return Doubt.UNCONVERGED
        if entry.successes and (self.risk <= EVIDENCE.risk or self.risks[entry] <= self.allowance):
            return None
        near = entry.reached_within(self.margins[entry])
        return Doubt.RARE if near < min(entry.successes / 2, 5) else Doubt.HASTY


def grade(table: FitTable, exact: bool) -> Grade:
    return Assessment(table, exact).grade


def own_fit(table: FitTable, entry: Entry, exact: bool) -> Assessment:
    """Whether one model's fit is its optimum."""
    return Assessment(table, exact, [Premise(entry, None, 0.0)])


def premises(table: FitTable) -> list[Premise]:
    """What the exclusions rest on, and the lower bound while models are open."""
    result = [_bound(table, *item, table.edge) for item in table.needed().items()]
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
            margin = table.value(entry) - table.edge if entry.nll < math.inf else math.inf
            result.append(Premise(entry, None, max(margin, 0)))
    return result


def _rooms(top: Entry | None, margins: dict[Entry, float]) -> dict[Entry, float]:
    """How far each fit can fall while the largest bound is off by no more than its margin."""
    rooms = dict.fromkeys(margins, math.inf)
    if top is not None:
        for entry in (e for e in margins if e is not top and not e.cover & ~top.cover):
            rooms[entry] = entry.nll - top.nll + margins[top]
    return rooms


def _bound(table: FitTable, entry: Entry, first: int, threshold: float) -> Premise:
    floor = table.criterion.value_at(entry.nll, entry.key.mask, first)
    return Premise(entry, first, floor - threshold if floor < math.inf else math.inf, threshold)
