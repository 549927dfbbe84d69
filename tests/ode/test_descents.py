"""One descent, and one repair, on likelihoods whose shape is known."""

import math

import numpy as np
import pytest
from odes import PARAMETERS, model, source, write

import boundsel
from boundsel.fitters import registry
from boundsel.fitting.records import Ending, Fit, Key, Origin, Outcome, Request, Start
from boundsel.ode.objective.contract import EXACT
from boundsel.ode.objective.domain import Domain
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.context import request_for
from boundsel.search.multistart.starts import Planner
from boundsel.space.criteria import Criterion


def readings(*rows, spec="", noise="normal"):
    """Of the parameters a, b, c and d. Each row has a formula, its noise and its measurement."""
    return write(
        "problem",
        model("species x = 1; x' = -x; a = 1; b = 1; c = 1; d = 1"),
        spec,
        parameter=PARAMETERS + "".join(f"\n{name} log10 1e-6 1e6 1 1" for name in "abcd"),
        observable="observableId observableFormula noiseFormula noiseDistribution\n"
        + "\n".join(f"y{i} {formula} {sd} {noise}" for i, (formula, sd, _) in enumerate(rows)),
        condition="conditionId\nonly",
        measurement="observableId simulationConditionId time measurement\n"
        + "\n".join(f"y{i} only 0 {value}" for i, (*_, value) in enumerate(rows)),
    )


def test_a_descent_follows_a_narrow_valley_of_a_sum_and_a_product():
    problem = source(
        readings(("a+b", 1e-4, 2), ("c*d", 1e-4, 1), ("log(a*c)", 1, 0), ("log(d)", 1, 6))
    )
    problem.kernel.bind(np.arange(4), Domain(problem.varied))
    end = problem.kernel.descend(np.array([1e-3, 1.999, 1e3, 1e-3]), EXACT)
    assert end.converged
    assert end.theta[0] == pytest.approx(2, abs=1e-3)
    assert math.log(end.theta[3]) == pytest.approx((6 + math.log(2)) / 2, abs=0.01)
    assert problem.kernel.evaluations < 60


def test_a_repair_reaches_a_nested_fit_that_is_only_slightly_better(kernel_only):
    rows = [("a", 1, 1), ("b", 1, 1), ("c", 1, 1), ("d", 1, 0)]
    problem = boundsel.load(readings(*rows, spec="switches: {d: 0}"))
    fitter, table = registry.build(problem), FitTable(Criterion("AIC", problem.space), 0)
    large, point = Key(1, True), {"a": 1.0, "b": 1.0, "c": 1.0}
    for key, own in [(large, point | {"d": 0.07}), (Key(0, False), point)]:
        nll = fitter.value(key, own)
        table.add(Fit(key, Outcome.FITTED, nll, own, (Ending(Origin.OWN, 1, nll),), True, True))
    assert large in table.contradicted
    starts = Planner(table, False).plan_starts(large, 1)
    table.add(fitter.fit(request_for(table, 0, large, starts, "repair", confirm=True)))
    assert not table.contradicted


@pytest.mark.parametrize("backend", ["kernel", "stock"])
def test_a_pull_moves_a_fit_along_its_valley(backend):
    """The data fix a * b alone, so the fit ends where that valley is nearest to the target."""
    problem = source(readings(("log(a*b)", 0.01, 0), ("c", 0.01, 1), ("d", 0.01, 1)))
    objective = getattr(problem, backend)
    objective.bind(np.arange(4), Domain(problem.varied))
    end = objective.descend(np.ones(4), EXACT._replace(pull=0.1, towards=np.exp([6.0, 2, 0, 0])))
    assert np.log(end.theta) == pytest.approx([2, -2, 0, 0], abs=0.01)


def test_a_start_that_ends_on_laplace_kinks_counts_as_reaching_the_optimum(kernel_only):
    rows = [(name, 1, 1) for name in "abcd"]
    fitter = registry.build(
        boundsel.load(readings(*rows, spec="switches: {d: 0}", noise="laplace"))
    )
    best, starts = 4 * math.log(2), (Start(Origin.INDEPENDENT, 0),)
    fit = fitter.fit(Request(Key(1, False), starts, 0, "bound", confirm=True, best=best))
    assert fit.endings[0].nll == pytest.approx(best, abs=0.01)
