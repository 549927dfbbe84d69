"""Run directories in each released format open whole, and resume."""

import json
import shutil

import pytest
from support import ROOT

import boundsel

RUNS = sorted(path.parent for path in (ROOT / "tests" / "released").glob("*/*/run.json"))


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_released_run_opens_and_resumes(stored):
    then = json.loads(stored.with_suffix(".json").read_text())
    run = shutil.copytree(stored, "run")
    now = boundsel.Result(run).to_dict()
    assert set(then) <= set(now)
    for key in ("status", "criterion", "best", "counts", "estimates"):
        assert now[key] == then[key]
    resumed = boundsel.resume(run, workers=1)
    assert resumed.status == "optimal"
    assert resumed.best.value <= then["best"]["value"] + 1e-6
    assert resumed.counts["fitted"] >= then["counts"]["fitted"]
