"""The cache of compiled models.

A model's folder and module are named by a hash of its content and of the libraries' versions. It
is built elsewhere under a lock and renamed into place, so a folder that exists is whole.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import platformdirs
from filelock import FileLock

from boundsel.errors import InputError
from boundsel.fitters.ode.staging import structure_digest, unstaged
from boundsel.problem.petab_files import PetabFiles

LAYOUT = 2  # of a cache folder; raise it when the generated files or the plan change


@dataclass(frozen=True)
class CompiledModel:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def exists(self) -> bool:
        return any(self.folder.glob(f"{self.name}/_{self.name}*"))


@cache
def _environment() -> str:
    libraries = " ".join(version(name) for name in ("amici", "petab", "pypesto", "numpy"))
    return f"{LAYOUT} {libraries} {sys.implementation.cache_tag} {platform.machine()} {sys.prefix}"


def locate(staged: PetabFiles) -> CompiledModel:
    root = os.environ.get("BOUNDSEL_CACHE") or platformdirs.user_cache_dir("boundsel")
    return CompiledModel(Path(root).resolve() / f"model_{structure_digest(staged, _environment())}")


def require_compiler() -> None:
    named = os.environ.get("CXX", "").strip()
    candidates = shlex.split(named)[:1] if named else ["c++", "g++", "clang++", "cl"]
    if not any(map(shutil.which, candidates)):
        what = f"The C++ compiler '{named}' (from CXX)" if named else "A C++ compiler"
        raise InputError(
            f"{what} was not found; AMICI needs one to compile the model. Install one "
            "('apt install g++', or 'xcode-select --install' on macOS), or set CXX to yours."
        )


def compile_model(staged: PetabFiles, model: CompiledModel) -> None:
    root = model.folder.parent
    try:
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / f"{model.name}.lock"):
            if model.exists:
                return
            for leftover in [model.folder, *root.glob(f"{model.name}-*")]:
                shutil.rmtree(leftover, ignore_errors=True)
            with tempfile.TemporaryDirectory(
                prefix=f"{model.name}-", dir=root, ignore_cleanup_errors=True
            ) as scratch:
                _build(staged, model, Path(scratch))
                Path(scratch, "model").rename(model.folder)
    except OSError as error:
        raise InputError(
            f"{root}: cannot write the model cache ({error.strerror}). "
            "Free some space, or set BOUNDSEL_CACHE to another folder."
        ) from None


def _build(staged: PetabFiles, model: CompiledModel, scratch: Path) -> None:
    """In a child process, which keeps AMICI's output, memory and CPU time out of this one."""
    for name, text in staged.texts().items():
        (scratch / name).write_text(text, encoding="utf-8")
    tools = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    env = {"AMICI_PARALLEL_COMPILE": str(os.cpu_count() or 1), **os.environ, "PATH": tools}
    env["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    command = [
        sys.executable,
        "-P",
        "-m",
        "boundsel.fitters.ode.compiler",
        str(scratch),
        model.name,
    ]
    done = subprocess.run(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
    )
    if done.returncode:
        log, output = model.folder.with_suffix(".log"), done.stdout.decode(errors="replace")
        log.write_text(output, encoding="utf-8")
        reason = unstaged((output.strip().splitlines() or ["no output"])[-1])
        raise InputError(f"AMICI cannot compile this model: {reason[:400]} The full log is {log}.")
