"""ODE problems from end to end."""

import json
import math
import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest
from odes import differences, gradient, sbml, source, write
from scipy import optimize, stats
from support import CASES, PROBLEMS, answer, cli, edit, launch, records

import boundsel
from boundsel.errors import Unavailable
from boundsel.ode import setup
from boundsel.ode.amici.compiler import model_folder
from boundsel.ode.kernel import binding
from boundsel.ode.objective.contract import SimulationFailed
from boundsel.search import allocation

TRANSFER = ("ro_B", "ro_C", "mu_AB", "mu_BC", "mu_BD")


@pytest.mark.parametrize("case", sorted(path.name for path in CASES.iterdir()))
def test_cases_with_known_answers(case, kernel_only):
    expected = json.loads((CASES / case / "expected.json").read_text())
    result = boundsel.select(CASES / case, delta=expected["delta"], workers=1)
    assert result.status == "optimal"
    assert result.grade != "weak"
    assert not [text for text in result.to_dict()["warnings"] if "referee" in text]
    if "best_known" in expected:
        assert result.best.value == pytest.approx(expected["best_known"], abs=2e-3)
        return
    wanted = {frozenset(model["switches"]): model["value"] for model in expected["plausible"]}
    assert {frozenset(m.switches): m.value for m in result.plausible} == pytest.approx(
        wanted, abs=2e-3
    )


def test_transfer_is_proven_and_verified():
    result = boundsel.select(PROBLEMS / "transfer")
    assert answer(result) == {TRANSFER: 341.19}
    assert result.counts["fitted"] <= 36
    facts = result.to_dict()["evidence"]
    assert [facts["referee_nll"], facts["stock_nll"]] == pytest.approx(
        [result.best.nll] * 2, abs=1e-3
    )
    assert boundsel.verify(starts=5, sample=3).passed


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"method": "backward", "bound": False}, 137),
        ({"method": "backward"}, 80),
        ({"local": ["backward"]}, 80),
        ({"local": ["famos", "backward"]}, 300),
    ],
)
def test_transfer_by_the_papers_methods(options, most):
    result = boundsel.select(PROBLEMS / "transfer", starts=4, **options)
    assert result.best.switches == TRANSFER
    assert result.counts["fitted"] <= most


def test_the_small_problems_data_come_from_its_script():
    scope = {"__name__": "script"}
    exec((PROBLEMS / "small" / "make_data.py").read_text(), scope)
    assert scope["measurements"]() == (PROBLEMS / "small" / "measurements.tsv").read_text()


TIMES, DATA = [0.5, 1, 2, 4, 4], [1.9, 1.45, 1.2, 0.95, 1.1]


def chain(noise="normal", prior="_ _"):
    """Linear, with pre-equilibration, a reset, overrides per time point and awkward IDs."""
    rows = [f"y rest go {t} {m} {1 + t / 100} sigma" for t, m in zip(TIMES, DATA, strict=True)]
    rows.append("w rest go inf 1.0 _ _")
    return write(
        "chain",
        sbml({"x": "k * load - loss * x", "new": "p * x - new"}, {}, ["k", "load", "loss", "p"])
        .replace("load", "lambda")
        .replace("loss", "gamma"),
        "switches: {k: 0, gamma: [0.5, 2], p: 1}",
        parameter=f"""
            parameterId parameterScale lowerBound upperBound nominalValue estimate objectivePriorType objectivePriorParameters
            k log10 0.01 100 1 1 _ _
            gamma log10 0.01 100 1.5 1 {prior}
            p lin 0 5 1 1 _ _
            sigma log10 0.001 10 0.1 1 _ _""",  # noqa: E501
        observable=f"""
            observableId observableFormula noiseFormula observableTransformation noiseDistribution
            y observableParameter1_y*x noiseParameter1_y log {noise}
            w new 0.2 lin normal""",
        condition="conditionId lambda new\nrest 3 _\ngo 1 0.5",
        measurement="observableId preequilibrationConditionId simulationConditionId time "
        "measurement observableParameters noiseParameters\n" + "\n".join(rows),
    )


def chain_nll(k, gamma, p, sigma, density=stats.norm):
    t = np.array(TIMES)
    predicted = (1 + t / 100) * k / gamma * (1 + 2 * np.exp(-gamma * t))
    logged = density.logpdf(np.log(DATA), np.log(predicted), sigma) - np.log(DATA)
    return -logged.sum() - stats.norm.logpdf(1.0, p * k / gamma, 0.2)


def test_both_simulators_give_the_exact_value_and_gradient():
    problem = source(chain())
    for theta in np.random.default_rng(0).uniform(0.3, 3, (3, 4)):
        exact = optimize.approx_fprime(theta, lambda x: chain_nll(*x), 1e-7)
        for objective in (problem.kernel, problem.stock):
            value, slopes = gradient(objective, problem, theta)
            assert value == pytest.approx(chain_nll(*theta), rel=1e-5)
            assert slopes == pytest.approx(exact, rel=1e-3, abs=1e-3)
        assert differences(problem, theta) == pytest.approx(exact, rel=1e-3, abs=1e-3)


def test_a_model_with_zero_likelihood_is_recognised():
    result = boundsel.select(chain(), delta=1000, workers=1, starts=5)
    assert (result.status, result.counts["failed"]) == ("optimal", 0)
    assert len(result.plausible) == 6
    assert all("k" in model.switches for model in result.plausible)
    assert "always zero" in result.explain("gamma,p")


def test_laplace_noise_and_priors():
    folder = chain("laplace", "parameterScaleNormal 0;0.5")
    result = boundsel.select(folder, criterion="BIC", delta=1000, workers=1)
    model = next(model for model in result.plausible if model.id == "111")

    def cost(x):
        return chain_nll(*np.exp(x), stats.laplace) - stats.norm.logpdf(x[1] / math.log(10), 0, 0.5)

    found = np.log([model.parameters[name] for name in ("k", "gamma", "p", "sigma")])
    assert model.nll == pytest.approx(cost(found), abs=1e-4)
    assert model.nll <= optimize.minimize(cost, found + 0.05, method="Nelder-Mead").fun + 1e-3
    assert model.value == pytest.approx(2 * model.nll + 4 * math.log(6 + 1))
    pure = boundsel.check(folder, ignore_priors=True)
    assert pure["n_data"] == 6
    assert pure["nominal_nll"] == pytest.approx(chain_nll(1, 1.5, 1, 0.1, stats.laplace), abs=1e-4)


def spoil_kernel(monkeypatch, method, change):
    real = getattr(binding.Kernel, method)
    monkeypatch.setattr(binding.Kernel, method, lambda *a, **k: change(real(*a, **k)))


@pytest.mark.parametrize(
    "fault", ["no build", "wrong values", "wrong gradient", "wrong at the optimum"]
)
def test_amici_takes_over_from_a_faulty_kernel_and_the_report_says_why(fault, plain, monkeypatch):
    edit(plain / "problem.yaml", "switches:", "rules: [{max_switches: 1}]\nswitches:")
    right = answer(boundsel.select(plain, "right"))
    if fault != "wrong at the optimum":
        real = setup.code_version()
        monkeypatch.setattr(setup, "code_version", lambda: fault + real)
    if fault == "no build":

        def refuse(_source):
            raise Unavailable("the C++ compiler failed")

        monkeypatch.setattr(setup, "model_library", refuse)
    elif fault == "wrong gradient":
        spoil_kernel(monkeypatch, "evaluate", lambda terms: (terms[0], 2 * terms[1], terms[2]))
    else:
        spoil_kernel(monkeypatch, "predict", lambda table: table * [1.1, 1])
    monkeypatch.setattr(allocation, "SEARCH", replace(allocation.SEARCH, most_rounds=1))
    result = boundsel.select(plain, "wrong", starts=1, method="forward")
    report = result.to_dict()
    assert (answer(result), report["fast_paths"]) == (right, [])
    reason = {"no build": "compiler failed", "wrong gradient": "gradient by"}.get(fault, "disagree")
    assert any(reason in warning for warning in report["warnings"])


def test_resume_drops_the_fits_of_a_kernel_that_a_later_check_has_set_aside(plain, monkeypatch):
    boundsel.select(plain, max_fits=1, starts=1, method="forward")
    real = setup.code_version()
    monkeypatch.setattr(setup, "code_version", lambda: "later" + real)
    spoil_kernel(monkeypatch, "evaluate", lambda terms: (terms[0], 2 * terms[1], terms[2]))
    monkeypatch.setattr(allocation, "SEARCH", replace(allocation.SEARCH, most_rounds=1))
    boundsel.check(plain)
    messages = []
    boundsel.resume(max_fits=1, on_message=messages.append)
    assert any("has since been set aside" in text for text in messages)


def test_a_best_model_is_shown_before_amici_is_built_and_the_verdict_waits(plain, monkeypatch):
    shown, build, version = threading.Event(), setup.compile_model, setup.code_version()
    monkeypatch.setattr(setup, "code_version", lambda: f"{plain}{version}")
    order = []

    def held_back(model):
        order.append("best model" if shown.wait(120) else "nothing")
        return build(model)

    def watch(progress):
        if progress.value is not None:
            shown.set()

    monkeypatch.setattr(setup, "compile_model", held_back)
    evidence = boundsel.select(plain, on_progress=watch).to_dict()["evidence"]
    assert (order, evidence["stock_nll"] is None) == (["best model"], False)


def test_fides_has_the_last_word_and_the_search_goes_on_from_it(plain, monkeypatch):
    right = answer(boundsel.select(plain, "right"))
    descend, stunted = binding.Kernel.descend, []

    def timid(self, theta, options):
        """Ends every descent short of the optimum, until stock pyPESTO has been loaded."""
        end = descend(self, theta, options)
        if stunted and stunted[-1]:
            return end
        theta = np.where(end.theta == theta, theta, end.theta * 1.004)
        return end._replace(nll=self.evaluate(theta)[0], theta=theta)

    from boundsel.ode.amici.stock import Stock

    stock_descend = Stock.descend
    monkeypatch.setattr(binding.Kernel, "descend", timid)
    monkeypatch.setattr(Stock, "descend", lambda *a: stunted.append(True) or stock_descend(*a))
    result = boundsel.select(plain)
    assert answer(result) == right
    assert "last word" in [record["purpose"] for record in records("boundsel-run")]


def test_petab_v2_with_a_bistable_steady_state_compiled_by_two_runs_at_once(tmp_path, monkeypatch):
    """From 1.2 the state rises to 3, although Newton's method would find the unstable root 1."""
    folder = write(
        "bistable",
        sbml({"x": "r * x * (x - 1) * (top - x) + feed"}, {"x": 0.1}, ["r", "top", "feed"]),
        "switches: {top: 2, feed: 0}\nscales: {feed: lin}",
        version=2,
        parameter="""
            parameterId lowerBound upperBound nominalValue estimate
            top 1.5 1000 3 true
            feed 0.0001 1 0.0001 true
            r _ _ 1 false""",
        observable="observableId observableFormula noiseFormula\nlevel x 0.1",
        condition="conditionId targetId targetValue\nhigh x 1.2",
        experiment="experimentId time conditionId\nup 0 high",
        measurement="""
            observableId experimentId time measurement
            level up inf 2.95
            level up inf 3.05""",
    )
    scales = [p["scale"] for p in boundsel.load(folder).details.petab[0]["parameters"]]
    assert scales[:2] == ["log10", "lin"]
    (tmp_path / "empty cache").mkdir()
    shutil.copy(binding.core_library(), tmp_path / "empty cache")
    monkeypatch.setenv("BOUNDSEL_CACHE", str(tmp_path / "empty cache"))
    runs = [launch("run", folder, "--out", out, "--starts", 3, "--workers", 1) for out in "ab"]
    for run, out in zip(runs, "ab", strict=True):
        assert run.wait(400) == 0, run.stderr.read()
        best = boundsel.Result(out).best
        assert best.switches == ("top",)
        assert best.parameters["top"] == pytest.approx(3, abs=1e-3)
    assert len([path for path in (tmp_path / "empty cache").iterdir() if path.is_dir()]) == 1


def test_an_edited_model_is_never_served_from_the_cache(plain):
    def folder():
        return model_folder(source(plain).equations.staged.order)

    first = folder()
    edit(plain / "measurements.tsv", "0.8985", "0.9")
    assert folder() == first
    edit(plain / "model.xml", "<cos/>", "<sin/>")
    second = folder()
    edit(plain / "observables.tsv", "\tx\t", "\t2*x\t")
    assert len({first, second, folder()}) == 3


def test_edited_data_are_never_served_from_the_cache(plain):
    before = boundsel.check(plain)["nominal_nll"]
    edit(plain / "measurements.tsv", "0.8985", "5")
    assert boundsel.check(plain)["nominal_nll"] > before + 100


def test_a_simulation_by_amici_hits_its_time_limit(plain, monkeypatch):
    monkeypatch.setattr("boundsel.ode.amici.stock.SIMULATION_SECONDS", 1e-9)
    edit(plain / "measurements.tsv", "\t0.5\t", "\t500\t")
    with pytest.raises(SimulationFailed):
        source(plain).stock.evaluate(np.ones(5))


def test_a_missing_compiler_is_named_before_any_long_step(plain, tmp_path, monkeypatch):
    monkeypatch.setenv("BOUNDSEL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    done = cli("run", plain)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "C++ compiler" in done.stderr
    assert not (tmp_path / "boundsel-run").exists()


def test_init_leaves_out_noise_parameters_and_its_spec_runs():
    folder = shutil.copytree(PROBLEMS / "small", "small")
    spec = boundsel.write_spec(f"{folder}/petab.yaml")
    facts = boundsel.check(f"{folder}/petab.yaml")
    assert (facts["switches"], facts["n_base"]) == (["inflow", "conversion", "degradation"], 1)
    assert boundsel.select(spec, workers=1, starts=5).best.switches == ("inflow", "conversion")
    other = boundsel.load(
        boundsel.write_spec(f"{folder}/petab.yaml", "b.yaml", match=["*ion"], fixed=0.5)
    )
    assert other.space.fixed(0) == {"conversion": 0.5, "degradation": 0.5}
    with pytest.raises(boundsel.InputError, match="exists already"):
        boundsel.write_spec(f"{folder}/petab.yaml")
