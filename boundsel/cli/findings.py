"""The findings of `check` and `verify`, in words."""

from typing import TYPE_CHECKING, Any

from boundsel.errors import listing
from boundsel.report.text.phrases import count, figure, plural, printable

if TYPE_CHECKING:
    from boundsel import Verification


def check_lines(facts: dict[str, Any]) -> list[str]:
    rows = {
        "Switches": f"{len(facts['switches'])}"
        if facts["switches"]
        else "none; see `boundsel init`",
        "Models": count(facts["space"]),
        "Data points": count(facts["n_data"]),
        "Always estimated": plural(facts["n_base"], "parameter"),
        "Search": f"{facts['method']}, by {facts['criterion']}",
    }
    if facts["kind"] == "petab":
        nll = facts["nominal_nll"]
        rows["Nominal NLL"] = (
            "the nominal values cannot be simulated" if nll is None else f"{nll:.6f}"
        )
        rows["Referee"] = facts["referee"]
    rows["Fast paths"] = listing(facts["fast_paths"]) or "none"
    if facts["rejected_paths"]:
        rows["Failed their check"] = listing(facts["rejected_paths"])
    lines = [f"{facts['problem']} is valid.", *(f"{name:19} {fact}" for name, fact in rows.items())]
    if facts["outside_bounds"]:
        lines.append(
            "Fixed outside their bounds, so bounding fits will range over both: "
            f"{listing(facts['outside_bounds'], 50)}."
        )
    if any(item["kind"] != "switch" for item in facts["hypotheses"]):
        lines += [
            "Hypotheses:",
            *(f"  {item['name']}: {item['statement']}" for item in facts["hypotheses"]),
        ]
    if any(item["default_bounds"] for item in facts["estimated"]):
        lines.append("Estimated, in the models that have them:")
        for item in facts["estimated"]:
            bounds = " to ".join(figure(end, 3) for end in item["bounds"])
            lines.append(
                f"  {item['name']}: {bounds}" + (" (default)" if item["default_bounds"] else "")
            )
    for item in facts["undefined"]:
        off = f"With {' and '.join(item['switches'])} off" if item["switches"] else "Whatever is on"
        lines.append(f"{off}, the model is undefined: {item['expression']} divides by zero.")
    if facts["undefined"]:
        lines.append(
            "A run sets those models aside. To keep them, fix those switches at another value."
        )
    return [printable(line) for line in lines]


def verification_lines(found: "Verification", directory: str) -> list[str]:
    coverage = "every model is fitted or excluded" if found.covered else "some models are open"
    lines = [
        f"Coverage: {coverage}.",
        f"Refitted {plural(found.refitted, 'model')} from fresh seeds; {found.improved} improved.",
        f"Fitted {plural(found.sampled, 'excluded model')}, the closest to their bounds first.",
        *found.faults,
    ]
    if not found.passed:
        return [*lines, f"Verification FAILED. To mend the run: boundsel resume {directory}"]
    if found.status == "optimal":
        return [*lines, f"Verification passed. The evidence is {found.grade}."]
    return [*lines, f"No bound was refuted, but the run is {found.status} and proves no optimum."]
