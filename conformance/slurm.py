"""Runs on a real SLURM: `conformance/with-slurm python -m conformance.slurm [SPEC]`.

The default problem is a generated one. It gets enough starts to outlast two jobs of the shortest
wall time, a minute.
"""

import math
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import boundsel
from benchmarks import rugged
from benchmarks.measure import BOUNDSEL

SETTINGS = "partition=short,cores=1,memory=2GB,walltime=1m,interface=lo"
LENGTH = 220  # seconds; SLURM looks at wall times only twice a minute


def jobs(*flags: str) -> list[str]:
    command = ["squeue", "--noheader", "--format=%T", *flags]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def launch(spec: Path, out: Path, count: int, starts: int) -> "subprocess.Popen[bytes]":
    flags = ["--out", out.name, "--starts", str(starts), "--slurm", f"{SETTINGS},jobs={count}"]
    command = [*BOUNDSEL, "run", str(spec), *flags]
    return subprocess.Popen(command, cwd=out.parent, stdout=subprocess.DEVNULL)


def require_nothing_left(folder: Path, how: str) -> None:
    time.sleep(1)
    assert not (left := jobs("--states=PENDING,RUNNING")), f"after {how}, jobs are {left}"
    assert not [*folder.glob("*/*.pem")], f"after {how}, keys are left"
    print(f"No job is left after {how}.", flush=True)


def main(folder: Path, spec: Path) -> None:
    local = boundsel.select(spec, folder / "local", workers=1, starts=200)
    starts = math.ceil(200 * LENGTH / local.to_dict()["cpu_seconds"])
    for number, code in ((signal.SIGINT, 130), (signal.SIGTERM, 3), (signal.SIGHUP, -1)):
        process = launch(spec, out := folder / number.name, 6, starts)
        while not (out / "journal").exists() or '"fit"' not in (out / "journal").read_text():
            assert process.poll() is None
            time.sleep(0.2)
        assert {"PENDING", "RUNNING"} <= set(jobs())
        process.send_signal(number)
        assert process.wait(5) == code, process.returncode
        require_nothing_left(folder, number.name)
    while len(jobs("--states=TIMEOUT")) < 2:
        assert launch(spec, out := folder / f"starts-{starts}", 1, starts).wait() == 0
        starts *= 2
    result = boundsel.Result(out)
    assert (result.status, result.grade) == (local.status, local.grade) == ("optimal", "strong")
    ours, theirs = result.plausible[0], local.plausible[0]
    assert ours.id == theirs.id and abs(ours.value - theirs.value) < 0.01, (ours, theirs)
    assert not result.counts["failed"]
    replaced = len(jobs("--states=TIMEOUT"))
    print(f"After {replaced} replaced jobs: {ours.id} at {ours.value:.3f}, as on this machine.")
    require_nothing_left(folder, "a normal end")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(suffix=" it's $here") as scratch:
        if len(sys.argv) < 2:
            rugged.write(Path(scratch), 0)
        main(Path(scratch), Path(*sys.argv[1:] or (scratch, "problem.yaml")).resolve())
