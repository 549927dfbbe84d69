"""The likelihood is the one that the files define, and the referee notices when it is not."""

import json
import shutil
import time

import libsbml
import numpy as np
import pytest
from odes import PARAMETERS, differences, gradient, model, nominal, source, write
from spellings import RULE, SPELLINGS, Spelling, rise
from support import CASES, cli, edit, records

import boundsel
from boundsel.errors import Unavailable
from boundsel.ode import setup
from boundsel.ode.amici import staging
from boundsel.ode.crosscheck.judgement import Finding, judge
from boundsel.ode.kernel import binding, generator
from boundsel.ode.model import experiments, quantities, translate
from boundsel.ode.symbolic.derivatives import derivatives
from boundsel.problem.petab import sbml

FORMS = [(name, version) for name, spelling in SPELLINGS.items() for version in spelling.versions]


@pytest.fixture(autouse=True)
def _no_floating_point_warnings():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize(("name", "version"), FORMS)
def test_each_spelling_gives_its_closed_form(name, version):
    spelling = SPELLINGS[name]
    wanted = np.array([(y := spelling.expected(t), spelling.sigma(t, y)) for t in spelling.times])
    for estimate in (False, True)[version - 1 :]:
        problem = source(spelling.write(f"problem-{estimate}", version, estimate))
        theta = nominal(problem)
        assert problem.kernel.predict(theta) == pytest.approx(
            wanted, rel=1e-5, abs=0 if spelling.log else 1e-7
        )
        assert judge(problem, problem.kernel, theta).finding == Finding.AGREES
    theta *= np.random.default_rng(0).uniform(0.95, 1.05, len(theta))
    slopes = gradient(problem.kernel, problem, theta)[1]
    assert slopes == pytest.approx(
        differences(problem, theta), rel=2e-3, abs=1e-4 * np.abs(slopes).max() + 1e-4
    )


def test_a_layout_and_submodels_from_another_file_are_read(tmp_path, kernel_only):
    plain = Spelling(RULE + "u = 1", rise).write("plain", 1)
    folder = shutil.copytree(plain, tmp_path / "nested")
    (folder / "model.xml").rename(folder / "part.xml")
    document = libsbml.SBMLDocument(libsbml.SBMLNamespaces(3, 2, "comp", 1))
    document.enablePackage(libsbml.LayoutExtension.getXmlnsL3V1V1(), "layout", True)
    document.setPackageRequired("comp", True), document.setPackageRequired("layout", False)
    outer = document.createModel()
    outer.getPlugin("layout").createLayout().setId("picture")
    external = document.getPlugin("comp").createExternalModelDefinition()
    external.setId("part"), external.setSource("part.xml")
    submodel = outer.getPlugin("comp").createSubmodel()
    submodel.setId("a"), submodel.setModelRef("part")
    libsbml.writeSBMLToFile(document, str(folder / "model.xml"))
    for table, old in [("observable", "\tx"), ("parameter", "\ngain"), ("parameter", "\ndecay")]:
        edit(folder / f"{table}.tsv", old, f"{old[0]}a__{old[1:]}")
    values = [boundsel.check(f / "petab.yaml")["nominal_nll"] for f in (plain, folder)]
    assert values[1] == pytest.approx(values[0])


def test_algebraic_rules_are_solved_and_the_report_says_that_the_referee_could_not_check(
    kernel_only,
):
    folder = Spelling(RULE + "var u = 3, w = 1; 0 = u^3 + u - 2 * w\n0 = w - gain / 2", rise).write(
        "p", 1
    )
    problem = source(folder)
    assert problem.kernel.predict(nominal(problem))[:, 0] == pytest.approx(
        [rise(t) for t in (0, 1, 2, 3.5, 6)]
    )
    edit(folder / "problem.yaml", "petab.yaml", "petab.yaml\nswitches: {decay: 0}")
    assert any(
        "referee could not check" in text for text in boundsel.select(folder).to_dict()["warnings"]
    )


def without_kernel(monkeypatch):
    def refuse(_source):
        raise Unavailable("left out in this test")

    monkeypatch.setattr(setup, "model_library", refuse)


def ignore_events(monkeypatch):
    monkeypatch.setattr(translate, "_events", lambda _: [])


def prefer_assignments(monkeypatch):
    default = quantities.Quantities._default

    def assigned_first(self, name):
        formula = self._initialised.get(name)
        return default(self, name) if formula is None else self.math(formula, self.initial)

    monkeypatch.setattr(quantities.Quantities, "_default", assigned_first)


def skip_settling(monkeypatch):
    periods = experiments._periods
    monkeypatch.setattr(experiments, "_periods", lambda *arguments: periods(*arguments)[-1:])


def take_placeholder_for_noise(monkeypatch):
    readout = translate._readout

    def bare(*arguments):
        found = readout(*arguments)
        return found._replace(noise=next(s for s in found.noise.symbols if s.value[0] == "slot"))

    monkeypatch.setattr(translate, "_readout", bare)


def drop_assignments(monkeypatch):
    original = quantities.Quantities.__init__

    def without(self, *arguments):
        original(self, *arguments)
        self._initialised = {}

    monkeypatch.setattr(quantities.Quantities, "__init__", without)


def leave_submodels(monkeypatch):
    monkeypatch.setattr(sbml, "_flattened", lambda text, _: text)


def ignore_small_amounts(monkeypatch):
    """The kernel is told that every measurement is huge, so it resolves no small amount."""
    monkeypatch.setattr(binding, "max", lambda *a: max(*a) if a[1:] else 1e30, raising=False)


def leave_comparisons(monkeypatch):
    without_kernel(monkeypatch)
    monkeypatch.setattr(staging, "_turned", lambda node, *_: node)


def leave_out_sentinel(monkeypatch):
    without_kernel(monkeypatch)
    monkeypatch.setattr(staging, "_with_sentinel", lambda system, _: system)


@pytest.mark.parametrize(
    ("case", "undo", "place"),
    [
        ("washout", ignore_events, "condition treated, observable obs, time 6"),
        ("assigned_switch", prefer_assignments, "observable obs, time 1"),
        ("mixed_preeq", skip_settling, "condition treated, after control, observable obs, time 0"),
        ("noise_formula_v2", take_placeholder_for_noise, "the noise is"),
        ("initial_assignment", drop_assignments, "condition control, observable obs, time 1"),
        ("comp", leave_submodels, "condition control, observable obs, time 1"),
        ("deep_decay", ignore_small_amounts, "at the estimates of model"),
        ("lag_zero", leave_comparisons, "with lag off"),
        ("late_stimulus", leave_out_sentinel, "time inf"),
    ],
)
def test_without_a_mend_the_referee_stops_the_run(case, undo, place, monkeypatch, request):
    if undo not in (leave_comparisons, leave_out_sentinel):
        request.getfixturevalue("kernel_only")
    monkeypatch.setattr(setup, "code_version", lambda: f"undone {time.time()}")
    undo(monkeypatch)
    with pytest.raises(boundsel.InputError, match="libRoadRunner, disagrees") as caught:
        boundsel.select(CASES / case)
    assert place in str(caught.value)


def test_without_the_mend_of_hill_terms_a_run_claims_nothing(kernel_only, monkeypatch):
    monkeypatch.setattr(setup, "code_version", lambda: f"undone {time.time()}")
    monkeypatch.setattr(generator, "derivatives", lambda roots, by, guarded: derivatives(roots, by))
    report = boundsel.select(CASES / "hill").to_dict()
    assert report["status"] == "unresolved"
    assert "not finite" in report["failures"][0]["reason"]


def test_an_event_that_another_cancels_at_the_start_is_no_alarm(kernel_only):
    events = "x = 0; z = 3; p = 1\nat z > 2, priority = 10, t0 = false: z = 0\n"
    events += "at z > 2, priority = 5, t0 = false, persistent = false: x = p"
    problem = source(Spelling(events, lambda t: 0.0, table={"p": 1}).write("cancelled", 1))
    assert not problem.kernel.predict(nominal(problem))[:, 0].any()
    assert judge(problem, problem.kernel, nominal(problem)).finding == Finding.AGREES


def test_a_disagreement_at_a_reported_model_loses_no_fit(kernel_only, monkeypatch):
    boundsel.check(CASES / "washout")
    with (
        monkeypatch.context() as patch,
        pytest.raises(boundsel.InputError, match="at the estimates of model"),
    ):
        ignore_events(patch)
        boundsel.select(CASES / "washout")
    result = boundsel.Result()
    assert (result.status, result.counts["fitted"] > 3) == ("stopped", True)


def dividing(spec):
    return write(
        "dividing",
        model("x = 1; a = 1; b = 1; c = 1; tau = 1; x' = c - x / tau - x / (a + b)"),
        spec,
        parameter=PARAMETERS + "".join(f"\n{p} log10 0.01 100 1 1" for p in ("a", "b", "c", "tau")),
        observable="observableId observableFormula noiseFormula\nobs x 0.05",
        condition="conditionId\nonly",
        measurement="observableId simulationConditionId time measurement\nobs only 1 0.37\n"
        "obs only 2 0.14",
    )


def test_undefined_models_are_named_and_set_aside_without_a_start(kernel_only):
    folder = dividing("switches: {a: 0, b: 0, c: 0, tau: 0}")
    found = {
        tuple(item["switches"]): item["expression"] for item in boundsel.check(folder)["undefined"]
    }
    assert found == {("tau",): "x / tau", ("a", "b"): "x / (a + b)"}
    result = boundsel.select(folder, delta=1000)
    assert (result.status, result.counts["failed"]) == ("optimal", 0)
    assert {m.id for m in result.plausible} == {
        f"{ab}{c}1" for ab in ("01", "10", "11") for c in "01"
    }
    for record in records("boundsel-run"):
        mask = int(record["mask"], 16)
        assert bool(record["origins"]) == bool(mask & 8 and mask & 3)
    assert "covers only the models that are defined" in " ".join(result.report().split())
    assert "x / tau is undefined" in result.explain("1000")


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("problem.yaml", "c: 0", "own: 0", ["local parameter of the reaction loss", "global"]),
        ("problem.yaml", "c: 0", "ruled: 0", ["assignment rule", "Use a parameter of the rule"]),
        ("parameter.tsv", "\na\t", "\nruled\t", ["line 2", "assignment rule"]),
        (
            "measurement.tsv",
            "measurement\n",
            "measurement\n\t\tmin\tnM\n",
            ["line 2", "row of units"],
        ),
        (
            "measurement.tsv",
            "measurement\n",
            "measurement\nid\tid\t[min]\t[nM]\n",
            ["row of units"],
        ),
        ("parameter.tsv", "estimate\n", "estimate\n-\t-\t1/s\t1/s\t1/s\t-\n", ["row of units"]),
        ("observable.tsv", "\tx\t", f"\t{'(' * 5000}x{')' * 5000}\t", ["line 2", "limit of 60"]),
        ("observable.tsv", "\tx\t", f"\t{'-' * 5000}x\t", ["limit of 60"]),
        ("observable.tsv", "\tx\t", "\tx + 9^9^9^9\t", ["line 2", "limit of 1e308"]),
        ("observable.tsv", "\t0.05", "\tpow(9, abs(9)**9**9)", ["noiseFormula", "limit"]),
        ("observable.tsv", "\tx\t", "\tx + * 2\t", ["has '*' where a number"]),
        ("observable.tsv", "\tx\t", "\tobservableParameter1_obs\t", ["has 0 value(s)"]),
        (
            "model.xml",
            "<ci> tau </ci>",
            f"{'<apply><abs/>' * 5000}<ci> tau </ci>{'</apply>' * 5000}",
            ["limit of 200"],
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_message_names_the_cause_and_the_fix(file, old, new, words):
    folder = dividing("switches: {c: 0}")
    text = model(
        "species x = 1; a = 1; b = 1; c = 1; tau = 1; ruled := 2 * a; loss: x -> ; ruled * x / tau"
    )
    own = '<listOfLocalParameters><localParameter id="own" value="1"/></listOfLocalParameters>'
    (folder / "model.xml").write_text(text.replace("</kineticLaw>", f"{own}</kineticLaw>"))
    edit(folder / file, old, new)
    done = cli("check", folder)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert all(word in done.stderr for word in words), done.stderr


@pytest.mark.parametrize(
    ("text", "feature"),
    [("u = 0; at 1 after time > 2: u = 1", "has a delay"), ("u := delay(x, 1)", r"delay\(\)")],
)
def test_a_refusal_names_the_sbml_feature(text, feature):
    with pytest.raises(boundsel.InputError, match=feature):
        source(Spelling(RULE + text, rise).write("problem", 1))


def test_a_default_prior_that_is_spelt_out_changes_nothing(tmp_path, kernel_only):
    folder = shutil.copytree(CASES / "noise_formula_v2", tmp_path / "spelt")
    blank = boundsel.select(folder, "blank", criterion="BIC", delta=50).to_dict()
    header, *rows = [
        line.split("\t") for line in (folder / "parameters.tsv").read_text().splitlines()
    ]
    ends = [header.index(column) for column in ("lowerBound", "upperBound")]
    rows = [[*row, "uniform", ";".join(row[i] for i in ends)] for row in rows]
    lines = [[*header, "priorDistribution", "priorParameters"], *rows]
    (folder / "parameters.tsv").write_text("".join("\t".join(line) + "\n" for line in lines))
    spelt = boundsel.select(folder, "spelt-run", criterion="BIC", delta=50).to_dict()
    assert json.dumps([spelt[k] for k in ("n_data", "plausible")]) == json.dumps(
        [blank[k] for k in ("n_data", "plausible")]
    )
