"""What helps where one start takes long."""

import math
from dataclasses import replace

import numpy as np
import pytest
from odes import PARAMETERS, model, source, write
from support import CASES, PROBLEMS, records

import boundsel
from boundsel.fitters import registry
from boundsel.fitting.records import Key, Origin, Request, Start
from boundsel.ode.objective.domain import Domain
from boundsel.problem.petab.parameters import Parameter, read_parameter
from boundsel.problem.text.tables import Row
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.multistart.starts import Planner
from boundsel.space.criteria import Criterion


def test_a_start_that_is_cut_short_has_no_ending_but_a_true_point():
    problem = boundsel.load(CASES / "plain")
    fitter, key = registry.build(problem), Key(problem.space.superset(0), False)
    request = Request(key, (Start(Origin.INDEPENDENT, 0),), 0, "test", confirm=True)
    cut, whole = fitter.fit(replace(request, seconds=0)), fitter.fit(request)
    assert not cut.endings and not cut.converged and whole.nll < cut.nll < math.inf
    assert fitter.value(key, cut.point) == pytest.approx(cut.nll)
    resumed = fitter.fit(replace(request, starts=(Start(Origin.OWN, 1, cut.point),)))
    assert resumed.nll == pytest.approx(whole.nll, abs=1e-3)


def test_there_is_a_ranking_before_any_multi_start(kernel_only):
    result = boundsel.select(PROBLEMS / "small")
    fits = records("boundsel-run")
    early = fits[: next(index for index, fit in enumerate(fits) if fit["confirmed"])]
    assert len({fit["mask"] for fit in early}) > 1
    assert (result.status, result.grade, result.best.id) == ("optimal", "strong", "110")


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("", "2;2.1"),
        ("uniform", "100;120"),
        ("parameterScaleNormal", "2.04;0.01"),
        ("logLaplace", "4.7;0.01"),
    ],
)
def test_half_of_the_starts_follow_an_initialization_prior(kind, arguments):
    row = Row(parameterId="k", parameterScale="log10", lowerBound="1e-9", upperBound="1e9")
    row.update(estimate="1", initializationPriorType=kind, initializationPriorParameters=arguments)
    domain = Domain([Parameter.from_json(read_parameter(row, 1, True).to_json())])
    rng = np.random.default_rng(0)
    assert 80 < sum(99 < domain.draw(rng)[0] < 127 for _ in range(200)) < 120


def growth(times):
    """Logistic growth from a small inoculum, measured without error."""
    values = 1 / (1 + (1e9 - 1) * np.exp(-2 * times))
    return write(
        "growth",
        model("species x = 1e-9; r = 1; x' = r * x * (1 - x)"),
        parameter=f"{PARAMETERS}\nr log10 1 4 1.5 1",
        observable="observableId observableFormula noiseFormula\ny x 0.01",
        condition="conditionId\nc",
        measurement="observableId simulationConditionId time measurement\n"
        + "\n".join(f"y c {t} {y}" for t, y in zip(times, values, strict=True)),
    )


@pytest.mark.parametrize(("count", "kept"), [(100, None), (600, 30)])
def test_dense_times_are_sampled_for_a_start_but_its_end_is_that_of_all(count, kept, kernel_only):
    folder = growth(np.linspace(0.1, 20, count))
    thinned = source(folder).thinned
    assert (thinned and len(thinned.plan.cells)) == kept
    found = boundsel.fit(folder / "petab.yaml", starts=4, workers=1)
    assert found.nll == pytest.approx(count * math.log(0.01 * math.sqrt(2 * math.pi)), abs=1e-3)
    assert found.parameters["r"] == pytest.approx(2, rel=1e-6)


def test_only_a_hard_model_gets_starts_that_hop_and_they_reach_its_optimum_more_often():
    problem = boundsel.load(CASES / "many_optima")
    fitter, key = registry.build(problem), Key(problem.space.superset(0), False)

    def fits(patience):
        starts = (Start(Origin.INDEPENDENT, n, None, patience) for n in range(150))
        return [fitter.fit(Request(key, (start,), 0, "test", confirm=True)) for start in starts]

    def planned(found):
        table = FitTable(Criterion("AIC", problem.space), 0)
        table.replay(found)
        starts = Planner(table, False).plan_starts(key, len(found) + 1)
        return table.rows[0], starts[-1].patience

    plain, patience = planned(fits(0))
    hopping, later = planned(sorted(fits(12), key=lambda fit: fit.nll))  # so it is not hard
    assert hopping.nll <= plain.nll + 1e-3 and hopping.hits > 2 * plain.hits
    assert (plain.hops, hopping.hops >= 150 * 12) == (0, True)
    assert patience > 0 == later
