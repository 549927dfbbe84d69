"""How far the fits behind a proof can be trusted."""

import math
import statistics
from functools import reduce
from operator import and_, or_
from typing import Any

from boundsel.fitting.records import Outcome
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.multistart.reliability import Assessment, Doubt, Premise, own_fit
from boundsel.storage.directory import StoredRun
from boundsel.storage.journal import finite

ASSUMPTION = "The proof assumes that each of these fits found its model's global optimum."
WEAKEST_LISTED = 5


def evidence(
    run: StoredRun, table: FitTable, found: Assessment, review: dict[str, Any]
) -> dict[str, Any]:
    needed, exact, weak = found.premises, run.problem.exact, found.doubts
    fitted = [premise for premise in needed if premise.entry.nll < math.inf]
    hits = [premise.entry.hits for premise in fitted]
    weakest = sorted(fitted, key=lambda p: (p.entry not in weak, -found.risks[p.entry], p.margin))
    neediest = max(found.risks, key=found.risks.__getitem__, default=None)
    return {
        "assumption": ASSUMPTION,
        "grade": found.grade.value,
        "best_grade": table.best and own_fit(table, table.best, exact).grade.value,
        "risk": None if exact else min(found.risk, 1.0),
        "seconds_to_settle": found.seconds_to_settle() if weak else None,
        "exact_fits": exact,
        "bounds": sum(premise.first is not None for premise in needed),
        "candidates": sum(premise.first is None for premise in needed),
        "fewest_hits": min(hits, default=None),
        "median_hits": statistics.median(hits) if hits else None,
        "fewest_starts": min((premise.entry.independent for premise in fitted), default=None),
        "needed_starts": None if exact or not neediest else found.wanted_starts(neediest),
        "narrowest_share": None if exact else found.rates.narrowest_share,
        "weak": len(weak),
        "repaired": sum(entry.repairs > 0 for entry in table.rows),
        "contradicted": len(table.contradicted),
        "verified": _verified(run),
        "refereed": review.get("refereed", 0),
        "referee_nll": review.get("referee_nll"),
        "stock_nll": review.get("stock_nll"),
        "fits": [
            _fit(table, s, weak.get(s.entry)) for s in weakest[: WEAKEST_LISTED if exact else None]
        ],
    }


def _verified(run: StoredRun) -> bool | None:
    """An audit speaks of the fits and the question of its time."""
    if not (records := run.since("verification")):
        return None
    earlier = run.journal.records[: -len(records)]
    asked = next((r["settings"] for r in reversed(earlier) if r["type"] == "settings"), records[0])
    same = (asked.get("criterion"), asked.get("delta")) == (
        run.settings.criterion,
        run.settings.delta,
    )
    return records[0]["passed"] if same and all(r["type"] != "fit" for r in records) else None


def _fit(table: FitTable, premise: Premise, doubt: Doubt | None) -> dict[str, Any]:
    entry = premise.entry
    return {
        "id": table.space.model_id(entry.key.mask),
        "role": "candidate" if premise.first is None else "bound",
        "nll": entry.nll,
        "margin": finite(premise.margin),
        "hits": entry.hits,
        "starts": entry.starts,
        "independent": entry.independent,
        "weak": doubt is not None,
        "doubt": doubt and doubt.value,
    }


def undefined(table: FitTable) -> list[dict[str, Any]]:
    """Each set of switches that cannot be off together, and why."""
    space = table.space
    found = [entry for entry in table.rows if entry.outcome == Outcome.UNDEFINED]
    largest = [e for e in found if not any(o.cover != e.cover == o.cover & e.cover for o in found)]
    reasons = {tuple(space.on(~e.key.mask)): e.note for e in largest}
    cases = [{"switches": list(off), "on": [], "reason": reason} for off, reason in reasons.items()]
    alone: dict[str, list[int]] = {}
    for entry in table.rows:
        if entry.outcome == Outcome.UNDEFINED_ALONE:
            alone.setdefault(entry.note, []).append(entry.key.mask)
    for reason, masks in alone.items():  # what those that were met have in common
        off, on = space.on(~reduce(or_, masks)), space.on(reduce(and_, masks))
        cases.append({"switches": off, "on": on, "reason": reason})
    return cases


def failures(table: FitTable, found: Assessment) -> list[dict[str, Any]]:
    """The models of which no fit succeeded, those that no bound covers first."""
    known = {entry.key.mask for entry in table.rows if entry.confirmed and not entry.key.relaxed}
    failed = {
        entry.key.mask: entry
        for entry in table.rows
        if entry.nll == math.inf and not entry.confirmed and entry.key.mask not in known
    }
    beaten = {key.mask for key in table.contradicted if table.is_open(key.mask)}
    rows = [
        {
            "id": table.space.model_id(mask),
            "reason": entry.note,
            "covered": table.excluded(mask) or not table.space.allows(mask),
        }
        for mask, entry in failed.items()
    ]
    rows += [
        {"id": table.space.model_id(mask), "reason": Doubt.CONTRADICTED.value, "covered": False}
        for mask in filter(table.space.allows, beaten)
    ]
    rows += [
        {"id": table.space.model_id(entry.key.mask), "reason": doubt.value, "covered": False}
        for entry, doubt in found.doubts.items()
        if doubt == Doubt.FAILED
    ]
    return sorted(rows, key=lambda row: bool(row["covered"]))
