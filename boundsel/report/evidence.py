"""How far the fits behind a proof can be trusted."""

import math
import statistics
from typing import Any

from boundsel.run.directory import StoredRun
from boundsel.run.journal import finite
from boundsel.search.ledger import Ledger
from boundsel.search.proof import Support, supports

ASSUMPTION = "The proof assumes that each of these fits found its model's global optimum."
WEAKEST_LISTED = 5


def evidence(run: StoredRun, ledger: Ledger) -> dict[str, Any]:
    needed = supports(ledger)
    fitted = [support for support in needed if support.entry.nll < math.inf]
    hits = [support.entry.hits for support in fitted]
    weakest = sorted(fitted, key=lambda s: (s.entry.hits / max(s.entry.starts, 1), s.margin))
    verification = run.last("verification")
    return {
        "assumption": ASSUMPTION,
        "exact_fits": run.problem.exact,
        "bounds": sum(support.first is not None for support in needed),
        "candidates": sum(support.first is None for support in needed),
        "fewest_hits": min(hits, default=None),
        "median_hits": statistics.median(hits) if hits else None,
        "weak": sum(support.rare for support in fitted),
        "repaired": sum(entry.repairs > 0 for entry in ledger.rows),
        "contradicted": len(ledger.contradicted),
        "verified": verification["passed"] if verification else None,
        "fits": [
            _fit(ledger, support)
            for support in weakest[: WEAKEST_LISTED if run.problem.exact else None]
        ],
    }


def _fit(ledger: Ledger, support: Support) -> dict[str, Any]:
    entry = support.entry
    return {
        "id": ledger.space.model_id(entry.key.mask),
        "role": "candidate" if support.first is None else "bound",
        "nll": entry.nll,
        "margin": finite(support.margin),
        "hits": entry.hits,
        "starts": entry.starts,
        "weak": support.rare,
    }


def failures(ledger: Ledger) -> list[dict[str, Any]]:
    """The models of which no fit succeeded, those that no bound covers first."""
    known = {entry.key.mask for entry in ledger.rows if entry.confirmed and not entry.key.hull}
    failed = {
        entry.key.mask: entry
        for entry in ledger.rows
        if entry.nll == math.inf and not entry.confirmed and entry.key.mask not in known
    }
    rows = [
        {
            "id": ledger.space.model_id(mask),
            "reason": entry.note,
            "covered": ledger.excluded(mask) or not ledger.space.allows(mask),
        }
        for mask, entry in failed.items()
    ]
    return sorted(rows, key=lambda row: bool(row["covered"]))
