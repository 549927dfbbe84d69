"""After the winner: the test of fit, predictions, suggestions and the bootstrap."""

import itertools
import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import roadrunner
from support import CASES, PROBLEMS, cli, launch, records, wait_for

import boundsel
from boundsel.report.data.adequacy import adequacy

POOLS = """model: |
  plasma -> ; k10 * plasma
  plasma = 100
data: data.csv
choices:
  exchange:
    there_and_back: "plasma -> tissue; k12 * plasma; tissue -> plasma; k21 * tissue"
    lost_there: |
      plasma -> tissue; k12 * plasma; tissue -> plasma; k21 * tissue
      tissue -> ; k20 * tissue; k10 := 0
"""


@pytest.fixture(scope="module")
def enzyme_run(tmp_path_factory):
    return tmp_path_factory.mktemp("enzyme") / "run"


@pytest.fixture
def enzyme(enzyme_run, kernel_only):
    if not enzyme_run.exists():
        boundsel.select(CASES / "enzyme", enzyme_run, delta=4)
    return boundsel.Result(enzyme_run)


def two_pools(spec):
    times, rng = np.geomspace(0.2, 12, 20), np.random.default_rng(0)
    values = 70 * np.exp(-2 * times) + 30 * np.exp(-0.2 * times) + rng.normal(0, 0.3, 20)
    rows = (f"{t},{y}\n" for t, y in zip(times, values, strict=True))
    Path("data.csv").write_text("time,plasma\n" + "".join(rows))
    Path("problem.yaml").write_text(spec)
    return "problem.yaml"


@pytest.mark.parametrize(("known", "replicates"), [(True, 1), (True, 3), (False, 3), (False, 1)])
def test_false_alarms_are_rare_and_a_bend_is_caught(known, replicates):
    rng, times = np.random.default_rng(0), np.repeat(np.arange(30.0), replicates)

    def verdict(bend):
        data = 1 + 0.5 * times + bend * times**2 + rng.normal(size=len(times))
        line = np.polyval(np.polyfit(times, data, 1), times)
        series = {"observable": "y", "condition": "c", "transformation": "lin"}
        series |= {"time": times, "observed": data, "predicted": line, "distribution": "normal"}
        series |= {"noise": np.full(len(times), 1 if known else np.std(data - line))}
        series |= {"noise_known": known, "noise_parameters": [] if known else ["sigma"]}
        return adequacy([series], 2 if known else 3)["verdict"]

    assert sum(verdict(0) == "misfit" for _ in range(300)) <= 21
    assert verdict(0.1) == "misfit"


def test_a_misfit_stands_in_the_headline(kernel_only):
    spec = two_pools(POOLS.split("choices")[0] + "switches: {k10: 0}")
    text = " ".join(boundsel.select(spec).report().split())
    assert text.startswith("Proven optimal, but the best model does not fit")
    assert "The misfit is largest for plasma" in text
    assert boundsel.fit(spec).to_dict()["adequacy"]["verdict"] == "misfit"
    assert "Weight" not in text and "Average" not in text
    for answer in (boundsel.predict(), boundsel.suggest()):
        assert "boundsel resume --delta 2" in " ".join(answer.report().split())


def test_equivalent_models_are_separated_only_by_another_quantity(kernel_only):
    assert len(boundsel.select(two_pools(POOLS), delta=2).plausible) == 2
    same = boundsel.suggest().to_dict()
    assert same["inseparable"] and not any(item["separates"] for item in same["experiments"])
    first = boundsel.suggest(of=["plasma", "tissue"], noise=0.3).to_dict()["experiments"][0]
    assert (first["of"], len(first["separates"])) == ("tissue", 1)


def test_predictions_are_libroadrunners_on_the_exported_models(enzyme):
    times = [0, 0.5, 3, 20]
    found = boundsel.predict(enzyme.directory, of=["S", "P", "v"], set={"dose": 7}, times=times)
    for model in enzyme.plausible:
        runner = roadrunner.RoadRunner(
            str(enzyme.export(f"{model.id}.xml", "sbml", model=model.id))
        )
        runner.setValue("init(dose)", 7)
        runner.resetAll()
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-14
        wanted = runner.simulate(times=times, selections=["S", "P", "v"])
        for item in found.to_dict()["predictions"]:
            assert item["models"][model.id] == pytest.approx(wanted[item["of"]], rel=1e-5, abs=1e-7)
    for item in found.to_dict()["predictions"]:
        assert item["low"][2] < item["mean"][2] < item["high"][2]
    assert len(found.to_frame()) == 12 and "<table" in found._repr_html_()
    assert found.save_plot("bands.svg").read_text().count("<svg") == 1


def test_an_exported_antimony_model_holds_the_estimates(enzyme):
    text = enzyme.export("best.ant", "antimony").read_text()
    assert f"km = {enzyme.best.parameters['km']:.15g}"[:12] in text and "k2" not in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"of": ["p"]}, "'p' is no species.*'P'"),
        ({"condition": ["dose_3"]}, "'dose_3' is no measured condition"),
        ({"set": {"doze": 1}}, "'doze' is no parameter.*'dose'"),
        ({"set": {"dose": float("nan")}}, "give finite numbers"),
        ({"times": [-1]}, "the time -1"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_questions_are_refused(arguments, words, enzyme):
    with pytest.raises(boundsel.InputError, match=words):
        boundsel.predict(enzyme.directory, **arguments)


def test_a_new_quantity_needs_its_noise(enzyme):
    with pytest.raises(boundsel.InputError, match="S was never measured.*--noise"):
        boundsel.suggest(enzyme.directory, of=["S"])


def test_a_result_in_a_notebook(enzyme):
    assert "Proven optimal" in enzyme._repr_html_()
    assert list(enzyme.tables["plausible"]["id"]) == [model.id for model in enzyme.plausible]
    assert len(enzyme.tables["residuals"]) == len(enzyme.to_dict()["residuals"]) == 36


def test_bootstrap_frequencies_on_hald_are_those_of_a_direct_simulation():
    table = np.loadtxt(PROBLEMS / "hald" / "hald.csv", delimiter=",", skiprows=1)
    result = boundsel.select(PROBLEMS / "hald", criterion="AIC")
    x, y, rng = table[:, :-1], table[:, -1], np.random.default_rng(0)
    hats = {}
    for flags in itertools.product("01", repeat=4):
        own = np.column_stack([np.ones(len(y)), x[:, [flag == "1" for flag in flags]]])
        hats["".join(flags)] = own @ np.linalg.pinv(own)
    mean = hats[result.best.id] @ y
    drawn = mean + np.std(y - mean) * rng.normal(size=(20_000, len(y)))
    values = [
        len(y) * np.log(np.sum((drawn - drawn @ hat) ** 2, axis=1)) + 2 * name.count("1")
        for name, hat in hats.items()
    ]
    wanted = Counter(np.array(list(hats))[np.argmin(values, axis=0)])
    report = boundsel.bootstrap(replicates=600).to_dict()
    assert report["bootstrap"]["replicates"] == report["bootstrap"]["proven"] == 600
    shares = {model["id"]: model["share"] for model in report["bootstrap"]["models"]}
    for name in hats:
        share = wanted[name] / 20_000
        assert abs(shares.get(name, 0) - share) <= 3 * np.sqrt(share * (1 - share) / 600) + 0.004
    first = sum(share for name, share in shares.items() if name[0] == "1")
    assert report["switches"][0]["frequency"] == pytest.approx(first)


def test_a_bootstrap_survives_a_kill():
    boundsel.select(PROBLEMS / "hald")
    whole = boundsel.bootstrap(shutil.copytree("boundsel-run", "whole"), replicates=300)
    process = launch("bootstrap", "--replicates", 100_000)
    wait_for(lambda: records("boundsel-run", "replicate"))
    process.kill()
    process.communicate()
    stored = len(records("boundsel-run", "replicate"))
    assert cli("bootstrap", "--replicates", count := max(stored, 300)).returncode == 0
    found = records("boundsel-run", "replicate")
    assert len(found) == count and found[:300] == records(whole.directory, "replicate")
    assert json.loads(cli("report", "--format", "json").stdout)["bootstrap"]["replicates"] == count


def test_a_bootstrap_of_an_ode_model_finds_the_clear_hypothesis_again(kernel_only):
    boundsel.select(PROBLEMS / "small")
    report = boundsel.bootstrap(replicates=20).to_dict()
    assert report["bootstrap"]["proven"] == 20
    frequencies = {switch["name"]: switch["frequency"] for switch in report["switches"]}
    assert frequencies["conversion"] == 1 and frequencies["degradation"] < 0.5
