"""The test of fit and the bootstrap, in words."""

from boundsel.report.data.summary import Json
from boundsel.report.text.phrases import plural


def misfit_sentence(adequacy: Json) -> str:
    if adequacy["verdict"] != "misfit":
        return ""
    worst = adequacy["worst"]
    where = f" in {worst['condition']}" if worst["condition"] not in ("", "all") else ""
    return (
        f"It does not fit the data: {_finding(min(adequacy['tests'], key=lambda t: t['p']))}. "
        f"The misfit is largest for {worst['observable']}{where}. A mechanism may be missing, or "
        "the noise may be other than stated."
    )


def tests_sentence(adequacy: Json) -> str:
    if adequacy["verdict"] == "untested":
        return "The fit is untested: that needs known noise, replicates or longer time courses."
    lead = "The tests show a misfit" if adequacy["verdict"] == "misfit" else "No misfit was found"
    return f"{lead}: {'; '.join(map(_finding, adequacy['tests']))}."


def _finding(test: Json) -> str:
    statistic, freedom = test["statistic"], test["freedom"][0]
    text = {
        "chi-squared": f"chi-squared is {statistic:.1f} on {freedom} degrees of freedom",
        "lack of fit": f"the means deviate {statistic:.3g} times as much as replicates explain",
        "runs": f"the residuals change sign {statistic} of {freedom} times",
    }[test["name"]]
    return f"{text} (p = {test['p']:.2g})" if test["p"] > 1e-9 else f"{text} (p < 1e-9)"


def bootstrap_sentence(report: Json) -> str:
    if not (found := report["bootstrap"]):
        return ""
    share = sum(model["share"] for model in found["models"] if model["id"] == report["best"]["id"])
    unproven = found["replicates"] - found["proven"]
    return (
        f"In {plural(found['replicates'], 'data set')} drawn from this model, it won again in "
        f"{share:.0%}" + (f"; {unproven} of those selections are not proven." if unproven else ".")
    )
