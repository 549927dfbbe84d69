"""The cache of compiled code and of checks.

Everything in it is named by a hash of all that it depends on. It is made elsewhere under a lock
and renamed into place, so what exists is whole, and workers on one host make it once.
"""

import hashlib
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import platformdirs
from filelock import FileLock

from boundsel.errors import HostFault

_building: set["subprocess.Popen[bytes]"] = set()


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


@cache
def code_version() -> str:
    """Of all that decides what a problem means and how it is simulated."""
    package = Path(__file__).parent.parent
    sources = [path.read_text(encoding="utf-8") for path in sorted(package.rglob("*.[ch]pp"))]
    sources += [path.read_text(encoding="utf-8") for path in sorted(package.rglob("*.py"))]
    tools = [os.environ.get(name) for name in ("CXX", "BOUNDSEL_CXXFLAGS")]
    return digest(
        sources, tools, sys.prefix, [version(n) for n in ("amici", "petab", "libroadrunner")]
    )


def locate(name: str) -> Path:
    root = os.environ.get("BOUNDSEL_CACHE") or platformdirs.user_cache_dir("boundsel")
    return Path(root).resolve() / name


def provide(target: Path, make: Callable[[Path], object]) -> Path:
    """`make` is given the path to write, in an empty folder of its own."""
    if target.exists():
        return target
    root = target.parent
    try:
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / f"{target.name}.lock"):
            if not target.exists():
                for leftover in root.glob(f"{target.name}-*"):
                    shutil.rmtree(leftover, ignore_errors=True)
                with tempfile.TemporaryDirectory(
                    prefix=f"{target.name}-", dir=root, ignore_cleanup_errors=True
                ) as scratch:
                    make(Path(scratch, target.name))
                    Path(scratch, target.name).rename(target)
    except OSError as error:
        raise HostFault(
            f"{root}: cannot write the model cache ({error.strerror}). "
            "Free some space, or set BOUNDSEL_CACHE to another folder."
        ) from None
    return target


def compiler() -> list[str]:
    named = shlex.split(os.environ.get("CXX", ""))
    for command in [named] if named else (["c++"], ["g++"], ["clang++"]):
        if shutil.which(command[0]):
            return command
    what = f"The C++ compiler '{named[0]}' (from CXX)" if named else "A C++ compiler"
    raise HostFault(
        f"{what} was not found; one is needed to compile the model. Install one "
        "('apt install g++', or 'xcode-select --install' on macOS), or set CXX to yours."
    )


def run_build(command: list[str], log: Path, env: Mapping[str, str] | None = None) -> str | None:
    """The output if it fails, which `log` then holds too."""
    with subprocess.Popen(
        command,
        env=env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        process_group=0,
    ) as process:
        _building.add(process)
        try:
            output = process.communicate()[0]
        except BaseException:
            stop_builds()
            raise
        finally:
            _building.discard(process)
    if not process.returncode:
        return None
    log.write_bytes(output)
    return output.decode(errors="replace")


def stop_builds() -> None:
    """Those of every thread, with the compilers that they have started."""
    for process in list(_building):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
