"""What helps where one start takes long."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import CASES, PROBLEMS, records

import boundsel
from boundsel.fitters import registry
from boundsel.fitting.records import Key, Origin, Request, Start
from boundsel.ode.objective.domain import Domain
from boundsel.problem.petab.parameters import Parameter, read_parameter
from boundsel.problem.text.tables import Row
from boundsel.search.branch_and_bound import cover


def test_a_start_that_is_cut_short_has_no_ending_but_a_true_point():
    problem = boundsel.load(CASES / "plain")
    fitter, key = registry.build(problem), Key(problem.space.superset(0), False)
    request = Request(key, (Start(Origin.INDEPENDENT, 0),), 0, "test", confirm=True)
    cut, whole = fitter.fit(replace(request, seconds=0)), fitter.fit(request)
    assert not cut.endings and not cut.converged and whole.nll < cut.nll < math.inf
    assert fitter.value(key, cut.point) == pytest.approx(cut.nll)
    resumed = fitter.fit(replace(request, starts=(Start(Origin.OWN, 1, cut.point),)))
    assert resumed.nll == pytest.approx(whole.nll, abs=1e-3)


def test_slow_starts_give_a_ranking_before_any_multi_start(kernel_only, monkeypatch):
    monkeypatch.setattr(cover, "SEARCH", replace(cover.SEARCH, slow_start=0))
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
