"""The kernel against AMICI, finite differences and closed forms."""

import math

import numpy as np
import pytest
from odes import PARAMETERS, differences, gradient, model, nominal, source, write
from scipy import linalg
from spellings import RULE, Spelling, rise
from support import PROBLEMS

import boundsel
from boundsel.fitting.priors import KINDS, Prior
from boundsel.ode.crosscheck.judgement import Finding, judge
from boundsel.ode.kernel import sparse_lu, statements
from boundsel.ode.objective.contract import EXACT, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source

NETWORK = """
species A = total, B = 0, C = 0; total = 1; k = 1; km = 1; n = 1
lag = 1; top = 1; dose = 0; kick = 1
A -> B; (0.2 + dose * piecewise(1, time > lag, 0)) * k * A
B -> A; B^n / (km^n + B^n)
B -> C; 50 * B^2
C -> A; 0.7 * C
at C > top && dose > 0, t0 = false: A = A + kick * C
"""
NAMES = {
    "total": 2,
    "k": 1.2,
    "km": 0.6,
    "n": 1.7,
    "lag": 0.4,
    "top": 0.9,
    "kick": 0.3,
    "s": 1.5,
    "sd": 0.2,
}


def network_v1():
    rows = [
        f"{o} {p} {c} {t} {0.3 + t / 9}"
        for o in "ab"
        for p, c in [("rest", "low"), ("rest", "high"), ("_", "high")]
        for t in (0, 0.7, 2, 5)
    ]
    return write(
        "network",
        model(NETWORK),
        parameter=PARAMETERS + "".join(f"\n{p} log10 0.01 100 {x} 1" for p, x in NAMES.items()),
        observable="observableId observableFormula noiseFormula observableTransformation\n"
        "a s*A sd*(1+a) lin\nb 0.1+C/(A+B) sd log10",
        condition="conditionId dose B\nrest 0 _\nlow 1 _\nhigh 4 0.1",
        measurement="observableId preequilibrationConditionId simulationConditionId time "
        "measurement\n" + "\n".join([*rows, "a _ rest inf 2"]),
    )


def network_v2():
    return write(
        "network",
        model(NETWORK),
        version=2,
        parameter="parameterId lowerBound upperBound nominalValue estimate"
        + "".join(f"\n{p} 0.01 100 {x} true" for p, x in NAMES.items()),
        observable="observableId observableFormula noiseFormula noiseDistribution\n"
        "a A+C sd laplace",
        condition="conditionId targetId targetValue\non dose 3*s\noff dose 0\nboost A A+s",
        experiment="experimentId time conditionId\ne -inf off\ne 0 on\ne 1.5 off\n"
        "e 1.5 boost\ne 3 on",
        measurement="observableId experimentId time measurement\n"
        + "\n".join(f"a e {t} {t}" for t in (0, 1, 1.5, 2, 4)),
    )


@pytest.mark.parametrize("network", [network_v1, network_v2])
def test_gradients_across_events_and_pre_equilibration_match_differences(network):
    problem = source(network())
    for theta in nominal(problem) * np.random.default_rng(0).uniform(0.8, 1.2, (4, len(NAMES))):
        assert judge(problem, problem.kernel, theta).finding == Finding.AGREES
        slopes = gradient(problem.kernel, problem, theta)[1]
        assert slopes == pytest.approx(differences(problem, theta), rel=1e-3, abs=1e-3)


def test_a_large_models_tables_and_pieces_give_the_same_numbers(monkeypatch):
    unrolled = source(network_v1())
    wanted = gradient(unrolled.kernel, unrolled, nominal(unrolled))
    monkeypatch.setattr(sparse_lu, "MOST_UNROLLED", 0)
    monkeypatch.setattr(statements, "LONGEST_PIECE", 7)
    problem = source("network")
    assert "solve_by" in problem.equations.code.source
    assert "kept[" in problem.equations.code.source
    value, slopes = gradient(problem.kernel, problem, nominal(problem))
    assert [value, *slopes] == pytest.approx([wanted[0], *wanted[1]], rel=1e-5)


def test_gradients_across_events_and_pre_equilibration_match_amici():
    """AMICI's sensitivities fail in the second network's pre-equilibration."""
    problem = source(network_v1())
    for theta in nominal(problem) * np.random.default_rng(0).uniform(0.8, 1.2, (4, len(NAMES))):
        ours, theirs = (gradient(o, problem, theta) for o in (problem.kernel, problem.stock))
        assert ours[0] == pytest.approx(theirs[0], rel=1e-5)
        assert ours[1] == pytest.approx(theirs[1], rel=1e-3, abs=1e-3)
        problem.stock.bind(np.array([1, 4]), Domain([problem.varied[1], problem.varied[4]]))
        assert problem.stock.evaluate(theta)[1] == pytest.approx(
            ours[1][[1, 4]], rel=1e-3, abs=1e-3
        )


def test_amici_has_a_gradient_by_a_parameter_that_some_condition_lacks():
    problem = Source(boundsel.load(PROBLEMS / "cell-lines"), 0)
    theta = 1.1 * nominal(problem)
    wanted = gradient(problem.kernel, problem, theta)[1]
    for index, parameter in enumerate(problem.varied):
        problem.stock.bind(np.array([index]), Domain([parameter]))
        assert problem.stock.evaluate(theta)[1] == pytest.approx([wanted[index]], rel=1e-3)


@pytest.mark.parametrize("rates", [(1, 1, 1), (0, 2, 0), (1e5, 1e5, 1e-3), (0.3, 1, 2)], ids=str)
def test_a_linear_chain_is_exact_whether_or_not_its_rates_coincide_or_are_stiff(rates):
    text = (
        "species a = 1, b = 0.5, c = 0, x = 0; p = 1; q = 1; r = 1\na -> b; p * a\n"
        "b -> c; q * b\nc -> x; r * c"
    )
    matrix = np.diag([*(-k for k in rates), 0.0]) + np.diag(rates, -1)

    def expected(t):
        return (linalg.expm(matrix * min(t, 1e5)) @ [1, 0.5, 0, 0])[3]

    spelling = Spelling(
        text, expected, table=dict(zip("pqr", rates, strict=True)), times=(0.1, 5, math.inf)
    )
    problem = source(spelling.write("chain", 1))
    assert problem.kernel.predict(nominal(problem))[:, 0] == pytest.approx(
        [*map(expected, spelling.times)], abs=1e-6
    )


@pytest.mark.parametrize(
    ("text", "time", "reason"),
    [
        ("x = 1; x' = gain * x^2", 9, "too short|too many"),
        ("x = 1; x' = gain", math.inf, "no steady state"),
        ("x = 1; y = 0; x' = y; y' = -gain * x", math.inf, "too many steps"),
        ("x = 0; at x < 1, t0 = false: x = 2\nat x > 1: x = 0", 1, "without end"),
    ],
)
def test_a_hopeless_point_fails_with_its_reason(text, time, reason):
    problem = source(Spelling(text, lambda _: 1, times=(time,)).write("problem", 1))
    with pytest.raises(SimulationFailed, match=reason):
        problem.kernel.evaluate(nominal(problem))


@pytest.mark.parametrize("kind", KINDS)
def test_each_prior_is_the_one_that_was_read(kind):
    problem, theta = (
        source(Spelling(RULE + "u = 1", rise).write("problem", 1)),
        np.array([2.2, 0.4]),
    )
    pure = gradient(problem.kernel, problem, theta)
    prior = problem._priors[0] = Prior.checked(kind, [1.5, 3.0][: KINDS[kind][0]], "log10")
    del problem.kernel
    value, slopes = gradient(problem.kernel, problem, theta)
    assert (value - pure[0], (slopes - pure[1])[0]) == pytest.approx(prior.terms(2.2)[:2], abs=1e-9)


@pytest.mark.parametrize("highest", [100, 1.2])
def test_scalings_offsets_and_noise_are_solved_within_their_bounds(highest):
    table = {"s": 0.1, "b": 5, "sd": 7}
    folder = Spelling(
        RULE + "u = 1",
        lambda t: 1.5 * rise(t) + 1 + (t == 2) / 4,
        table=table,
        formula="s*x+b",
        noise="sd",
    ).write("p", 1)
    (folder / "parameter.tsv").write_text(
        (folder / "parameter.tsv").read_text().replace("\t1.0\t0.1", f"\t{highest}\t0.1")
    )
    problem, free = source(folder), np.arange(2, 5)
    problem.kernel.bind(free, Domain(problem.varied[2:]))
    end = problem.kernel.descend(nominal(problem), EXACT._replace(hierarchical=True, iterations=0))
    x, y = np.array([rise(t) for t in (0, 1, 2, 3.5, 6)]), problem.referee.measured
    slope = min(np.polyfit(x, y, 1)[0], highest)
    offset = np.mean(y - slope * x)
    assert end.theta[free] == pytest.approx([slope, offset, np.std(y - slope * x)], rel=1e-3)
    assert problem.kernel.evaluations == 1
