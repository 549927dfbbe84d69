"""Does the best model fit? Its residuals, and the tests that the problem allows on them.

The tests share one chance of a false alarm. Fitting makes neighbouring residuals differ in sign
more often than chance would, so the test of runs errs on the side of no alarm.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

Json = dict[str, Any]
FALSE_ALARMS = 0.05
FEWEST_NEIGHBOURS = 6  # pairs of residuals; fewer can show no run
_BASES = {"log": 1.0, "log10": math.log(10)}


def standardised(series: Json) -> list[float]:
    """Measurement minus prediction, in noise levels."""
    rows = zip(series["observed"], series["predicted"], series["noise"], strict=True)
    base = _BASES.get(series["transformation"])
    return [(math.log(y / f) / base if base else y - f) / noise for y, f, noise in rows]


def residuals(all_series: Sequence[Json]) -> list[Json]:
    """Of an ODE model. A time of None is the steady state."""
    keys = ("time", "observed", "predicted", "noise")
    return [
        {"observable": series["observable"], "condition": series["condition"]}
        | dict(zip((*keys, "residual"), row, strict=True))
        for series in all_series
        if "noise" in series
        for row in zip(*(series[key] for key in keys), standardised(series), strict=True)
    ]


def adequacy(all_series: Sequence[Json], n_estimated: int) -> Json:
    courses = [(series, _by_time(series)) for series in all_series if "noise" in series]
    tests = list(_tests(courses, n_estimated))
    if not tests:
        return {"verdict": "untested", "tests": [], "worst": None}
    if min(test["p"] for test in tests) >= FALSE_ALARMS / len(tests):
        return {"verdict": "no misfit found", "tests": tests, "worst": None}
    worst, _ = max(courses, key=lambda c: sum(len(g) * fmean(g) ** 2 - 1 for g in c[1]))
    place = {key: worst[key] for key in ("observable", "condition")}
    return {"verdict": "misfit", "tests": tests, "worst": place}


def _by_time(series: Json) -> list[list[float]]:
    """The residuals of replicates together."""
    groups: dict[tuple[float, float], list[float]] = defaultdict(list)
    for time, f, z in zip(series["time"], series["predicted"], standardised(series), strict=True):
        groups[math.inf if time is None else time, f].append(z)
    return [groups[key] for key in sorted(groups)]


def _tests(courses: Sequence[tuple[Json, list[list[float]]]], n_estimated: int) -> Iterator[Json]:
    if not courses:
        return
    from scipy import special

    gaussian = [(s, groups) for s, groups in courses if s.get("distribution") == "normal"]
    known = [z for series, groups in gaussian if series["noise_known"] for g in groups for z in g]
    if (freedom := len(known) - n_estimated) > 0:
        squares = sum(z * z for z in known)
        p = float(special.chdtrc(freedom, squares))
        yield {"name": "chi-squared", "p": p, "statistic": squares, "freedom": [freedom]}
    replicates = [group for _, groups in gaussian for group in groups]
    scatter = sum((z - fmean(group)) ** 2 for group in replicates for z in group)
    noise_parameters = {name for series, _ in gaussian for name in series["noise_parameters"]}
    within = sum(map(len, replicates)) - len(replicates)
    between = len(replicates) - n_estimated + len(noise_parameters)
    if scatter > 1e-9 and within > 1 and between > 0:
        ratio = sum(len(g) * fmean(g) ** 2 for g in replicates) / between / (scatter / within)
        p = float(special.fdtrc(between, within, ratio))
        yield {"name": "lack of fit", "p": p, "statistic": ratio, "freedom": [between, within]}
    # A residual at the level of rounding has no sign.
    means = ([m for g in groups if abs(m := fmean(g)) > 1e-4] for _, groups in courses)
    neighbours = [a * b for course in means for a, b in pairwise(course)]
    if len(neighbours) >= FEWEST_NEIGHBOURS:
        changes = sum(product < 0 for product in neighbours)
        p = float(special.bdtr(changes, len(neighbours), 0.5))
        yield {"name": "runs", "p": p, "statistic": changes, "freedom": [len(neighbours)]}
