"""`support`, `profile` and `fit`."""

import json
import math
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from odes import PARAMETERS, model, write
from support import (
    CASES,
    PROBLEMS,
    ROOT,
    cli,
    launch,
    random_columns,
    records,
    regression,
    seeds,
    wait_for,
)
from toy import Toy

import boundsel
from boundsel.fitting.records import Key
from boundsel.problem.record import Details, Problem
from boundsel.storage import journal

SCHEMA = json.loads((ROOT / "boundsel" / "report" / "report.schema.json").read_text())


def as_problem(toy):
    def fit(candidate):
        masks = (m for m in all_masks if toy.space.fixed(m) == candidate.fixed)
        return toy.solve(Key(next(masks), False))[0]

    all_masks = Toy.models(replace_rules(toy))
    return Problem(
        "toy", "custom", toy.space, details=Details(exact=True), settings=toy.settings, function=fit
    )


def replace_rules(toy):
    other = Toy.__new__(Toy)
    other.space = replace(toy.space, rules=())
    return other


def test_support_equals_brute_force_with_rules_groups_and_ties():
    seen = set()
    for seed in seeds(60):
        toy = (
            Toy(seed, simple=True)
            if seed % 2
            else next(t for s in range(99) if not (t := Toy(1000 * seed + s)).space.outside)
        )
        truth, up_to, problem = toy.truth(), [1.5, 4, 50][seed % 3], as_problem(toy)
        boundsel.select(problem, f"run{seed}")
        result = boundsel.support(f"run{seed}", up_to=up_to, problem=problem)
        assert (result.complete, result.status) == (True, "optimal"), seed
        for index, item in enumerate(result.to_dict()["switches"]):
            off, on = (
                min((v for m, v in truth.items() if m >> index & 1 == way), default=math.inf)
                for way in (0, 1)
            )
            found = item["support"]
            assert found["value"] == pytest.approx(np.clip(off - on, -up_to, up_to), abs=1e-6), seed
            assert found["exact"] == (abs(off - on) < up_to), seed
            assert not found["forced"] or math.isinf(off - on), seed
            seen.add((found["exact"], found["forced"], abs(found["value"]) < 1e-6))
    assert len(seen) == 4


def test_support_does_not_enumerate_and_continues_where_it_stopped():
    path = regression(random_columns(24, 300))
    boundsel.select(path, "whole", criterion="BIC")
    whole = boundsel.support("whole").to_dict()
    assert whole["counts"]["fitted"] < 5000
    boundsel.select(path, criterion="BIC")
    done = cli("support", "--max-fits", 30)
    assert (done.returncode, boundsel.Result().status) == (3, "optimal")
    assert cli("support").returncode == 0
    values = [
        [s["support"]["value"] for s in r["switches"]] for r in (whole, boundsel.Result().to_dict())
    ]
    assert values[1] == pytest.approx(values[0])
    assert not any(s["support"] for s in boundsel.resume(criterion="AIC").to_dict()["switches"])


@pytest.mark.parametrize("command", ["support", "profile"])
def test_a_follow_up_survives_a_kill(command):
    boundsel.select(PROBLEMS / "transfer")
    process = launch(command, "--workers", 1)
    wait_for(lambda: records("boundsel-run", command))
    process.kill(), process.communicate()
    before = records("boundsel-run", command)
    report = getattr(boundsel, command)().to_dict()
    assert report["status"] == "optimal"
    assert records("boundsel-run", command)[: len(before)] == before
    if command == "profile":
        assert len(records("boundsel-run", command)) == 2 * len(report["estimates"])
    else:
        assert all(item["support"] for item in report["switches"])


def line(high=100):
    """A straight line with known noise, and a parameter that nothing reads before time 10."""
    rng = np.random.default_rng(0)
    return write(
        "line",
        model("x = a; a = 1; b = 1; c = 1; x' = b + piecewise(c, time > 10, 0)"),
        "switches: {b: 0}",
        parameter=f"{PARAMETERS}\na lin -100 {high} 1 1\nb lin -100 100 1 1\nc log10 0.1 10 1 1",
        observable="observableId observableFormula noiseFormula\nobs x 0.3",
        condition="conditionId\nonly",
        measurement="observableId simulationConditionId time measurement"
        + "".join(f"\nobs only {t} {2 + t / 2 + rng.normal(0, 0.3)}" for t in range(9)),
    )


@pytest.mark.parametrize(("level", "z"), [(0.95, 1.96), (0.6827, 1)])
def test_an_interval_is_the_gaussian_one_where_the_problem_is_linear(level, z, kernel_only):
    boundsel.select(line())
    a, b, c = boundsel.profile(level=level).to_dict()["estimates"]
    for item in (a, b):
        sides = np.abs(np.array(item["interval"]) - item["value"])
        assert sides == pytest.approx([z * item["standard_error"]] * 2, rel=0.005)
    assert c["interval"] == [None, None]
    text = " ".join(boundsel.Result().report().split())
    assert "open open" in text and "conditional on this model" in text


def test_a_profile_that_finds_a_better_optimum_repairs_the_run(kernel_only):
    right, path = boundsel.select(line()).best, Path("boundsel-run/journal")
    kept = journal.read(path).records
    for record in kept:
        if record["type"] == "fit" and record["mask"] == "1":
            record |= {
                "nll": record["nll"] + 3,
                "point": record["point"] | {"a": record["point"]["a"] + 0.3},
            }
    path.write_bytes(b"".join(map(journal.encode, kept)))
    assert boundsel.Result().best.value == pytest.approx(right.value + 6)
    result = boundsel.profile()
    assert (result.complete, result.status) == (True, "optimal")
    assert result.best.value == pytest.approx(right.value, abs=1e-3)
    assert all(item["interval"] for item in result.to_dict()["estimates"])


@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_the_new_keys_are_in_the_schema_and_in_every_format_and_names_stay_text(family):
    columns = dict(zip(["<b>", "5%", "=1+1", "y"], random_columns(3, 400).values(), strict=True))
    columns["y"] = columns["y"] if family == "linear" else (columns["y"] > 0) * 1
    boundsel.select(regression(columns, family=family))
    boundsel.support(), boundsel.profile(model="100")
    result = boundsel.profile()
    jsonschema.validate(report := json.loads(result.report("json")), SCHEMA)
    assert set(report["switches"][0]) <= set(
        SCHEMA["properties"]["switches"]["items"]["properties"]
    )
    assert set(report["evidence"]) == set(SCHEMA["properties"]["evidence"]["properties"])
    assert [item["id"] for item in report["profiles"]] == ["111", "100"]
    for item in report["estimates"]:
        assert item["interval"][1] - item["interval"][0] == pytest.approx(
            3.92 * item["standard_error"], rel=0.03
        )
    for format in ("table", "markdown", "latex", "html"):
        text = " ".join(result.report(format).split())
        assert all(
            word in text for word in ("Supported:", "profile-likelihood", "evidence is exact")
        )
        assert ("We compared 8 models" in text) == (format != "table")
        assert format == "table" or "<b>" not in text
    header = result.report("tsv").split("\n")[0].split("\t")
    assert {"grade", "support:=1+1", "low:<b>", "high:5%"} <= set(header)
    assert {"support.svg", "profiles.svg"} <= {
        path.name for path in result.save_plots("plots", "svg")
    }


def test_a_tie_is_in_the_headline_with_its_stand_ins():
    columns = random_columns(3, 80)
    text = " ".join(
        boundsel.select(regression(columns | {"twin": -columns["x0"]})).report().split()
    )
    assert "2 models tie for best" in text
    assert "These stand in for each other: x0 or twin." in text


def test_fit_calibrates_a_bare_problem_and_counts_truly():
    done = cli(
        "fit", CASES / "plain" / "petab.yaml", "--starts", 7, "--workers", 1, "--format", "json"
    )
    found = json.loads(done.stdout)
    assert (done.returncode, found["starts"], len(found["waterfall"]), found["grade"]) == (
        0,
        7,
        7,
        "weak",
    )
    assert 0 < found["hits"] < 7 <= found["evaluations"]
    assert 0 < found["simulation_seconds"] < found["cpu_seconds"]
    assert [found["referee_nll"], found["stock_nll"]] == pytest.approx([found["nll"]] * 2, abs=0.01)


def test_fit_ends_when_the_evidence_is_strong_and_takes_one_model(kernel_only):
    best = boundsel.select(CASES / "many_optima").best
    found = boundsel.fit(CASES / "many_optima", model=best.id)
    assert (found.grade, found.nll) == ("strong", pytest.approx(best.nll, abs=1e-3))
    assert found.parameters == pytest.approx(best.parameters, rel=1e-3)
    assert all(word in found.report() for word in ("Waterfall", "Std. error", "frequency"))
    assert boundsel.fit(PROBLEMS / "hald").grade == "exact"
