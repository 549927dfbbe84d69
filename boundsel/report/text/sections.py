"""The report as plain text and tables, before any format's markup. Nothing here is escaped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from boundsel.errors import listing
from boundsel.report.data.evidence import WEAKEST_LISTED
from boundsel.report.data.hypotheses import finding
from boundsel.report.data.summary import Json
from boundsel.report.text import headline, methods
from boundsel.report.text.fit_quality import tests_sentence
from boundsel.report.text.phrases import count, duration, figure, plural

MOST_WINNERS = 20


@dataclass(frozen=True)
class Section:
    """`kinds` has a letter per column: text, number, or model ID."""

    key: str
    title: str
    text: list[str]
    columns: list[str] = field(default_factory=list)
    kinds: str = ""
    rows: list[list[str]] = field(default_factory=list)
    sound: bool = False  # of a verdict: it needs no caution


def sections(
    report: Json, directory: str, top: int | None, wide: bool, for_paper: bool = True
) -> list[Section]:
    """A `wide` format has room for switch names beside long model IDs."""
    title = headline.title(report)
    result = [
        Section(
            "verdict", title, headline.sentences(report, directory), sound=title == "Proven optimal"
        )
    ]
    if report["best"]:
        result += [_equations(report), _fit(report), *_all_estimates(report)]
        result += [_models(report, top, wide), _switches(report), _bootstrap(report, top)]
        result += [_averages(report)] if len(report["plausible"]) > 1 else []
    result += [_evidence(report), _undefined(report), _failures(report)]
    result += (
        [Section("methods", "Methods", [methods.paragraph(report)])]
        if for_paper and report["best"]
        else []
    )
    result += [Section("warnings", "Warnings", report["warnings"]), _cost(report)]
    return [section for section in result if section.text or section.rows]


def _table(
    key: str, title: str, text: list[str], columns: list[tuple[str, str, list[str]]]
) -> Section:
    """From each column's heading, kind and cells."""
    names, kinds, cells = zip(*columns, strict=True)
    return Section(
        key, title, text, list(names), "".join(kinds), [*map(list, zip(*cells, strict=True))]
    )


def _models(report: Json, top: int | None, wide: bool) -> Section:
    """Where there is no room for both, the names stay and the ID goes."""
    plausible, best = report["plausible"], report["best"]
    shown = plausible[:top]
    listed = [", ".join(item["switches"]) or "(none)" for item in shown]
    changes = listed[:1] + [_changes(item, best) for item in shown[1:]]
    relative = max(map(len, listed)) > 60 and 2 * len("".join(changes[1:])) < len(
        "".join(listed[1:])
    )
    columns = [("#", "n", [str(rank + 1) for rank in range(len(shown))])]
    if wide or len(best["id"]) <= 16:
        columns.append(("Model", "i", [item["id"] for item in shown]))
    columns.append(("k", "n", [str(item["n_estimated"]) for item in shown]))
    numbers = {report["criterion"]: "value"}
    found = "" if report["status"] == "optimal" else " found so far"
    text = f"{plural(len(plausible), 'model')}{found} within {report['delta']:g} of the best. "
    if len(plausible) > 1:
        numbers |= {"Delta": "delta", "Weight": "weight"}
        text += "Weights are over this plausible set, not over the whole space. "
    columns += [
        (name, "n", [f"{item[key]:.3f}" for item in shown]) for name, key in numbers.items()
    ]
    columns.append(
        ("Switches (+/- against the best)", "t", changes) if relative else ("Switches", "t", listed)
    )
    text += "k counts estimated parameters."
    if len(shown) < len(plausible):
        text += f" The first {len(shown)} are shown; --top shows more."
    return _table("models", "Plausible models", [text], columns)


def _equations(report: Json) -> Section:
    rows = [[line] for line in report["equations"]]
    return Section("equations", "The best model", [], ["Equations"], "i", rows)


def _fit(report: Json) -> Section:
    text = [tests_sentence(report["adequacy"])] if report["residuals"] else []
    return Section("fit", "Its fit", text)


def _bootstrap(report: Json, top: int | None) -> Section:
    models = report["bootstrap"]["models"][: top or MOST_WINNERS] if report["bootstrap"] else []
    rows = [[f"{m['share']:.1%}", m["id"], ", ".join(m["switches"]) or "(none)"] for m in models]
    text = ["The winners, when the selection is repeated on data drawn from the best model."]
    columns = ["Share", "Model", "Switches"]
    return Section("bootstrap", "Bootstrap", text if rows else [], columns, "nit", rows)


def _changes(model: Json, best: Json) -> str:
    added = [f"+{name}" for name in model["switches"] if name not in best["switches"]]
    dropped = [f"-{name}" for name in best["switches"] if name not in model["switches"]]
    return " ".join(added + dropped) or "other fixed values"


def _switches(report: Json) -> Section:
    switches, several = report["switches"], len(report["plausible"]) > 1
    known = any(item["support"] for item in switches)
    ranked = sorted(
        switches, key=lambda s: (-(s["support"] or {"value": 0})["value"], -round(s["weight"], 6))
    )
    text = ["Each switch's summed weight, and in how many of the plausible models it is on."]
    text = text if several else []
    absent = [s["name"] for s in ranked if s["in"] == "none" and not known and not s["frequency"]]
    if len(absent) > 8:
        text.append(f"On in no plausible model: {', '.join(absent)}.")
        ranked = [item for item in ranked if item["name"] not in absent]
    columns = [("Switch", "t", [item["name"] for item in ranked])]
    if several:
        columns.append(("Weight", "n", [f"{item['weight']:.3f}" for item in ranked]))
        columns.append(("On in", "t", [item["in"] for item in ranked]))
    else:
        columns.append(("In the best", "t", ["on" if s["in"] == "all" else "off" for s in ranked]))
    if known:
        text.append(
            f"A switch's support is the best {report['criterion']} without it minus the best with "
            "it: positive favours it. It does not depend on delta."
        )
        for name, kind, word in (
            ("Support", "n", headline.amount),
            ("Verdict", "t", headline.verdict_on),
        ):
            columns.append(
                (name, kind, [word(s["support"]) if s["support"] else "" for s in ranked])
            )
    if report["bootstrap"]:
        columns.append(("Wins", "n", [f"{item['frequency']:.0%}" for item in ranked]))
    if any(item["kind"] != "switch" for item in switches):
        columns.append(("Meaning", "t", [finding(s, report["best"]["parameters"]) for s in ranked]))
    return _table("switches", "Switches", text, columns)


def estimates(
    items: Sequence[Mapping[str, Any]], title: str, level: float | None, key: str = "estimates"
) -> Section:
    """With intervals, if their `level` is given."""
    text = [] if items else ["It estimates nothing."]
    columns = [("Parameter", "t", [item["name"] for item in items])]
    columns.append(("Estimate", "n", [figure(item["value"]) for item in items]))
    if any("standard_error" in item for item in items):
        text.append("Standard errors come from the Fisher information and ignore the selection.")
        columns.append(("Std. error", "n", [figure(item["standard_error"], 3) for item in items]))
    if level:
        text.append(
            f"From and to bound the {100 * level:g}% profile-likelihood interval. It is "
            "conditional on this model. An open side reaches the parameter's bound."
        )
        for side, name in enumerate(("From", "To")):
            ends = [
                figure(i["interval"][side], 4) or i["sides"][side] if i["interval"] else ""
                for i in items
            ]
            columns.append((name, "n", ends))
    if any({"solver failed", "out of steps"} & set(item.get("sides") or ()) for item in items):
        text.append("Where the solver failed or the steps ran out, the interval's end is unknown.")
    if any("bounds" in item for item in items):
        spans = [" to ".join(figure(end, 3) or "any" for end in item["bounds"]) for item in items]
        columns.append(("Bounds", "t", spans))
    if any(item.get("flag") for item in items):
        columns.append(("Note", "t", [item.get("flag") or "" for item in items]))
    return _table(key, title, text, columns)


def _all_estimates(report: Json) -> list[Section]:
    others = {item["id"]: item for item in report["profiles"]}
    level = others.pop(report["best"]["id"], {}).get("level")
    return [estimates(report["estimates"], "Estimates of the best model", level)] + [
        estimates(
            item["estimates"], f"Intervals of model {name}", item["level"], f"intervals-{name}"
        )
        for name, item in others.items()
    ]


def _averages(report: Json) -> Section:
    rows = []
    for item in report["averages"]:
        is_rounding = item["spread"] <= 1e-5 * abs(item["value"])
        spread = 0.0 if is_rounding else item["spread"]
        rows.append([item["name"], figure(item["value"]), figure(spread, 3)])
    text = ["Weighted over the plausible models; one that fixes a parameter adds its fixed value."]
    total = len(report["plausible"])
    if partial := [
        f"{a['name']} ({a['models']})" for a in report["averages"] if a["models"] < total
    ]:
        text.append(
            f"Some of the {total} models lack these, so each is averaged over those that have it: "
            f"{listing(partial, 20)}."
        )
    columns = ["Parameter", "Average", "SD between models"]
    return Section(
        "averages", "Model-averaged estimates", text if rows else [], columns, "tnn", rows
    )


def _evidence(report: Json) -> Section:
    facts = report["evidence"]
    text = [
        f"The result rests on {plural(facts['bounds'], 'bound')} and "
        f"{plural(facts['candidates'], 'fitted candidate')}; {count(facts['repaired'])} had to be "
        f"repaired. {facts['assumption']}"
    ]
    rows = []
    if facts["exact_fits"]:
        text[0] += " This fitter is exact, so each model was fitted once."
    elif facts["fits"]:
        text.append(
            f"Independent starts that reached each optimum: at least {facts['fewest_hits']}, "
            "typically "
            f"{facts['median_hits']:g}. The chance that some fit is off by more than its margin is "
            f"put at {facts['risk']:.0%}. The riskiest fits are below; the margin is how far the "
            "criterion could fall before the result changes."
        )
        rows = [
            [
                f["id"],
                f["role"],
                figure(f["margin"], 3),
                f"{f['hits']}/{f['independent']}",
                f["doubt"] or "",
            ]
            for f in facts["fits"][:WEAKEST_LISTED]
        ]
    seconds = [("libRoadRunner", facts["referee_nll"]), ("stock pyPESTO", facts["stock_nll"])]
    if confirmed := [f"{nll:.4f} by {who}" for who, nll in seconds if nll is not None]:
        text.append(
            f"The best model's NLL of {report['best']['nll']:.4f} is {' and '.join(confirmed)}."
        )
    if facts["contradicted"]:
        text.append(
            f"Weak: {plural(facts['contradicted'], 'model')} fitted worse than one of its own "
            "submodels. Such a fit excludes nothing, and its own score may be too high."
        )
    if facts["verified"] is not None:
        text.append(
            f"The last audit by boundsel verify {'passed' if facts['verified'] else 'failed'}."
        )
    return Section(
        "evidence",
        "Evidence",
        text,
        ["Model", "Role", "Margin", "Reached", "Doubt" if facts["weak"] else ""],
        "itnnt",
        rows,
    )


def _undefined(report: Json) -> Section:
    rows = [
        [", ".join(item["switches"]), "".join(f"with {n}, " for n in item["on"]) + item["reason"]]
        for item in report["undefined"]
    ]
    text = ["A model with these switches off divides by zero. It has no likelihood."]
    return Section(
        "undefined", "Undefined models", text if rows else [], ["Off", "Reason"], "tt", rows
    )


def _failures(report: Json) -> Section:
    failed = report["failures"]
    rows = [
        [f["id"], "yes" if f["covered"] else "no", f["reason"]] for f in failed[:WEAKEST_LISTED]
    ]
    text = [
        f"The starts failed for {plural(report['counts']['failed'], 'model')}. They prove nothing."
    ]
    return Section(
        "failures", "Failed fits", text if rows else [], ["Model", "Covered", "Reason"], "itt", rows
    )


def _cost(report: Json) -> Section:
    counts, estimated = report["counts"], bool(report["counts_estimated"])
    text = [
        f"{plural(counts['fitted'], 'model')} fitted, {count(counts['excluded'], estimated)} "
        f"excluded, {count(counts['open'], estimated)} open. "
        f"{plural(counts['starts'], 'start')} and {plural(counts['evaluations'], 'evaluation')} "
        f"took {duration(report['cpu_seconds'])} of CPU time and "
        f"{duration(report['wall_seconds'])} on the clock."
    ]
    if counts["outside_rules"]:
        text.append(
            f"{counts['outside_rules']:,} fitted models break the rules and only served as probes."
        )
    if report["fast_paths"]:
        text.append(f"Fast paths: {listing(report['fast_paths'])}.")
    return Section("cost", "Cost of the search", text)
