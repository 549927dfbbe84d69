"""A real Dask cluster on the loopback interface."""

import json
import os
import socket
import subprocess
import sys

import pytest
from support import PROBLEMS, answer, launch, records, wait_for

import boundsel


@pytest.fixture
def dask(tmp_path):
    processes, env = [], os.environ | {"BOUNDSEL_CACHE": str(tmp_path / "remote")}

    def start(*arguments):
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
        processes.append(subprocess.Popen(command, cwd=folder, env=env, stderr=subprocess.DEVNULL))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_workers_join_and_die_mid_run(dask, tmp_path):
    """The workers have a cache of their own, as on another host."""
    whole = boundsel.select(PROBLEMS / "transfer", "whole", delta=3, starts=6)
    card = tmp_path / "scheduler.json"
    dask("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card)
    wait_for(lambda: card.exists() and card.read_text().endswith("}"))
    address = json.loads(card.read_text())["address"]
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


def test_no_scheduler_is_an_input_error(hald, monkeypatch):
    monkeypatch.setattr("boundsel.run.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(boundsel.InputError, match="no Dask scheduler answers"):
            boundsel.select(hald, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
