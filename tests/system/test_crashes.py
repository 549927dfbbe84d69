"""Runs that are stopped, killed, starved or damaged end in the same answer."""

import math
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest
from support import (
    CASES,
    PROBLEMS,
    THOROUGH,
    LeastSquares,
    answer,
    cli,
    edit,
    launch,
    records,
    run_inline,
    wait_for,
)

import boundsel

TRANSFER = (PROBLEMS / "transfer",)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole") / "run"
    with pytest.MonkeyPatch.context() as patch:
        run_inline(patch)
        return answer(boundsel.select(TRANSFER[0], out))


def repeated_starts():
    starts = Counter(
        (r["mask"], r["hull"], origin, number)
        for r in records("boundsel-run")
        for origin, number in zip(r["origins"], r["numbers"], strict=True)
        if origin in "ikn"
    )
    return [start for start, count in starts.items() if count > 1]


def started():
    process = launch("run", *TRANSFER)
    wait_for(lambda: any(fit["purpose"] == "bound" for fit in records("boundsel-run")))
    return process


def test_max_fits_stops_with_a_gap_and_resume_repeats_no_fit():
    fitter = LeastSquares(10)
    whole = boundsel.select(fitter.problem(), "whole", delta=2)
    fitter.calls.clear()
    result = boundsel.select(fitter.problem(), delta=2, max_fits=7)
    assert (result.status, result.counts["fitted"]) == ("stopped", 7)
    assert result.lower_bound <= whole.best.value <= result.best.value
    assert sum(result.counts[key] for key in ("fitted", "excluded", "open")) == 1024
    while result.status != "optimal":
        before = len(fitter.calls)
        result = boundsel.resume(problem=fitter.problem(), max_fits=7)
        assert fitter.calls.pop(before) in fitter.calls  # which shows that it is the same function
    assert answer(result) == answer(whole)
    assert len(fitter.calls) == len(set(fitter.calls)) == result.counts["fitted"]


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 3)])
def test_a_signal_stops_cleanly(uninterrupted, number, code):
    process = started()
    os.killpg(process.pid, number)
    out, err = process.communicate(timeout=60)
    assert process.returncode == code
    assert "Traceback" not in err
    assert "Stopped early" in out
    assert "the gap" in " ".join(out.split())
    assert answer(boundsel.resume()) == uninterrupted
    assert not repeated_starts()


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_first_multi_start_that_is_cut_short_is_stored_and_shown(ending):
    process = launch("run", CASES / "many_optima", "--starts", 20_000, "--workers", 1)
    wait_for(lambda: sum(fit["origins"].count("i") for fit in records("boundsel-run")) > 10)
    process.send_signal(ending)
    process.communicate(timeout=100)
    result, before = boundsel.Result(), records("boundsel-run")
    per_switch = math.log(30)  # BIC, with 30 measurements
    best = min(
        before, key=lambda fit: 2 * fit["nll"] + per_switch * int(fit["mask"], 16).bit_count()
    )
    assert (result.status, result.best.nll) == ("stopped", best["nll"])
    assert result.best.id == f"{int(best['mask'], 16):05b}"[::-1]
    assert sum(fit["origins"].count("i") for fit in before if fit["mask"] == "1f") > 10
    assert not any(record["confirmed"] for record in before)
    process = launch("resume", "--workers", 1)
    wait_for(lambda: len(records("boundsel-run")) > len(before))
    process.kill()
    process.communicate(timeout=100)
    assert not repeated_starts()


def test_ctrl_c_inside_the_sat_solver_is_no_traceback():
    """No solver proves in our time that 14 pigeons have no room in 13 holes."""
    program = """
import os, signal, threading
from boundsel.space.rules import Count
from boundsel.workflows.coverage import _uncovered
from boundsel.search.bounds.sat import Formula
from boundsel.space.model_space import Dataset, Space, Switch
switches = tuple(Switch(str(i), (str(i),), ((0.0,),)) for i in range(14 * 13))
pigeons = [Count(sum(1 << 13 * p + h for h in range(13)), 1, 1) for p in range(14)]
holes = [Count(sum(1 << 13 * p + h for p in range(14)), 0, 1) for h in range(13)]
space = Space(switches, (Dataset(0, 9),), (*pigeons, *holes))
search = lambda: Formula(space).find_patiently((0, 14))
for solve in (search, lambda: _uncovered(space, 0, 14, [], [])):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        solve()
    except KeyboardInterrupt:
        print("interrupted")
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=100
    )
    assert (done.stdout.split(), done.stderr) == (["interrupted"] * 2, "")


def test_kills_at_random_moments(uninterrupted):
    rng, kills = random.Random(0), 0
    while kills < (20 if THOROUGH else 3):
        known = len(records("boundsel-run"))
        process = (
            launch("resume") if Path("boundsel-run/run.json").exists() else launch("run", *TRANSFER)
        )
        if rng.random() < 0.25:
            time.sleep(rng.uniform(0, 0.6))
        else:
            target = known + rng.randint(1, 8)
            wait_for(
                lambda t=target, p=process: (
                    len(records("boundsel-run")) >= t or p.poll() is not None
                )
            )
        process.kill()  # the driver alone: its workers must notice
        assert "Traceback" not in process.communicate(timeout=60)[1]
        if process.returncode == 0:
            assert answer(boundsel.Result()) == uninterrupted
            shutil.rmtree("boundsel-run")
        kills += process.returncode == -signal.SIGKILL
    result = boundsel.resume() if Path("boundsel-run/run.json").exists() else None
    assert result is None or (result.status, answer(result)) == ("optimal", uninterrupted)


def test_a_live_run_refuses_a_second_process_allows_a_report_and_replaces_a_worker(uninterrupted):
    process = started()
    process.send_signal(signal.SIGSTOP)
    try:
        assert "in use by another" in cli("resume").stderr
        assert "boundsel resume" in cli("run", *TRANSFER).stderr
        assert boundsel.Result().counts["fitted"] > 0
        workers = [
            c for c in psutil.Process(process.pid).children() if "popen" in " ".join(c.cmdline())
        ]
        workers[0].kill()
    finally:
        process.send_signal(signal.SIGCONT)
    assert process.wait(200) == 0
    assert answer(boundsel.Result()) == uninterrupted


def test_a_journal_cut_within_its_last_records(hald):
    whole = answer(boundsel.select(hald, "whole", delta=2))
    raw = Path("whole/journal").read_bytes()
    lines = raw.splitlines(keepends=True)
    last_fit = max(i for i, line in enumerate(lines) if b'"type":"fit"' in line)
    shutil.copytree("whole", "cut")
    for length in range(len(b"".join(lines[: last_fit - 1])), len(raw)):
        if length % (11 if THOROUGH else 97) and b"\n" not in raw[length - 2 : length + 2]:
            continue
        Path("cut/journal").write_bytes(raw[:length])
        assert boundsel.Result("cut").status == "stopped"
        result = boundsel.resume("cut")
        assert (result.status, answer(result)) == ("optimal", whole), length
        assert Path("cut/journal").read_bytes().startswith(raw[: raw.rfind(b"\n", 0, length) + 1])
        assert len(records("cut")) == len(records("whole"))


def test_a_damaged_line_costs_only_its_fit_and_the_verdict(hald):
    whole = answer(boundsel.select(hald))
    edit("boundsel-run/journal", '"mask":"b","hull"', '"mask":"d","hull"')
    assert boundsel.Result().status == "stopped"
    assert answer(boundsel.resume()) == whole


@pytest.mark.parametrize(
    "damage", [lambda raw: None, lambda raw: raw[:-3], lambda raw: raw[:30] + b"?" + raw[31:]]
)
@pytest.mark.parametrize("opener", [boundsel.resume, boundsel.verify, boundsel.Result])
def test_the_bitmask_file_is_rebuilt(hald, damage, opener):
    boundsel.select(hald)
    path = Path("boundsel-run/exclusions.bitmask")
    raw = path.read_bytes()
    path.unlink() if damage(raw) is None else path.write_bytes(damage(raw))
    assert opener("boundsel-run").status == "optimal"
    assert path.read_bytes().startswith(b"BOUNDSEL\x01\x00\x04\x00")
    assert path.read_bytes()[24:].startswith(raw[24:])


def test_a_full_disk_gives_a_message_and_a_resumable_run(hald):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    done = cli("run", hald, preexec_fn=limit)
    assert done.returncode == 3
    assert "boundsel resume" in done.stderr
    assert "Traceback" not in done.stderr
    assert boundsel.resume().best.id == "1101"


def test_a_moved_run_answers_new_questions_from_its_old_fits(hald):
    boundsel.select(hald, "here")
    fresh = boundsel.select(hald, "fresh", criterion="BIC", delta=4)
    shutil.rmtree(hald)
    moved = boundsel.resume(shutil.move("here", "there"), criterion="BIC", delta=4)
    assert answer(moved) == answer(fresh)
    assert len(records("there")) == moved.counts["fitted"]
    edit("there/inputs/data.csv", "78.5", "87.5")
    with pytest.raises(boundsel.InputError, match="was changed"):
        boundsel.resume("there")


def test_one_worker_and_a_seed_repeat_exactly(uninterrupted):
    def fits(out):
        result = boundsel.select(TRANSFER[0], out, seed=5, workers=1)
        assert answer(result) == uninterrupted
        starts = ((r, zip(r["numbers"], r["values"], strict=True)) for r in records(out))
        return [(r["mask"], r["hull"], start) for r, own in starts for start in own]

    assert fits("a") == fits("b")


@pytest.mark.parametrize("trouble", ["dies", "hangs", "fails"])
def test_a_model_that_cannot_be_fitted_leaves_the_run_unresolved(trouble):
    fitter = LeastSquares(3)
    best = boundsel.select(fitter.problem(), "whole").best

    def fit(model):
        if model.on != best.switches:
            return fitter(model)
        if trouble == "fails":
            raise boundsel.FitError("the solver diverged")
        os._exit(9) if trouble == "dies" else time.sleep(600)

    fit.__module__ = "__main__"
    result = boundsel.select(
        fitter.problem(fit), workers=2, fit_timeout=4 if trouble == "hangs" else 60
    )
    assert result.status == "unresolved"
    failures = {failure["id"]: failure["reason"] for failure in result.to_dict()["failures"]}
    reason = {"dies": "exit code 9", "hangs": "no result in 4 s", "fails": "the solver diverged"}
    assert reason[trouble] in failures[best.id]
    assert boundsel.resume(problem=fitter.problem()).best == best


def test_a_failed_model_under_a_bound_does_no_harm():
    fitter = LeastSquares(5)
    result = boundsel.select(
        fitter.problem(lambda model: fitter(model) if model.on else float("nan"))
    )
    assert (result.status, result.counts["failed"]) == ("optimal", 1)


def test_a_problem_of_which_nothing_can_be_fitted_ends():
    problem = boundsel.custom_problem(
        lambda _: float("nan"), [f"k{i}" for i in range(30)], n_data=99
    )
    result = boundsel.select(problem)
    assert (result.status, result.best) == ("unresolved", None)
    assert "No model has been fitted" in result.report()


STUCK = """
import ctypes, sys
from boundsel.fitters import registry
from boundsel.cli import main

def in_compiled_code(*_):
    print("stuck", flush=True)
    mutex = ctypes.create_string_buffer(256)
    for _ in range(2):  # the second never returns, whatever signal comes
        ctypes.CDLL(None).pthread_mutex_lock(mutex)

registry.preparing = in_compiled_code
main()
"""


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 3)])
def test_a_signal_ends_a_set_up_that_is_stuck_in_compiled_code(hald, number, code):
    command = [sys.executable, "-c", STUCK, "run", str(hald)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    assert process.stdout.readline() == "stuck\n"
    process.send_signal(number)
    assert process.wait(timeout=60) == code
    assert boundsel.resume().status == "optimal"
