"""python -m benchmarks [--quick] [SUITE ...] [FOLDER ...] [SPEC.yaml ...]"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

# Suites that take selection problems, and those that take folders of PEtab problems.
ON_SPECS = ("proofs", "release", "heuristics", "large", "workers", "many_workers")
ON_FOLDERS = ("gradients", "kernel", "optima", "copasi", "profiles", "questions", "starts")
OWN = ("headline", "evidence", "forecasts", "scale", "sizes", "methods", "stepwise")
SUITES = (*ON_SPECS, *ON_FOLDERS, *OWN)
NEED_SPECS = ON_SPECS[3:]
# Those whose figures the docs quote, in two lines of about the same length.
LINES = (
    ("gradients", "optima", "profiles", "many_workers", "forecasts"),
    ("proofs", "large", "evidence"),
)


def run(suite: str, quick: bool, specs: list[Path], folders: list[Path]) -> None:
    inputs = [specs] if suite in ON_SPECS else [folders] if suite in ON_FOLDERS else []
    import_module(f"benchmarks.{suite}").main(quick, *inputs)


def run_all(quick: bool, specs: list[Path], folders: list[Path]) -> None:
    """Each line has one core. The comparison with the release follows, and has both."""

    def in_turn(suites: tuple[str, ...]) -> None:
        for suite in suites:
            if (folders or suite not in ON_FOLDERS) and (specs or suite not in NEED_SPECS):
                words = [suite, *specs, *folders, *(["--quick"] if quick else [])]
                command = [sys.executable, "-m", "benchmarks", *words]
                began, tables = time.monotonic(), subprocess.check_output(command, text=True)
                print(f"{tables}\n`{suite}` took {time.monotonic() - began:.0f} s.", flush=True)

    with ThreadPoolExecutor(len(LINES)) as pool:
        list(pool.map(in_turn, LINES))
    run("release", quick, [], folders)


if __name__ == "__main__":
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("words", nargs="*", help=f"any of {', '.join(SUITES)}; folders; specs")
    parser.add_argument("--quick", action="store_true", help="leave out what takes long")
    arguments = parser.parse_intermixed_args()
    suites = [word for word in arguments.words if word in SUITES]
    paths = [Path(word) for word in arguments.words if word not in suites]
    if missing := [path for path in paths if not path.exists()]:
        parser.error(f"{missing[0]} is no suite, folder or file")
    folders, specs = list(filter(Path.is_dir, paths)), list(filter(Path.is_file, paths))
    if not folders and set(suites) & set(ON_FOLDERS):
        parser.error("name a folder of published PEtab problems")
    if not specs and set(suites) & set(NEED_SPECS):
        parser.error("name the spec of a selection problem")
    for suite in suites:
        run(suite, arguments.quick, specs, folders)
    if not suites:
        run_all(arguments.quick, specs, folders)
