"""A run spends the starts that its problem needs, and a weak result says so."""

import math
import random

import pytest
from support import CASES, LeastSquares, answer, cli, records

import boundsel


def rugged(share):
    """A start finds what x0 is worth only with this chance, or from a point that has."""
    fitter = LeastSquares(4)

    def fit(model):
        found = (
            model.guess.get("found") if model.guess else random.Random(model.seed).random() < share
        )
        on = tuple(name for name in model.on if found or name != "x0")
        return boundsel.Estimate(
            fitter(boundsel.Candidate(on, (), {}, None, 0)), {"found": float(bool(found))}
        )

    return fitter.problem(fit, exact=False), answer(boundsel.select(fitter.problem(), "truth"))


def test_a_narrow_optimum_gets_the_starts_that_it_needs():
    problem, truth = rugged(0.05)
    for seed in range(10):
        result = boundsel.select(problem, f"run{seed}", seed=seed)
        assert (answer(result), result.grade) == (truth, "strong")
        facts = result.to_dict()["evidence"]
        assert facts["risk"] <= 0.05 and facts["fewest_starts"] > 20
        assert (facts["best_grade"], result.to_dict()["firm_gap"]) == ("strong", 0)


def test_a_weak_result_says_so_names_its_fits_and_resume_strengthens_them():
    problem, truth = rugged(0.04)
    result = boundsel.select(problem, starts=1, seed=1)
    text = " ".join(result.report().split())
    weak = [fit["id"] for fit in result.to_dict()["evidence"]["fits"] if fit["weak"]]
    assert (result.status, result.grade, "Proven" in text) == ("optimal", "weak", False)
    assert text.startswith("Optimal if these fits are")
    assert weak[0] in text and "boundsel resume" in text
    assert "provably" not in text and result.to_dict()["firm_gap"] != 0
    for _ in range(20):
        if (result := boundsel.resume(problem=problem)).grade == "strong":
            break
    assert (answer(result), result.grade) == (truth, "strong")


def test_strict_exits_with_3_on_weak_evidence():
    flags = ("--starts", 1, "--workers", 1)
    assert cli("run", CASES / "many_optima", *flags, "--strict").returncode == 3
    before = len(records("boundsel-run"))
    assert boundsel.Result().status == "optimal"
    assert boundsel.resume(starts=20).grade == "strong"
    assert cli("resume", "--strict").returncode == 0
    assert len(records("boundsel-run")) > before


def test_a_candidate_that_a_nested_fit_beats_is_not_settled():
    """This fitter ignores its guess, so no repair helps."""
    problem = boundsel.custom_problem(
        lambda m: {(): 5.0, ("a",): 9.0}[m.on], ["a"], n_data=9, exact=False
    )
    result = boundsel.select(problem, delta=3, method="brute-force")
    assert (result.status, result.counts["open"]) == ("unresolved", 1)
    assert result.lower_bound is None
    assert "nested model fits better" in result.to_dict()["failures"][0]["reason"]
    assert not boundsel.verify(problem=problem).covered


def test_a_stopped_run_shows_open_models_and_no_wider_gap_than_it_had():
    weights = [1.3 * math.sin(i) ** 2 for i in range(40)]
    problem = boundsel.custom_problem(
        lambda m: -sum(weights[int(name)] for name in m.on), [str(i) for i in range(40)], n_data=99
    )
    shown = []
    result = boundsel.select(problem, max_fits=60, on_progress=shown.append)
    while result.status != "optimal" and len(shown) < 12:
        report = result.to_dict()
        assert report["counts"]["open"] > 0
        assert report["gap"] <= shown[-1].gap + 1e-9
        settled = {s["name"]: s["settled"] for s in report["switches"] if s["settled"]}
        assert all((way == "on") == (weights[int(name)] > 1) for name, way in settled.items())
        result = boundsel.resume(problem=problem, max_fits=60, on_progress=shown.append)


def test_a_follow_up_that_finds_the_problem_more_rugged_leaves_the_result_strong():
    def fit(model):
        """Only `support` looks at the model with `a` alone, whose optimum few starts find."""
        rare = model.on == ("a",) and random.Random(model.seed).random() > 0.1
        return {(): 10.0, ("a",): 9.8, ("b",): 9.9, ("a", "b"): 9.7}[model.on] + 5 * rare

    problem = boundsel.custom_problem(fit, ["a", "b"], n_data=50, exact=False)
    before = boundsel.select(problem).to_dict()["evidence"]
    after = boundsel.support(problem=problem).to_dict()["evidence"]
    assert before["fewest_starts"] < after["fewest_starts"]
    assert before["grade"] == after["grade"] == "strong"


def test_a_thin_bound_that_starts_seldom_reach_gives_way_to_smaller_models():
    """Without `a`, the rest fits just badly enough, and random starts end 0.1 short of that."""
    gain = {"a": 1.03, "b": 0.01, "c": 0.01}

    def fit(model):
        short = model.on == ("b", "c") and model.guess is None
        missed = 0.1 if short else 0
        return boundsel.Estimate(9 - sum(gain[name] for name in model.on) + missed, {"x": 1.0})

    problem = boundsel.custom_problem(fit, list(gain), n_data=50, exact=False)
    result = boundsel.select(problem, criterion="AIC")
    assert (result.best.switches, result.status, result.grade) == (("a",), "optimal", "strong")
    assert result.counts["starts"] < 1000
    assert boundsel.verify(problem=problem, starts=2).passed


def test_a_function_that_is_seen_to_miss_is_no_longer_called_exact():
    def fit(model):
        return {(): 5.0, ("a",): 2.0 if model.guess is not None else 9.0}[model.on]

    problem = boundsel.custom_problem(fit, ["a"], n_data=9)
    assert boundsel.select(problem, delta=20, method="forward").grade == "weak"


def test_a_run_is_not_resumed_with_another_function():
    problems = [
        boundsel.custom_problem(lambda m, k=k: k - 3.0 * len(m.on), ["a"], n_data=9) for k in (5, 9)
    ]
    boundsel.select(problems[0])
    with pytest.raises(boundsel.InputError, match="another fit function"):
        boundsel.resume(problem=problems[1])


def test_a_warm_start_does_not_pass_for_a_fit_whose_random_starts_all_fail():
    def fit(model):
        if model.on == ("b",) and model.guess is None:
            raise boundsel.FitError("the solver gave up")
        return boundsel.Estimate(50 - 6 * ("a" in model.on), {"x": 1.0})

    problem = boundsel.custom_problem(fit, ["a", "b"], n_data=50, exact=False)
    report = boundsel.select(problem).to_dict()
    assert report["evidence"]["grade"] == "weak"
    assert [failure["id"] for failure in report["failures"]] == ["01"]


def test_pruning_keeps_an_optimum_that_only_the_supersets_random_starts_find():
    """Warm starts stay in their basin, and the smallest models have found only the poor one."""

    def fit(model):
        is_lucky = len(model.on) == 8 and random.Random(model.seed).random() < 0.5
        found = bool(model.guess.get("found") if model.guess else is_lucky) and "a" in model.on
        nll = 50 - 3 * ("b" in model.on) - 0.01 * len(model.on) - 20 * found
        return boundsel.Estimate(nll, {"found": float(found)})

    problem = boundsel.custom_problem(fit, list("abcdefgh"), n_data=100, exact=False)
    for seed in range(5):
        boundsel.select(problem, f"run{seed}", seed=seed, criterion="AIC")
        first = next(f for f in records(f"run{seed}") if f["mask"] == "3" and f["nll"] < 30)
        assert first["purpose"] == "descent"
