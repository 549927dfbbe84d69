"""What `support` and `profile` have stored, as far as it still holds."""

from collections import Counter
from typing import Any

from boundsel.fitting.profile_likelihood import SideEnd
from boundsel.fitting.records import Key
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.switch_support import Question
from boundsel.space.criteria import TIE
from boundsel.storage.directory import StoredRun
from boundsel.storage.journal import Record

SAME_FIT = 0.002  # in NLL
_KEYS = ("value", "exact", "forced", "grade", "rival")


def support_by_switch(run: StoredRun, table: FitTable) -> dict[str, dict[str, Any]]:
    """Each answer is worked out again from the fits, since any of them can change its grade."""
    stored: dict[str, dict[str, Any]] = {}
    for record in run.journal.records:
        if record["type"] in ("discard", "retraction"):
            stored.clear()
        elif record["type"] == "support" and record["criterion"] == table.criterion.name:
            old = stored.get(record["switch"], {"up_to": 0})
            if (
                record["up_to"] >= old["up_to"]
                or record["exact"]
                or old["setbacks"] != record["setbacks"]
            ):
                stored[record["switch"]] = record
    found: dict[Any, Any] = {}
    withdrawals = table.withdrawals
    for name in table.space.hypotheses if table.best else ():
        if answer := stored.get(name):
            stale = (
                answer["setbacks"] != withdrawals or abs(answer["best"] - table.best_value) > TIE
            )
            if stale or not run.problem.abilities.closed_form:
                question = Question(table, name, answer["up_to"], run.table_of)
                answer = (
                    question.answer(run.problem.exact) if not stale or question.answered else None
                )
            found |= {name: {key: answer[key] for key in _KEYS}} if answer else {}
    return found


def stored_sides(run: StoredRun, entry: Entry, level: float) -> dict[tuple[str, int], Record]:
    """By parameter and direction. Those around an optimum that was since improved do not count."""
    return {
        (record["name"], record["direction"]): record
        for record in run.records("profile")
        if (int(record["mask"], 16), record["level"]) == (entry.key.mask, level)
        and abs(record["nll"] - entry.nll) <= SAME_FIT
    }


def _outcome(side: dict[str, Any]) -> str:
    """Earlier releases stored none."""
    return str(
        side.get("outcome", SideEnd.OPEN.value if side["end"] is None else SideEnd.CROSSED.value)
    )


def profiles(run: StoredRun, table: FitTable) -> list[dict[str, Any]]:
    """For each model, at the level that was last asked for. The last one asked for comes first."""
    levels = {int(r["mask"], 16): None for r in reversed(run.records("profile"))}
    found = []
    for mask in levels:
        level = next(
            r["level"] for r in reversed(run.records("profile")) if int(r["mask"], 16) == mask
        )
        entry = table.entries.get(Key(mask, False))
        sides = stored_sides(run, entry, level) if entry else {}
        estimates = [
            {"name": name, "value": value, "interval": [low["end"], high["end"]]}
            | {"sides": [_outcome(low), _outcome(high)]}
            | {"profile": [low[key] + high[key][1:] for key in ("values", "rises")]}
            for name, value in (entry.point.items() if entry else ())
            if (low := sides.get((name, -1))) and (high := sides.get((name, 1)))
        ]
        found += (
            [{"id": table.space.model_id(mask), "level": level, "estimates": estimates}]
            if estimates
            else []
        )
    return found


def stored_replicates(
    run: StoredRun, table: FitTable, seed: int | None = None
) -> dict[int, Record]:
    """By number: those that were drawn from today's best fit, by default with the last seed."""
    calls, best = run.records("bootstrap"), next(iter(table.plausible()), None)
    if not calls or best is None:
        return {}
    wanted = (
        calls[-1]["seed"] if seed is None else seed,
        f"{best.key.mask:x}",
        table.criterion.name,
    )
    found, counts = {}, False
    for record in run.journal.records:
        if record["type"] == "bootstrap":
            same = (record["seed"], record["mask"], record["criterion"]) == wanted
            counts = same and abs(record["nll"] - best.nll) <= SAME_FIT
        elif record["type"] == "replicate" and counts:
            found[record["number"]] = record
    return found


def bootstrap(run: StoredRun, table: FitTable) -> dict[str, Any] | None:
    if not (records := list(stored_replicates(run, table).values())):
        return None
    wins = Counter(int(record["winner"], 16) for record in records if record["winner"])
    models = [
        {
            "id": table.space.model_id(mask),
            "switches": table.space.on(mask),
            "share": n / len(records),
        }
        for mask, n in sorted(wins.items(), key=lambda item: (-item[1], item[0]))
    ]
    proven = sum(record["proven"] for record in records)
    return {"replicates": len(records), "proven": proven, "models": models}
