"""Run directories in each released format open whole, and resume."""

import json
import shutil
from pathlib import Path

import pytest
from support import ROOT, records

import boundsel
from boundsel.storage.directory import StoredRun

RUNS = sorted(path.parent for path in (ROOT / "tests" / "released").glob("*/*/run.json"))
RUNS = [path for path in RUNS if path.name != "misread"]


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_released_run_opens_and_resumes(stored, kernel_only):
    then = json.loads(stored.with_suffix(".json").read_text())
    run = shutil.copytree(stored, "run")
    now = boundsel.Result(run).to_dict()
    assert set(then) <= set(now)
    for key in ("status", "criterion", "best", "plausible", "counts", "sizes", "gap"):
        assert now[key] == then[key]
    for switch in (*now["switches"], *then["switches"]):  # a later release may grade anew
        (switch.get("support") or {}).pop("grade", None)
    for key in ("estimates", "switches", "averages"):
        assert [new | old for new, old in zip(now[key], then[key], strict=True)] == now[key]
    exact = then["evidence"]["exact_fits"]
    assert now["evidence"]["grade"] in (
        ["exact"] if exact else ["weak", then["evidence"].get("grade")]
    )
    assert "<img" in boundsel.Result(run).report("html")
    resumed = boundsel.resume(run, workers=1)
    assert (resumed.status, resumed.grade) == ("optimal", "exact" if exact else "strong")
    assert not records(run, "discard")
    assert resumed.best.value <= then["best"]["value"] + 1e-4
    assert resumed.counts["fitted"] >= then["counts"]["fitted"]


@pytest.mark.parametrize("first", ["resume", "verify"])
def test_fits_that_a_release_made_on_a_wrong_likelihood_are_made_again(first, kernel_only):
    run, messages = shutil.copytree(ROOT / "tests" / "released" / "1" / "misread", "run"), []
    assert boundsel.Result(run).best.value == pytest.approx(3990.5, abs=0.1)
    found = getattr(boundsel, first)(run, on_message=messages.append)
    assert any("wrong likelihood" in message for message in messages)
    if first == "verify":
        assert "wrong likelihood" in found.faults[0]
        assert boundsel.Result(run).status == "stopped"
    result = boundsel.resume(run)
    assert (result.status, result.best.value) == ("optimal", pytest.approx(-32.047, abs=1e-3))
    assert "wrong likelihood" in result.to_dict()["warnings"][-1]


def test_a_released_spec_with_choices_and_its_forecasts(kernel_only):
    folder = ROOT / "tests" / "released" / "3"
    run = shutil.copytree(folder / "choices", "run")
    assert boundsel.load(folder / "enzyme.yaml").space == StoredRun(Path(run)).problem.space
    assert boundsel.Result(run).to_dict()["bootstrap"]["replicates"] == 20
    for command, times, key, value in (
        ("predict", [1, 4], "predictions", "mean"),
        ("suggest", [4], "experiments", "score"),
    ):
        then = json.loads((folder / f"{command}.json").read_text())
        now = getattr(boundsel, command)(run, times=times).to_dict()
        assert set(then) <= set(now) and set(then[key][0]) <= set(now[key][0])
        assert now[key][0][value] == pytest.approx(then[key][0][value], rel=1e-2)
