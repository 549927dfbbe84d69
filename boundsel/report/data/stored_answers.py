"""What `support` and `profile` have stored, as far as it still holds."""

from typing import Any

from boundsel.fitting.profile_likelihood import Ending
from boundsel.fitting.records import Key
from boundsel.search.bounds.fit_table import Ledger
from boundsel.search.switch_support import Question
from boundsel.space.criteria import TIE
from boundsel.space.model_space import bits
from boundsel.storage.directory import StoredRun
from boundsel.workflows.profile import stored_sides

_KEYS = ("value", "exact", "forced", "grade", "rival")


def support_by_switch(run: StoredRun, ledger: Ledger) -> dict[str, dict[str, Any]]:
    """An answer from before a fit was improved is worked out again from the fits."""
    stored: dict[str, dict[str, Any]] = {}
    for record in run.journal.records:
        if record["type"] in ("discard", "retraction"):
            stored.clear()
        elif record["type"] == "support" and record["criterion"] == ledger.criterion.name:
            old = stored.get(record["switch"], {"up_to": 0})
            if (
                record["up_to"] >= old["up_to"]
                or record["exact"]
                or old["setbacks"] != record["setbacks"]
            ):
                stored[record["switch"]] = record
    found: dict[Any, Any] = {}
    setbacks = ledger.setbacks
    for index in bits(ledger.space.stated if ledger.best else 0):
        if answer := stored.get(name := ledger.space.switches[index].name):
            if answer["setbacks"] != setbacks or abs(answer["best"] - ledger.best_value) > TIE:
                question = Question(ledger, index, answer["up_to"], run.ledger_of)
                answer = question.answer(run.problem.exact) if question.answered else None
            found |= {name: {key: answer[key] for key in _KEYS}} if answer else {}
    return found


def _outcome(side: dict[str, Any]) -> str:
    """Earlier releases stored none."""
    return str(
        side.get("outcome", Ending.OPEN.value if side["end"] is None else Ending.CROSSED.value)
    )


def profiles(run: StoredRun, ledger: Ledger) -> list[dict[str, Any]]:
    """For each model, at the level that was last asked for. The last one asked for comes first."""
    levels = {int(r["mask"], 16): None for r in reversed(run.records("profile"))}
    found = []
    for mask in levels:
        level = next(
            r["level"] for r in reversed(run.records("profile")) if int(r["mask"], 16) == mask
        )
        entry = ledger.entries.get(Key(mask, False))
        sides = stored_sides(run, entry, level) if entry else {}
        estimates = [
            {"name": name, "value": value, "interval": [low["end"], high["end"]]}
            | {"sides": [_outcome(low), _outcome(high)]}
            | {"profile": [low[key] + high[key][1:] for key in ("values", "rises")]}
            for name, value in (entry.point.items() if entry else ())
            if (low := sides.get((name, -1))) and (high := sides.get((name, 1)))
        ]
        found += [
            {"id": ledger.space.model_id(mask), "level": level, "estimates": estimates}
        ] * bool(estimates)
    return found
