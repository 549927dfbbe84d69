"""python -m benchmarks [--quick] [SUITE ...] [FOLDER ...] [SPEC.yaml ...]"""

import argparse
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

ON_SPECS = (
    "proofs",
    "release",
    "large",
    "workers",
    "many_workers",
)  # these take the specs of selection problems
ON_FOLDERS = (
    "gradients",
    "kernel",
    "optima",
    "profiles",
)  # and these, folders of published PEtab problems
OWN = ("headline", "evidence", "forecasts", "scale", "methods")
SUITES = (*ON_SPECS, *ON_FOLDERS, *OWN, "stepwise")


def run(suite: str, quick: bool, specs: list[Path], folders: list[Path]) -> None:
    inputs = [specs] if suite in ON_SPECS else [folders] if suite in ON_FOLDERS else []
    import_module(f"benchmarks.{suite}").main(quick, *inputs)


def run_all(quick: bool, specs: list[Path], folders: list[Path]) -> None:
    """The large spaces take one core for as long as the other suites take a second."""
    command = [sys.executable, "-m", "benchmarks", "large", *specs, *(["--quick"] if quick else [])]
    beside = subprocess.Popen(command, stdout=subprocess.PIPE, text=True) if specs else None
    for suite in ("proofs", *(ON_FOLDERS if folders else ()), *(OWN[:1] if quick else OWN)):
        run(suite, quick, specs, folders)
    if beside:
        print(beside.communicate()[0], end="", flush=True)
        run("workers", quick, specs, folders)
        sys.exit(beside.returncode)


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
    if not specs and set(suites) & set(ON_SPECS[2:]):
        parser.error("name the spec of a selection problem")
    for suite in suites:
        run(suite, arguments.quick, specs, folders)
    if not suites:
        run_all(arguments.quick, specs, folders)
