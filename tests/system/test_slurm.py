"""--slurm against stand-ins for sbatch, squeue and scancel. `make test-slurm` uses a real one."""

import os
import signal
from pathlib import Path

import pytest
from support import PROBLEMS, launch, wait_for

import boundsel
from boundsel.execution import slurm
from boundsel.problem.job_settings import read_job_settings

QUEUES = 'cat > script; echo x >> ids; echo "$(wc -l < ids)|PENDING|Priority" >> queue; wc -l < ids'
FAILS = """echo x >> ids; id=$(wc -l < ids); log=$(sed -n "s/^#SBATCH -e //p" | sed "s/%J/$id/")
echo "python: not found" > "$log"; echo $id"""


@pytest.fixture
def sbatch(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "POLL_SECONDS", 0)

    def install(body):
        Path("queue").touch()
        for name, text in {"sbatch": body, "squeue": "cat queue", "scancel": ": > queue"}.items():
            Path(name).write_text(f"#!/bin/sh\n{text}\n")
            Path(name).chmod(0o755)

    return install


def test_a_queue_that_never_starts_a_job_is_explained_and_emptied(sbatch):
    sbatch(QUEUES)
    run = launch("run", PROBLEMS / "hald", "--slurm", "jobs=2,walltime=90s,qos=low,interface=lo")
    assert "Waiting for a worker. The SLURM jobs are queued" in run.stderr.readline()
    script = Path("script").read_text()
    assert "#SBATCH -t 2\n" in script and "--qos=low" in script
    assert "tls://127.0.0.1:" in script and "--tls-key boundsel-slurm-" in script
    assert len(Path("queue").read_text().split()) == 2
    Path("queue").write_text("1|PENDING|Priority\n")
    wait_for(lambda: "3|" in Path("queue").read_text())
    run.send_signal(signal.SIGINT)
    assert run.wait() == 130
    wait_for(lambda: not Path("queue").read_text() and not [*Path().glob("*/*.pem")])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (FAILS, "3 jobs in a row failed.*boundsel-slurm-.*err, ends: python: not found"),
        ("echo invalid partition >&2; exit 1", "SLURM refuses the job: invalid partition"),
    ],
)
def test_jobs_that_fail_end_the_run_with_the_reason(body, words, sbatch, hald):
    sbatch(body)
    with pytest.raises(boundsel.InputError, match=words):
        boundsel.select(hald, slurm="interface=lo")


@pytest.mark.parametrize(
    "text",
    ["partition=a;touch x", "account=a\n#SBATCH -N 9", "qos=$(id)", "cores=0", "memory=16"]
    + ["walltime=60", "job=4", "jobs=2,jobs=3", "short", "partition=--wrap"],
)
def test_a_setting_is_a_number_or_a_plain_word(text):
    with pytest.raises(boundsel.InputError, match="--slurm"):
        read_job_settings(text)


def test_wall_times_in_our_spelling_and_in_slurms():
    times = ("2h", "1h30m", "2:00:00", "1-00:00:30")
    assert [read_job_settings(f"walltime={t}").minutes for t in times] == [120, 90, 120, 1441]
