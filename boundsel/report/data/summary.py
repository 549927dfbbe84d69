"""The JSON report. Every other format is drawn from it."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from boundsel.problem.record import Problem
from boundsel.report.data.adequacy import adequacy, residuals
from boundsel.report.data.evidence import evidence, failures, undefined
from boundsel.report.data.hypotheses import hypotheses
from boundsel.report.data.stored_answers import bootstrap, profiles, support_by_switch
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.lower_bound import (
    MOST_REFINEMENTS,
    Tally,
    first_open,
    lower_bound,
    settled_switches,
)
from boundsel.search.bounds.weight import proven_share
from boundsel.search.multistart.reliability import Assessment, Grade
from boundsel.space.counting import Census, Level
from boundsel.space.model_space import Space
from boundsel.space.rules import Count
from boundsel.storage.directory import StoredRun
from boundsel.storage.journal import finite

FORMAT_VERSION = 1
CLOSE = 2.0  # a rival this near the best is worth a mention
Json = dict[str, Any]


def summarise(run: StoredRun, table: FitTable) -> Json:
    settings, status, space = run.settings, run.status, table.space
    proven, entries = status == "optimal", table.plausible()
    plausible = _weighted(run.problem, table, entries)
    closed = set(run.census.counts) if proven else _closed(run, table)
    lowest = lower_bound(table, run.census, closed, budget=0 if proven else MOST_REFINEMENTS)
    found = Assessment(table, run.problem.exact)
    tally, failed = Tally(table, run.census), failures(table, found)
    firm = lower_bound(found.firm_table(), run.census) if found.grade == Grade.WEAK else lowest
    levels = tally.count(closed)
    if not proven and not any(level.open for level in levels):
        levels = tally.count(closed, first_open(table, run.census, closed))
    stored, drawn = details(run, entries[0]) if entries else {}, bootstrap(run, table)
    review, series = stored.get("review", {}), stored.get("series", [])
    listed = set(entries)
    rivals = [e for e in table.ranking() if e not in listed]
    share = None
    if settings.weight is not None:
        share = proven_share(table, run.census, table.threshold if proven else lowest)
    fits, progress = run.records("fit"), run.records("progress")
    setup = next((r for r in reversed(run.records("settings")) if "fast_paths" in r), {})
    sizes: dict[int, Counter[str]] = {}
    for level in levels:
        sizes.setdefault(level.size, Counter()).update(
            space=level.total, fitted=level.fitted, excluded=level.excluded, open=level.open
        )
    support, profiled = support_by_switch(run, table), profiles(run, table)
    settled = settled_switches(table, run.census, closed)
    ways = {space.switches[index].name: "on" if on else "off" for index, on in settled.items()}
    forced = _forced(space, entries[0].key.mask) if entries else {}
    outside_rules = sum(not space.allows(mask) for mask in table.fitted)
    return {
        "format_version": FORMAT_VERSION,
        "problem": run.problem.name,
        "kind": run.problem.kind,
        "n_data": space.datasets[space.dataset(entries[0].key.mask) if entries else 0].n_data,
        "seed": settings.seed,
        "versions": setup.get("versions", {}),
        "status": status,
        "criterion": settings.criterion,
        "method": settings.method,
        "delta": settings.delta,
        "best": model(run.problem, table, entries[0]) if entries else None,
        "plausible": plausible,
        "lower_bound": finite(lowest),
        "gap": finite(table.best_value - lowest),
        "firm_gap": finite(table.best_value - min(firm, lowest)),
        "weight_target": settings.weight,
        "weight_proven": share,
        "close_rivals": sum(table.value(entry) <= table.best_value + CLOSE for entry in rivals),
        "switches": [
            item
            | _presence(item["name"], plausible)
            | {"support": support.get(item["name"]), "settled": ways.get(item["name"])}
            | {"forced": forced.get(item["name"]), "frequency": _frequency(item["name"], drawn)}
            for item in hypotheses(run.problem)
        ],
        "estimates": _estimates(run, entries[0], profiled) if entries else [],
        "equations": stored.get("equations", []),
        "adequacy": adequacy(series, space.n_estimated(entries[0].key.mask) if entries else 0),
        "residuals": residuals(series),
        "bootstrap": drawn,
        "profiles": profiled,
        "averages": _averages(plausible, [run.problem.lacking(e.key.mask) for e in entries]),
        "counts": {
            "space": run.census.total,
            "fitted": sum(level.fitted for level in levels) + outside_rules,
            "excluded": sum(level.excluded for level in levels),
            "open": sum(level.open for level in levels),
            "failed": len(failed),
            "starts": table.starts,
            "evaluations": table.evaluations,
            "outside_rules": outside_rules,
        },
        "counts_estimated": [] if all(level.exact for level in levels) else ["excluded", "open"],
        "sizes": [{"size": size, **counts} for size, counts in sorted(sizes.items())],
        "evidence": evidence(run, table, found, review),
        "undefined": undefined(table),
        "failures": failed[:100],
        "fast_paths": setup.get("fast_paths", []),
        "cpu_seconds": round(sum(record["cpu_seconds"] for record in fits + progress), 3),
        "simulation_seconds": round(sum(record["simulation_seconds"] for record in fits), 3),
        "wall_seconds": progress[-1]["seconds"] if progress else 0.0,
        "warnings": [
            *run.problem.warnings,
            *setup.get("warnings", ()),
            *review.get("warnings", ()),
            *_run_warnings(run, table, entries),
        ],
    }


def _frequency(name: str, drawn: Json | None) -> float | None:
    if drawn is None:
        return None
    return min(sum(model["share"] for model in drawn["models"] if name in model["switches"]), 1.0)


def _forced(space: Space, allowed: int) -> dict[str, str]:
    """The switches that the rules leave only one way, which is that of any `allowed` model."""
    forced = {}
    for name, bit in space.hypotheses.items() if space.rules else ():
        way = 0 if allowed & bit else 1
        if not Census(replace(space, rules=(*space.rules, Count(bit, way, way)))).total:
            forced[name] = "on" if allowed & bit else "off"
    return forced


def _closed(run: StoredRun, table: FitTable) -> set[Level]:
    """The levels that the search had closed, unless something since may have reopened a model."""
    record = run.last("progress") or {}
    state = (table.criterion.name, table.delta, table.withdrawals)
    same = state == tuple(map(record.get, ("criterion", "delta", "setbacks")))
    voided = any(r["type"] in ("discard", "retraction") for r in run.since("progress"))
    return {(dataset, size) for dataset, size in record["closed"]} if same and not voided else set()


def model(problem: Problem, table: FitTable, entry: Entry) -> Json:
    space, mask = table.space, entry.key.mask
    hidden = space.indicators | (problem.lacking(mask) if space.choices else set())
    return {
        "id": space.model_id(mask),
        "switches": space.on(mask),
        "value": table.value(entry),
        "nll": entry.nll,
        "n_estimated": space.n_estimated(mask),
        "parameters": entry.point,
        "fixed": {name: value for name, value in space.fixed(mask).items() if name not in hidden},
    }


def details(run: StoredRun, entry: Entry) -> Json:
    """The standard errors and predictions that the run stored for this model, if any."""
    stored = run.last("details")
    return stored if stored and int(stored["mask"], 16) == entry.key.mask else {}


def _weighted(problem: Problem, table: FitTable, entries: list[Entry]) -> list[Json]:
    deltas = [table.value(entry) - table.best_value for entry in entries]
    total = sum(math.exp(-delta / 2) for delta in deltas)
    return [
        model(problem, table, entry) | {"delta": delta, "weight": math.exp(-delta / 2) / total}
        for entry, delta in zip(entries, deltas, strict=True)
    ]


def _presence(name: str, plausible: list[Json]) -> Json:
    holding = [item["weight"] for item in plausible if name in item["switches"]]
    share = "none" if not holding else "all" if len(holding) == len(plausible) else "some"
    return {"weight": min(sum(holding), 1.0), "in": share}


def _estimates(run: StoredRun, entry: Entry, profiled: list[Json]) -> list[Json]:
    errors, unknown = details(run, entry).get("errors", {}), {"standard_error": None, "flag": None}
    own = (item for item in profiled if item["id"] == run.problem.space.model_id(entry.key.mask))
    intervals = {e["name"]: e for item in own for e in item["estimates"]}
    return [
        {"name": name, "value": value}
        | errors.get(name, unknown)
        | {key: intervals.get(name, {}).get(key) for key in ("interval", "sides")}
        for name, value in entry.point.items()
    ]


def _averages(plausible: list[Json], lacking: list[set[str]]) -> list[Json]:
    """A model that fixes a parameter contributes the fixed value, and one that lacks it nothing."""
    values = [
        (
            {name: x for name, x in item["fixed"].items() if name not in absent}
            | item["parameters"],
            item["weight"],
        )
        for item, absent in zip(plausible, lacking, strict=True)
    ]
    averages = []
    for name in dict.fromkeys(name for item in plausible for name in item["parameters"]):
        pairs = [(point[name], weight) for point, weight in values if name in point]
        total = sum(weight for _, weight in pairs) or 1.0
        mean = sum(value * weight for value, weight in pairs) / total
        spread = math.hypot(
            *((value - mean) * math.sqrt(weight / total) for value, weight in pairs)
        )
        averages.append({"name": name, "value": mean, "spread": spread, "models": len(pairs)})
    return averages


def _run_warnings(run: StoredRun, table: FitTable, entries: list[Entry]) -> list[str]:
    warnings = [
        f"Model {table.space.model_id(e.key.mask)}: {e.note}." for e in entries[:3] if e.note
    ]
    flags = details(run, entries[0]).get("errors", {}) if entries else {}
    for name in run.problem.details.default_bounds:
        if flags.get(name, {}).get("flag") == "at bound":
            warnings.append(
                f"The estimate of {name}, {entries[0].point[name]:.3g}, is at a default bound. "
                f"If it could lie beyond, give {name} 'bounds' under 'parameters:'."
            )
    if run.journal.damaged:
        warnings.append(f"{run.journal.damaged} damaged journal line(s) were left out.")
    if any(record.get("tier") for record in run.records("fit")):
        warnings.append("A fast path disagreed with the stock objective; its fits were discarded.")
    return warnings + [record["reason"] for record in run.records("discard")]
