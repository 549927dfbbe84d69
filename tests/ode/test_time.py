"""Doses, pulses, limits and steady states, and checks that notice when the kernel misses them."""

import json
import math
import time

import numpy as np
import pytest
from odes import differences, gradient, nominal, source
from scipy import integrate
from spellings import RULE, Spelling, rise
from support import CASES

import boundsel
from boundsel.ode import setup
from boundsel.ode.crosscheck import trial
from boundsel.ode.crosscheck.judgement import Finding, Judgement, judge
from boundsel.ode.kernel import binding, generator, tape
from boundsel.ode.model import steady_state
from boundsel.ode.objective.contract import EXACT, End, SimulationFailed
from boundsel.ode.objective.domain import Domain
from conformance import dosing
from conformance.dosing_inputs import SPELLINGS

inf = math.inf


@pytest.fixture(autouse=True)
def _no_floating_point_warnings():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("seed", range(len(SPELLINGS)), ids=list(SPELLINGS))
def test_a_generated_dose_gives_its_closed_form(seed):
    assert dosing.outcome(dosing.draw(seed)) == dosing.RIGHT


def fills(t):
    return min(rise(t), 3)


LIMITS = {
    "fills up to a limit": Spelling(
        "x = 0; top = 9; x' = piecewise(gain, x < top, 0) - decay * x", fills, table={"top": 3}
    ),
    "a comparison as a factor": Spelling(
        "x = 0; top = 9; x' = gain * (top >= x) - decay * x", fills, table={"top": 3}
    ),
    "leaves its limit": Spelling(
        "x = 0; x' = decay * time - piecewise(gain, x > 0, 0)", lambda t: max(t - 4, 0) ** 2 / 4
    ),
    "follows a moving limit": Spelling(
        "x = 0; x' = piecewise(gain, x < 1 + decay * time, -gain)", lambda t: min(2 * t, 1 + t / 2)
    ),
    "two limits at once": Spelling(
        "x = 1; y = 2; x' = decay - piecewise(gain, x > 0, 0); y' = 1 - piecewise(gain, y > 0, 0)",
        lambda t: max(1 - 1.5 * t, 0) + max(2 - t, 0),
        formula="x+y",
        times=(0.5, 1, 3),
    ),
    "a branch that is undefined elsewhere": Spelling(
        "x = 1; y = 0; x' = -decay; y' = piecewise(gain * sqrt(x), x > 0, 0)",
        lambda t: 8 / 3 * (1 - max(1 - t / 2, 0) ** 1.5),
        formula="y",
        times=(1, 3),
    ),
    "a law that holds only for some parameters": Spelling(
        "x = 1; y = 1; thr = 9; leak := gain * max(0.2 - thr, 0) * x\n"
        "x' = decay * y - x - leak; y' = x - decay * y",
        lambda t: 0.0,
        table={"thr": 0.1},
        times=(inf,),
    ),
    "a very slow approach": Spelling(
        "x = 0; x' = 1e-13 * (gain - decay * x^2)", lambda t: 2.0, times=(inf,)
    ),
    "a fast wave behind a closed window": Spelling(
        RULE + "u := 1 + sin(1e7 * time) * ((time > 0) - (time > -1))", rise
    ),
    "a catalyst of huge fluxes": Spelling(
        "species x = 0, e = 1, a = 1e13, b = 0; a + e -> b + e; 7 * a * e\n"
        "b + e -> a + e; 3 * b * e; -> e; gain; e -> ; gain * e; -> x; gain * e; x -> ; decay * x",
        rise,
    ),
    "a jump in an observable": Spelling(
        RULE + "u = 1",
        lambda t: (t > 0.25) + rise(t),
        formula="x+piecewise(1,time/0.1>=3,0)",
        times=(0.2, 0.3, 0.7),
    ),
}


@pytest.mark.parametrize("name", LIMITS)
def test_limits_and_steady_states_give_their_closed_forms(name):
    spelling = LIMITS[name]
    problem = source(spelling.write("problem", 1))
    theta, wanted = nominal(problem), [spelling.expected(t) for t in spelling.times]
    assert problem.kernel.predict(theta)[:, 0] == pytest.approx(wanted, rel=1e-5, abs=1e-6)
    assert judge(problem, problem.kernel, theta).finding == Finding.AGREES
    slopes = gradient(problem.kernel, problem, theta)[1]
    assert slopes == pytest.approx(differences(problem, theta), rel=2e-3, abs=2e-3)


def test_a_system_at_rest_has_the_right_gradient():
    text = "x = 1; a = 9; x' = (1 - x^2) / 2 + a * sin(time)"
    problem = source(Spelling(text, lambda t: 0.0, table={"a": 0}, times=(40,)).write("p", 1))
    response = integrate.quad(lambda s: math.exp(s - 40) * math.sin(s), 0, 40)[0]
    slope = gradient(problem.kernel, problem, nominal(problem))[1][-1]
    assert slope == pytest.approx(0.99 / 0.01 * response, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "moment", "reason"),
    [
        ("x = 0; y = 1; y' = -gain; x' = sqrt(y)", 2, "root of a negative number"),
        ("x = 0; x' = (decay - gain)^1.5", 1, "not finite"),
        ("x = 0; waste = 0; waste' = gain; x' = waste - x", inf, "does not settle"),
    ],
)
def test_a_point_without_a_solution_says_why(text, moment, reason):
    problem = source(Spelling(text, lambda _: 1, times=(moment,)).write("problem", 1))
    with pytest.raises(SimulationFailed, match=reason):
        problem.kernel.evaluate(nominal(problem))


def test_a_descent_that_ends_against_failing_points_has_not_converged():
    text = "x = 0; x' = gain + 1e-9 * sqrt(2.5 - gain)"
    problem = source(Spelling(text, lambda t: 5 * t).write("problem", 1))
    problem.kernel.bind(np.arange(1), Domain(problem.varied[:1]))
    end = problem.kernel.descend(nominal(problem), EXACT)
    assert (end.theta[0], end.end) == (pytest.approx(2.5, abs=0.01), End.BLOCKED)


def test_check_names_what_never_settles_and_what_the_referee_found(kernel_only):
    facts = boundsel.check(CASES / "sink_preeq")
    assert any("no steady state of waste" in text for text in facts["warnings"])
    assert facts["referee"].startswith("libRoadRunner agrees at")


def test_a_failed_compilation_is_tried_again(kernel_only, monkeypatch, tmp_path):
    folder = Spelling(RULE + f"u = {time.time()}", rise).write("problem", 1)
    with monkeypatch.context() as patch, pytest.raises(boundsel.InputError, match="compiler"):
        patch.setattr(generator.Generator, "source", "no C++")
        boundsel.check(folder / "petab.yaml")
    assert boundsel.check(folder / "petab.yaml")["fast_paths"]


def see_no_pulse(monkeypatch):
    monkeypatch.setattr(tape.Tape, "_curved", lambda *_: False)


def see_no_jump(monkeypatch):
    monkeypatch.setattr(generator, "with_sides", lambda system: (system, []))


def measure_early(monkeypatch):
    packed = binding._packed

    def early(plan, *others):
        for cell in plan.cells:
            object.__setattr__(cell, "time", cell.time * (1 - 1e-10))
        return packed(plan, *others)

    monkeypatch.setattr(binding, "_packed", early)


def await_all(monkeypatch):
    def everything(plan):
        return [list(range(len(plan.system.states))) for _ in plan.stages]

    monkeypatch.setattr(binding, "awaited_states", everything)


def await_nothing(monkeypatch):
    monkeypatch.setattr(binding, "awaited_states", lambda plan: [[] for _ in plan.stages])


def invent_a_law(monkeypatch):
    def laws(plan, *_):
        return [steady_state.Law(0, [1.0] * len(plan.system.states))]

    monkeypatch.setattr(binding, "conservation_laws", laws)


@pytest.mark.parametrize(
    ("case", "plant"),
    [
        ("short_pulse", see_no_pulse),
        *((case, see_no_jump) for case in ("short_window", "repeat_dose")),
        *((case, see_no_jump) for case in ("time_equal", "zero_order", "runs_dry")),
        ("sample_at_dose", measure_early),
        ("sink_preeq", await_all),
        ("dimer_and_pool", await_nothing),
        ("mixed_preeq", invent_a_law),
    ],
)
def test_with_a_fault_planted_in_the_kernel_a_run_is_refused(case, plant, kernel_only, monkeypatch):
    monkeypatch.setattr(setup, "code_version", lambda: f"planted {time.time()}")
    plant(monkeypatch)
    with pytest.raises(boundsel.InputError, match="libRoadRunner, disagrees"):
        boundsel.select(CASES / case)


def test_amici_is_not_dropped_unless_it_is_shown_to_be_wrong(monkeypatch):
    """The kernel is at fault, and the referee cannot say."""
    monkeypatch.setattr(setup, "code_version", lambda: f"planted {time.time()}")
    see_no_jump(monkeypatch)
    unchecked = Judgement(Finding.UNCHECKED, "left out in this test")
    monkeypatch.setattr(trial, "judge", lambda *_: unchecked)
    monkeypatch.setattr("boundsel.ode.crosscheck.judgement.judge", lambda *_: unchecked)
    with pytest.raises(boundsel.InputError, match="AMICI disagrees"):
        boundsel.check(CASES / "washout")


def test_amici_takes_over_from_a_kernel_that_is_shown_to_be_wrong(monkeypatch):
    monkeypatch.setattr(setup, "code_version", lambda: f"planted {time.time()}")
    see_no_jump(monkeypatch)
    expected = json.loads((CASES / "washout" / "expected.json").read_text())["plausible"][0]
    report = boundsel.select(CASES / "washout", starts=3).to_dict()
    assert report["best"]["value"] == pytest.approx(expected["value"], abs=2e-3)
    assert not report["fast_paths"]
