"""The few plain sentences that open every report."""

import shlex
from itertools import combinations

from boundsel.report.data.hypotheses import finding, label
from boundsel.report.data.summary import CLOSE, Json
from boundsel.report.text.fit_quality import bootstrap_sentence, misfit_sentence
from boundsel.report.text.phrases import count, duration, joined, plural

TIE = 0.001


def is_weak(report: Json) -> bool:
    return bool(report["evidence"]["grade"] == "weak")


def title(report: Json) -> str:
    if report["adequacy"]["verdict"] == "misfit":
        return f"{_status(report)}, but the best model does not fit"
    return _status(report)


def _status(report: Json) -> str:
    if report["status"] == "optimal":
        return (
            "Optimal if these fits are"
            if report["evidence"]["grade"] == "weak"
            else "Proven optimal"
        )
    outcome = {"local": "Local result", "stopped": "Stopped early", "unresolved": "Unresolved"}
    return f"{outcome[report['status']]}, not proven"


def sentences(report: Json, directory: str) -> list[str]:
    where = "" if directory == "boundsel-run" else f" {shlex.quote(directory)}"
    if not report["best"]:
        return ["No model has been fitted successfully yet.", _coverage(report, where)]
    text = [_winner(report), misfit_sentence(report["adequacy"]), *_hypotheses(report)]
    text += [_stand_ins(report), bootstrap_sentence(report), _coverage(report, where)]
    text += [_set_aside(report), _weight(report), _grade(report, where), _next(report, where)]
    return [sentence for sentence in text if sentence]


def _tied(report: Json) -> list[Json]:
    return [model for model in report["plausible"] if model["delta"] <= TIE]


def _winner(report: Json) -> str:
    best, criterion, tied = report["best"], report["criterion"], _tied(report)
    so_far = "" if report["status"] == "optimal" else " so far"
    switches = [s for s in report["switches"] if all(s["name"] in m["switches"] for m in tied)]
    named = ", ".join(s["name"] if s["kind"] == "difference" else label(s) for s in switches)
    if len(tied) > 1:
        each = joined((_apart(model, switches) for model in tied), 4)
        text = (
            f"{len(tied)} models tie for best{so_far} by {criterion}, at {best['value']:.3f}: "
            f"{each}. The data cannot tell them apart. "
            f"Switched on in all: {named or 'nothing'}."
        )
    else:
        text = (
            f"The best model{so_far} has {named or 'nothing switched on'}. "
            f"Its {criterion} is {best['value']:.3f}"
            + (f", and its ID {best['id']}." if best["id"] else ".")
        )
    folds = [
        s for s in report["switches"] if s["kind"] == "difference" and s["name"] in best["switches"]
    ]
    findings = joined(finding(s, best["parameters"]) for s in folds)
    return text + (f" In {best['id'] if len(tied) > 1 else 'it'}, {findings}." if folds else "")


def _apart(model: Json, common: list[Json]) -> str:
    own = [name for name in model["switches"] if all(name != s["name"] for s in common)]
    return f"{model['id']} (with {joined(own, 4)})" if own else str(model["id"])


def verdict_on(support: Json) -> str:
    if support["forced"]:
        return "forced by the rules"
    # Nothing is called rejected: a nested hypothesis can never lose by more than its penalty.
    if support["value"] >= CLOSE - TIE:
        return "supported"
    return "slightly favoured" if support["value"] > TIE else "not needed"


def amount(support: Json) -> str:
    value = support["value"]
    if support["forced"]:
        return "on" if value > 0 else "off"
    return (
        f"{round(value, 2) + 0:+.2f}"
        if support["exact"]
        else f"{'over' if value > 0 else 'below'} {value:+g}"
    )


def _hypotheses(report: Json) -> list[str]:
    ranked = sorted(
        (s for s in report["switches"] if s["support"]), key=lambda s: -s["support"]["value"]
    )
    if ranked:
        groups: dict[str, list[str]] = {}
        for switch in ranked:
            groups.setdefault(verdict_on(switch["support"]), []).append(
                f"{label(switch)} ({amount(switch['support'])})"
            )
        lacking = len(report["switches"]) - len(ranked)
        return [
            f"By how much the best {report['criterion']} favours each hypothesis:",
            *(f"{verdict.capitalize()}: {joined(names)}." for verdict, names in groups.items()),
            *([f"Not yet known: {lacking} more."] if lacking else []),
        ]
    if report["status"] != "optimal":
        on, off = (
            [label(s) for s in report["switches"] if s["settled"] == way] for way in ("on", "off")
        )
        parts = [f"{joined(names)} {way}" for way, names in (("on", on), ("off", off)) if names]
        return [f"Every model that could still win has {'; '.join(parts)}."] if parts else []
    if report["delta"] < CLOSE:
        return []
    margin = f"by more than {report['delta']:g}"
    words = {"all": f"Supported, {margin}", "some": "Undecided", "none": f"Not needed, {margin}"}
    groups = {
        word: [label(s) for s in report["switches"] if s["in"] == share and not s["forced"]]
        for share, word in words.items()
    }
    for way in ("on", "off"):
        forced = [label(s) for s in report["switches"] if s["forced"] == way]
        groups[f"Forced {way} by the rules"] = forced
    return [" ".join(f"{word}: {joined(names)}." for word, names in groups.items() if names)]


def _stand_ins(report: Json) -> str:
    """Pairs that two of the best models swap, where leaving out both is no longer as good."""
    rivals = [s["support"] for s in report["switches"] if s["support"] and s["support"]["exact"]]
    close = [model["switches"] for model in report["plausible"][:200] if model["delta"] <= CLOSE]
    close += [support["rival"] for support in rivals if abs(support["value"]) < CLOSE]
    tied = [model["switches"] for model in _tied(report)[:200]]
    models = list(dict.fromkeys(map(frozenset, tied if len(tied) > 1 else close)))
    swaps = (
        a ^ b
        for a, b in combinations(models, 2)
        if len(a - b) == len(b - a) == 1 and a & b not in models
    )
    pairs = [
        pair for pair in dict.fromkeys(swaps) if len(tied) < 2 or not any(pair <= m for m in models)
    ]
    phrases = [
        " or ".join(label(s) for s in report["switches"] if s["name"] in pair)
        for pair in pairs
        if any(s["kind"] != "alternative" for s in report["switches"] if s["name"] in pair)
    ]
    more = f"; and {len(phrases) - 4} more pairs" if len(phrases) > 4 else ""
    return f"These stand in for each other: {'; '.join(phrases[:4])}{more}." if phrases else ""


def _coverage(report: Json, where: str) -> str:
    counts, resume = report["counts"], f"boundsel resume{where}"
    gap = "How much better a model could be is not known yet."
    if report["gap"] is not None:
        lead = "If the fits are right, no" if is_weak(report) else "No"
        gap = f"{lead} model can beat it by more than {report['gap']:.3f} (the gap)."
    sampled = bool(report["counts_estimated"])
    still = f"{count(counts['open'], sampled)} of {count(counts['space'])} models are open"
    still += ", by a sample that can miss 1% of the models of each size" if sampled else ""
    still = still.capitalize() if counts["open"] else "The proof is not complete"
    outcomes = (
        "fitted, excluded by a bound, or set aside"
        if report["undefined"]
        else "fitted or excluded by a bound"
    )
    return {
        "optimal": f"Each of the {plural(counts['space'], 'model')} was {outcomes}.",
        "local": f"The {report['method']} search has ended. {still}. {gap} For a proof, use "
        f"--method exhaustive: {resume} --method exhaustive",
        "stopped": f"{still}. {gap} Unless the run is still going, continue it with: {resume}",
        "unresolved": "Some models could be neither fitted nor excluded; see the failed "
        f"fits. {gap} "
        f"To try them again: {resume}",
    }[report["status"]]


def _set_aside(report: Json) -> str:
    cases = [
        " and ".join([*(f"{n} on" for n in item["on"]), *(f"{n} off" for n in item["switches"])])
        or "any switch off"
        for item in report["undefined"]
    ]
    return (
        f"Models with {joined(cases, 5, 'or')} are undefined, and were set aside. "
        "The result covers only the models that are defined."
        if cases
        else ""
    )


def _weight(report: Json) -> str:
    if report["weight_proven"] is None:
        return ""
    lead = "If the fits are right, the listed" if is_weak(report) else "The listed"
    return (
        f"{lead} models hold at least {int(report['weight_proven'] * 1000) / 10}% "
        f"of the whole space's weight (target {report['weight_target']:.1%})."
    )


def _grade(report: Json, where: str) -> str:
    facts = report["evidence"]
    fits = plural(facts["bounds"] + facts["candidates"], "fit")
    doubtful = [
        s["name"] for s in report["switches"] if s["support"] and s["support"]["grade"] == "weak"
    ]
    also = (
        f" The support of {joined(doubtful, 4)} rests on weak fits; to add starts: "
        f"boundsel support{where}"
    )
    if facts["grade"] == "exact":
        text = "The evidence is exact: each fit is its model's optimum."
    elif facts["grade"] == "strong":
        text = (
            f"The evidence is strong: by how often starts have missed in this run, the chance is "
            f"about {max(facts['risk'], 0.01):.0%} that any of the {fits} that this rests on is "
            "off by enough to matter."
        )
    else:
        text = _weakness(report, where)
    return text + (also if doubtful else "")


def _weakness(report: Json, where: str) -> str:
    facts = report["evidence"]
    weak = {fit["id"]: fit["doubt"] for fit in facts["fits"] if fit["weak"]}
    text = [
        f"The evidence is weak. The result rests on {plural(facts['weak'], 'weak fit')}: "
        f"{joined(weak, 3)}. In the weakest, {next(iter(weak.values()), 'no start succeeded')}."
    ]
    if facts["best_grade"] != "weak":
        text.append("The best model's own fit is sure; in doubt is whether another beats it.")
    if report["firm_gap"] is not None:
        text.append(
            "Allowing for what starts may have missed, the best possible value lies within "
            f"{report['firm_gap']:.3g} of this one (the firm gap)."
        )
    if facts["exact_fits"]:
        return " ".join(text)
    if facts["seconds_to_settle"] and report["status"] == "optimal":
        text.append(
            f"About {duration(facts['seconds_to_settle'])} more of CPU time should settle it."
        )
    elif report["status"] == "optimal":
        text.append("How long it would take to settle it is not known.")
    return " ".join([*text, f"To add starts: boundsel resume{where}"])


def _next(report: Json, where: str) -> str:
    if report["status"] != "optimal" or report["evidence"]["grade"] == "weak":
        return ""
    rivals = (
        f"The search came across {plural(report['close_rivals'], 'close rival')} within "
        f"{CLOSE:g} of "
        f"the best. To find all of them: boundsel resume{where} --delta {CLOSE:g}. "
        if report["close_rivals"] and not report["delta"]
        else ""
    )
    if not all(switch["support"] for switch in report["switches"]):
        return (
            f"{rivals}To see how strongly the data favour each hypothesis: boundsel support{where}"
        )
    if report["kind"] != "custom" and not all(item["interval"] for item in report["estimates"]):
        return f"{rivals}For intervals of the estimates: boundsel profile{where}"
    return rivals + (
        f"To try to break the proof: boundsel verify{where}"
        if not report["evidence"]["verified"]
        else ""
    )
