"""One contract for every fitter."""

import json
import math
from dataclasses import replace

import pytest
from support import CASES, PROBLEMS, LeastSquares, random_columns, regression

import boundsel
from boundsel.fitters import registry
from boundsel.fitting.interface import Setup
from boundsel.fitting.records import Key, Origin, Outcome, Request, Start


def logistic():
    columns = random_columns(4, 80)
    return boundsel.load(regression(columns | {"y": (columns["y"] > 0) * 1}, family="logistic"))


KINDS = {
    "linear": lambda: boundsel.load(PROBLEMS / "hald"),
    "logistic": logistic,
    "custom": lambda: LeastSquares(4).problem(),
    "multi-start custom": lambda: LeastSquares(4).problem(exact=False),
    "ode": lambda: boundsel.load(CASES / "plain"),
    "ode by fides": lambda: boundsel.load(CASES / "plain"),
    "unnested ode": lambda: boundsel.load(CASES / "not_nested"),
    "linear ode": lambda: boundsel.load(PROBLEMS / "transfer"),
}


@pytest.fixture(params=KINDS)
def subject(request, monkeypatch):
    monkeypatch.setattr("boundsel.ode.fitter.TURN_SECONDS", math.inf)
    problem = KINDS[request.param]()
    setup = Setup(optimizer="fides" if "fides" in request.param else "auto")
    fitter = registry.build(replace(problem, setup=setup))

    def fit(mask, relaxed=False, numbers=range(4), **options):
        key = Key(mask, relaxed and bool(mask & problem.space.outside))
        starts = tuple(Start(Origin.INDEPENDENT, number) for number in numbers)
        return fitter.fit(Request(key, starts, 0, "test", confirm=True, **options))

    return problem.space, fitter, fit


def test_a_submodel_never_fits_better_than_its_supermodel(subject):
    space, _, fit = subject
    chain = [fit(mask, relaxed=True) for mask in (0, 0b1, 0b101, 0b1101, space.estimable)]
    assert all(result.outcome == Outcome.FITTED and result.converged for result in chain)
    assert all(a.nll >= b.nll - 1e-5 for a, b in zip(chain, chain[1:], strict=False))
    assert chain[-1].nll < chain[0].nll


def test_the_same_request_gives_the_same_fit(subject):
    _, _, fit = subject
    first, _, again = fit(0b11), fit(0b110), fit(0b11)
    assert (first.nll, first.point) == (again.nll, again.point)
    assert min(ending.nll for ending in first.endings) == first.nll


def test_a_multi_start_in_parts_finds_what_the_whole_does(subject):
    _, _, fit = subject
    whole = fit(0b11)
    first = fit(0b11, numbers=range(1))
    rest = fit(0b11, numbers=range(1, 4), best=first.nll)
    assert min(first.nll, rest.nll) == pytest.approx(whole.nll, abs=1e-4)
    assert len(whole.endings) == 1 or (first.endings + rest.endings) == whole.endings


def test_fixed_parameters_are_not_estimated_and_the_description_is_json(subject):
    space, fitter, fit = subject
    result = fit(0b11, scores=True)
    assert not set(result.point) & set(space.fixed(0b11))
    assert all(map(math.isfinite, result.point.values()))
    description = json.loads(json.dumps(fitter.describe(0b11, result.point), allow_nan=False))
    assert set(description["errors"]) == set(result.point)
    if result.scores:
        assert set(result.scores.owner) == set(range(len(space.switches)))
        assert result.scores.hessian.shape == (len(result.scores.gradient),) * 2
