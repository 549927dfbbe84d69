"""Why one model won, lost or was never fitted."""

import math

from boundsel.fitting.records import Key, Outcome
from boundsel.report.text.phrases import printable
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable


def explain(table: FitTable, mask: int, proven: bool) -> str:
    space, name = table.space, table.criterion.name
    entry = table.entries.get(Key(mask, False))
    lines = [
        f"Model {space.model_id(mask)} has {', '.join(space.on(mask)) or 'nothing'} switched on "
        f"and estimates {space.n_estimated(mask)} parameter(s)."
    ]
    if not space.allows(mask):
        lines.append("The rules forbid it, so it cannot win.")
    if entry is not None:
        lines += _fitted(table, entry, proven)
    elif mask in table.fitted:
        lines.append(
            "It was fitted only as a probe, within bounds relaxed to reach its fixed values."
        )
    else:
        lines.append("It was never fitted.")
    scored = table.settled(mask)
    if table.criterion.penalty(mask) == math.inf:
        lines.append(f"It is excluded: with so few data points its {name} is undefined.")
    elif space.allows(mask) and not scored:
        lines += _bounded(table, mask)
    return "\n".join(map(printable, lines)) + "\n"


def _reached(entry: Entry) -> str:
    return f"reached by {entry.hits} of {entry.independent} independent start(s)"


def _fitted(table: FitTable, entry: Entry, proven: bool) -> list[str]:
    if entry.outcome in (Outcome.UNDEFINED, Outcome.UNDEFINED_ALONE):
        return [f"It has no likelihood: {entry.note}."]
    if entry.nll == math.inf:
        what = (
            "Its likelihood is zero" if entry.confirmed else f"All {entry.starts} start(s) failed"
        )
        return [f"{what}: {entry.note}."]
    criterion, value = table.criterion, table.value(entry)
    lines = [
        f"It was fitted: NLL {entry.nll:.4f}, {_reached(entry)}.",
        f"{criterion.name} = fit term {criterion.term(entry.nll):.4f} + penalty "
        f"{criterion.penalty(entry.key.mask):.4f} = {value:.4f}.",
    ]
    plausible = table.plausible()
    if plausible[:1] == [entry]:
        lines.append("It is the best model." if proven else "It is the best model so far.")
    elif entry.candidate and value < math.inf:
        verdict = "is plausible" if entry in plausible else "lost"
        lines.append(
            f"It {verdict}: {value - table.best_value:.4f} behind the best "
            f"({table.best_value:.4f}), with delta {table.delta:g}."
        )
    return lines + [f"  {name} = {estimate:.6g}" for name, estimate in entry.point.items()]


def _bounded(table: FitTable, mask: int) -> list[str]:
    criterion, bound = table.criterion, table.tightest(mask)
    if bound is None:
        return ["It is open: no confirmed fit contains it yet."]
    model = table.space.model_id(bound.key.mask)
    if bound.outcome == Outcome.UNDEFINED:
        return [f"It is set aside: in it and in model {model}, {bound.note}."]
    if bound.nll == math.inf:
        return [
            f"It is excluded: it is nested in {model}, whose likelihood is zero ({bound.note})."
        ]
    floor = table.floor(mask)
    outcome = "so it is excluded" if floor > table.threshold else "so it is still open"
    return [
        f"Its tightest bound is model {model}, in which it is nested: NLL {bound.nll:.4f}, "
        f"{_reached(bound)}.",
        f"{criterion.name} >= fit term {criterion.term(bound.nll):.4f} + its own penalty "
        f"{criterion.penalty(mask):.4f} = {floor:.4f}.",
        f"The best is {table.best_value:.4f} and delta is {table.delta:g}, {outcome}.",
    ]
