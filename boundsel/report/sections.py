"""The report as plain text and tables, before any format's markup. Nothing here is escaped."""

import shlex
from dataclasses import dataclass, field

from boundsel.errors import listing
from boundsel.report.evidence import WEAKEST_LISTED
from boundsel.report.summary import CLOSE, Json


@dataclass(frozen=True)
class Section:
    """`kinds` has a letter per column: text, number, or model ID."""

    key: str
    title: str
    text: list[str]
    columns: list[str] = field(default_factory=list)
    kinds: str = ""
    rows: list[list[str]] = field(default_factory=list)


def sections(report: Json, directory: str, top: int | None, wide: bool) -> list[Section]:
    """A `wide` format has room for switch names beside long model IDs."""
    result = [verdict(report, directory)]
    if report["best"]:
        result += [_models(report, top, wide), _switches(report), _estimates(report)]
        result += [_averages(report)] if len(report["plausible"]) > 1 else []
    result += [_evidence(report), _failures(report), _cost(report)]
    result.append(Section("warnings", "Warnings", report["warnings"]))
    return [section for section in result if section.text or section.rows]


def count(number: int, estimated: bool = False) -> str:
    text = f"{number:,}" if number < 10**15 else f"{number:.3e}"
    return f"about {text}" if estimated else text


def plural(number: int, noun: str) -> str:
    return f"{count(number)} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def verdict(report: Json, directory: str) -> Section:
    best, criterion, counts = report["best"], report["criterion"], report["counts"]
    resume = "boundsel resume" + (
        "" if directory == "boundsel-run" else f" {shlex.quote(directory)}"
    )
    gap = "How much better a model could be is not known yet."
    if report["gap"] is not None:
        gap = f"No model can beat it by more than {report['gap']:.3f} (the gap)."
    still = f"{count(counts['open'], bool(report['counts_estimated']))} of {count(counts['space'])}"
    still = (
        f"{still.capitalize()} models are open" if counts["open"] else "The proof is not complete"
    )
    title, standing = {
        "optimal": (
            "Proven optimal",
            f"Each of the {plural(counts['space'], 'model')} was fitted or excluded by a bound.",
        ),
        "local": (
            "Local result, not proven",
            f"The {report['method']} search has ended. {still}. {gap} For a proof, use "
            f"--method exhaustive: {resume} --method exhaustive",
        ),
        "stopped": (
            "Stopped early, not proven",
            f"{still}. {gap} Unless the run is still going, continue it with: {resume}",
        ),
        "unresolved": (
            "Unresolved, not proven",
            f"Some models could be neither fitted nor excluded; see the failed fits. {gap} "
            f"To try them again: {resume}",
        ),
    }[report["status"]]
    text = ["No model has been fitted successfully yet.", standing]
    if best:
        text[0] = (
            f"The best model{'' if report['status'] == 'optimal' else ' so far'} by {criterion} is "
            f"{best['id']}, at {best['value']:.3f}. "
            f"Switched on: {', '.join(best['switches']) or 'nothing'}."
        )
    if report["weight_proven"] is not None:
        text.append(
            f"The listed models provably hold at least {int(report['weight_proven'] * 1000) / 10}% "
            f"of the whole space's weight (target {report['weight_target']:.1%})."
        )
    if report["close_rivals"] and not report["delta"]:
        text.append(
            f"The search came across {plural(report['close_rivals'], 'close rival')} within "
            f"{CLOSE:g} of the best. To find all of them: {resume} --delta {CLOSE:g}"
        )
    if weak := report["evidence"]["weak"] + report["evidence"]["contradicted"]:
        text.append(f"Caution: the evidence below includes {plural(weak, 'weak fit')}.")
    return Section("verdict", title, text)


def _models(report: Json, top: int | None, wide: bool) -> Section:
    plausible, best = report["plausible"], report["best"]
    named = wide or len(best["id"]) <= 16
    listed = [", ".join(item["switches"]) or "(none)" for item in plausible[:top]]
    changes = listed[:1] + [_changes(item, best) for item in plausible[1:top]]
    relative = max(map(len, listed)) > 60 and 2 * len("".join(changes[1:])) < len(
        "".join(listed[1:])
    )
    rows = []
    for rank, (item, names) in enumerate(
        zip(plausible, changes if relative else listed, strict=False), 1
    ):
        numbers = [f"{item[key]:.3f}" for key in ("value", "delta", "weight")]
        rows.append([str(rank), item["id"], str(item["n_estimated"]), *numbers, *[names] * named])
    found = "" if report["status"] == "optimal" else " found so far"
    text = (
        f"{plural(len(plausible), 'model')}{found} within {report['delta']:g} of the best. Weights "
        "are over this plausible set, not over the whole space. k counts estimated parameters."
    )
    if len(rows) < len(plausible):
        text += f" The first {len(rows)} are shown; --top shows more."
    last = ["Switches (+/- against the best)" if relative else "Switches"] * named
    columns = ["#", "Model", "k", report["criterion"], "Delta", "Weight", *last]
    return Section("models", "Plausible models", [text], columns, "ninnnnt"[: len(columns)], rows)


def _changes(model: Json, best: Json) -> str:
    added = [f"+{name}" for name in model["switches"] if name not in best["switches"]]
    dropped = [f"-{name}" for name in best["switches"] if name not in model["switches"]]
    return " ".join(added + dropped) or "other fixed values"


def _switches(report: Json) -> Section:
    ranked = sorted(enumerate(report["switches"]), key=lambda pair: -round(pair[1]["weight"], 6))
    absent = [item["name"] for _, item in ranked if item["in"] == "none"]
    rows = [[s["name"], f"{s['weight']:.3f}", s["in"]] for _, s in ranked if s["in"] != "none"]
    text = ["Each switch's summed weight, and in how many of the plausible models it is on."]
    if len(absent) > 8:
        text.append(f"On in none of them: {', '.join(absent)}.")
    else:
        rows += [[name, "0.000", "none"] for name in absent]
    return Section("switches", "Switches", text, ["Switch", "Weight", "On in"], "tnt", rows)


def _number(value: float | None, digits: int = 5) -> str:
    return "" if value is None else f"{value:.{digits}g}"


def _estimates(report: Json) -> Section:
    rows = [
        [
            item["name"],
            _number(item["value"]),
            _number(item["standard_error"], 3),
            item["flag"] or "",
        ]
        for item in report["estimates"]
    ]
    text = ["Standard errors come from the Fisher information and ignore the selection."]
    columns = ["Parameter", "Estimate", "Std. error", "Note"]
    return Section(
        "estimates",
        "Estimates of the best model",
        text if rows else ["It estimates nothing."],
        columns,
        "tnnt",
        rows,
    )


def _averages(report: Json) -> Section:
    rows = []
    for item in report["averages"]:
        spread = item["spread"] * (
            item["spread"] > 1e-5 * abs(item["value"])
        )  # else it is rounding
        rows.append([item["name"], _number(item["value"]), _number(spread, 3)])
    text = ["Weighted over the plausible models; one that fixes a parameter adds its fixed value."]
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
            f"Starts that reached each optimum: at least {facts['fewest_hits']}, typically "
            f"{facts['median_hits']:g}. The least often reached are below; the margin is how far "
            "the criterion could fall before the result changes."
        )
        rows = [
            [
                f["id"],
                f["role"],
                _number(f["margin"], 3),
                f"{f['hits']}/{f['starts']}",
                "weak" * f["weak"],
            ]
            for f in facts["fits"][:WEAKEST_LISTED]
        ]
    if facts["weak"]:
        text.append(
            f"Weak: {plural(facts['weak'], 'optimum')} reached fewer than 3 times, so a better one "
            "may exist. Check with: boundsel verify --starts 200".replace("optimums", "optima")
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
        "evidence", "Evidence", text, ["Model", "Role", "Margin", "Reached", ""], "itnnt", rows
    )


def _failures(report: Json) -> Section:
    failed = report["failures"]
    rows = [
        [f["id"], "yes" if f["covered"] else "no", f["reason"]] for f in failed[:WEAKEST_LISTED]
    ]
    text = [
        f"No start succeeded for {plural(report['counts']['failed'], 'model')}. They bound nothing."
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
