"""A real Dask cluster on the loopback interface."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import distributed
import pytest
from support import PROBLEMS, ROOT, answer, launch, records, wait_for

import boundsel


@pytest.fixture
def dask(tmp_path):
    processes, env = [], os.environ | {"BOUNDSEL_CACHE": str(tmp_path / "remote")}

    def start(*arguments, **variables):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        (folder := tmp_path / f"node{len(processes)}").mkdir()
        processes.append(
            subprocess.Popen(
                command,
                cwd=folder,
                env=env | variables,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        )
        return processes[-1]

    yield start
    for process in processes:
        os.killpg(process.pid, signal.SIGKILL) if process.poll() is None else None
        process.wait()


def start_scheduler(dask, tmp_path):
    card = tmp_path / "scheduler.json"
    dask("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card)
    wait_for(lambda: card.exists() and card.read_text().endswith("}"))
    return json.loads(card.read_text())["address"]


def test_workers_join_and_die_mid_run(dask, tmp_path):
    """The workers have a cache of their own, as on another host."""
    whole = boundsel.select(PROBLEMS / "transfer", "whole", delta=3, starts=6)
    address = start_scheduler(dask, tmp_path)
    worker = (
        "worker",
        address,
        "--nthreads",
        "1",
        "--no-nanny",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    first = dask(*worker)
    run = launch("run", PROBLEMS / "transfer", "--delta", 3, "--starts", 6, "--scheduler", address)
    wait_for(lambda: len(records("boundsel-run")) >= 10 or run.poll() is not None)
    assert run.poll() is None, run.stderr.read()
    first.kill()
    dask(*worker), dask(*worker)
    assert run.wait(300) == 0, run.stderr.read()
    assert answer(boundsel.Result()) == answer(whole)
    assert sum(path.is_dir() for path in (tmp_path / "remote").iterdir()) == 1


def test_unfit_workers_are_named_and_set_aside(dask, tmp_path, kernel_only, monkeypatch):
    """One has no compiler, and one another version. The first can use a build that it finds."""
    monkeypatch.setattr("boundsel.execution.cluster.HOPELESS_SECONDS", 3)
    shutil.copytree(ROOT / "boundsel", "other/boundsel")
    Path("other/boundsel/version.py").write_text('__version__ = "0.0.1"')
    address, messages = start_scheduler(dask, tmp_path), []
    worker = (
        "worker",
        address,
        *["--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0"],
    )
    dask(*worker, CXX="none"), dask(*worker, PYTHONPATH=str(tmp_path / "other"))
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
        with pytest.raises(boundsel.InputError, match="No worker of the cluster") as caught:
            boundsel.select(PROBLEMS / "small", scheduler=address)
        assert str(caught.value).count(f"on {socket.gethostname()} is set aside") == 2
        assert "It has boundsel 0.0.1" in str(caught.value) and "compiler" in str(caught.value)
        dask(*worker, CXX="none", BOUNDSEL_CACHE=os.environ["BOUNDSEL_CACHE"])
        client.wait_for_workers(3)
    result = boundsel.resume(scheduler=address, on_message=messages.append)
    assert (result.status, result.best.id) == ("optimal", "110")
    assert sum("The worker" in message for message in messages) == 2


def test_no_scheduler_is_an_input_error(hald, monkeypatch):
    monkeypatch.setattr("boundsel.execution.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(boundsel.InputError, match="no Dask scheduler answers"):
            boundsel.select(hald, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_a_hung_fit_does_not_hold_up_the_fits_behind_it_and_follow_ups_run_there(dask, tmp_path):
    address = start_scheduler(dask, tmp_path)
    dask("worker", address, "--nthreads", "1", "--dashboard-address", "127.0.0.1:0")  # with a nanny

    def fit(model):
        time.sleep(600 * (model.on == ("a",)))
        return 9.0 * ("b" not in model.on)

    fit.__module__ = "__main__"
    problem = boundsel.custom_problem(fit, ["a", "b", "c"], n_data=9)
    result = boundsel.select(problem, scheduler=address, fit_timeout=4, method="brute-force")
    failures = {failure["id"]: failure["reason"] for failure in result.to_dict()["failures"]}
    assert failures["100"] == "no result in 4 s"
    assert result.counts["fitted"] == 8
    boundsel.select(PROBLEMS / "hald", "hald")
    assert boundsel.support("hald", scheduler=address).complete
    assert boundsel.profile("hald", scheduler=address).to_dict()["estimates"][0]["interval"]
