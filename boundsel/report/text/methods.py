"""A paragraph for the methods section of a paper."""

from boundsel.report.data.summary import Json
from boundsel.report.text.phrases import count, joined, plural

REFERENCES = {
    "bound": "Vanhoefer, Körner, Doresic, Hasenauer and Pathirana, Scalable branch-and-bound model "
    "selection with non-monotonic criteria including AIC, BIC and Mallows's Cp",
    "petab": "Schmiester et al. 2021, PLoS Computational Biology 17:e1008646",
    "amici": "Fröhlich et al. 2021, Bioinformatics, btab227",
    "pypesto": "Schälte et al. 2023, Bioinformatics 39:btad711",
    "fides": "Fröhlich and Sorger 2022, PLoS Computational Biology 18:e1010322",
    "libroadrunner": "Welsh et al. 2023, Bioinformatics 39:btac770",
}
_NAMES = {"petab": "PEtab", "amici": "AMICI", "pypesto": "pyPESTO", "fides": "Fides"}
_NAMES |= {"libroadrunner": "libRoadRunner"}


def paragraph(report: Json) -> str:
    counts, facts, versions = report["counts"], report["evidence"], report["versions"]

    def tool(name: str) -> str:
        return " ".join(filter(None, [_NAMES.get(name, name), versions.get(name)]))

    def cited(name: str) -> str:
        return f"{tool(name)} ({REFERENCES[name]})"

    how = (
        "an exhaustive search"
        if report["method"] == "exhaustive"
        else f"a {report['method']} search"
    )
    text = [
        f"We compared {plural(counts['space'], 'model')}, formed from {len(report['switches'])} "
        f"{'hypothesis' if len(report['switches']) == 1 else 'hypotheses'}, by "
        f"{report['criterion']} on "
        f"{plural(report['n_data'], 'data point')}, with {tool('boundsel')} and {how} in which a "
        f"fitted model bounds the models nested in it ({REFERENCES['bound']})."
    ]
    if report["kind"] == "petab":
        solver = "boundsel's generated solver" if report["fast_paths"] else "AMICI"
        text.append(
            f"The problem was stated in PEtab ({REFERENCES['petab']}) and calibrated by "
            "multi-start "
            f"local optimisation with forward sensitivities, on {solver} (seed {report['seed']})."
        )
    if facts["stock_nll"] is not None:
        text.append(
            f"The best fit was continued with {cited('fides')} on the objective of "
            f"{cited('pypesto')} and {cited('amici')}."
        )
    if facts["refereed"]:
        text.append(
            f"{cited('libroadrunner')} reproduced {plural(facts['refereed'], 'reported model')}."
        )
    text.append(
        f"In all, {plural(counts['fitted'], 'model')} were fitted, with "
        f"{plural(counts['starts'], 'start')}."
    )
    if probes := counts["outside_rules"]:
        text.append(
            f"Of these, {count(counts['fitted'] - probes)} are among the models compared, and "
            f"{count(probes)} break the rules and served only as bounds."
        )
    if report["status"] == "optimal":
        rest = "excluded by bounds" + (", or undefined" if report["undefined"] else "")
        within = (
            f" within {report['delta']:g} of the best" if report["delta"] else " that is better"
        )
        text.append(
            f"The other {count(counts['excluded'])} were {rest}, so no model{within} was missed"
        )
        text[-1] += (
            "."
            if facts["grade"] == "exact"
            else ", provided that each fit found its global optimum."
        )
    else:
        gap = (
            ""
            if report["gap"] is None
            else f"; no model can be better by more than {report['gap']:.2f}"
        )
        if gap and facts["grade"] != "exact":
            gap += ", provided that each fit found its global optimum"
        text.append(f"The search does not prove the result optimal{gap}.")
    if not facts["exact_fits"] and facts["fewest_starts"]:
        text.append(
            "Each fit behind this had at least "
            f"{plural(facts['fewest_starts'], 'independent start')}, of "
            f"which at least {facts['fewest_hits']} reached its optimum. The evidence that none "
            f"missed by enough to change the result was graded {facts['grade']}."
        )
    if any(switch["support"] for switch in report["switches"]):
        text.append(
            f"The support of a hypothesis is the best {report['criterion']} without it minus "
            "the best with it."
        )
    if tests := [test["name"] for test in report["adequacy"]["tests"]]:
        found = "a misfit" if report["adequacy"]["verdict"] == "misfit" else "no misfit"
        text.append(
            f"The best model's residuals were tested ({joined(tests)}, at 5% in all), which showed "
            f"{found}."
        )
    if drawn := report["bootstrap"]:
        text.append(
            f"The selection was repeated on {plural(drawn['replicates'], 'data set')} drawn from "
            "the best model (a parametric bootstrap)."
        )
    if levels := {f"{100 * profile['level']:g}%" for profile in report["profiles"]}:
        text.append(
            f"Intervals are {joined(sorted(levels))} profile-likelihood intervals, "
            "conditional on the model."
        )
    return " ".join(text)
