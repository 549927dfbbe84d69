"""Compiling the kernel: its core once per kind of processor, and each model's equations."""

import os
import platform
import re
import shlex
from functools import cache
from pathlib import Path

from boundsel.errors import BuildFailed, Unavailable
from boundsel.ode.objective.cache import compiler, digest, locate, provide, run_build

SOURCES = Path(__file__).parents[1] / "cpp"
FLAGS = ["-std=c++17", "-fno-math-errno", "-fno-strict-aliasing", "-shared", "-fPIC"]
LIGHTLY_OPTIMISED = 15_000  # lines of generated code
MOST_LINES = 150_000


def core_library() -> Path:
    flags = ["-O2", "-Wall", "-Wextra", *_tuning()]
    target = locate(f"core_{digest(_environment(), flags)}.so")
    return provide(target, lambda out: _compile(SOURCES / "core.cpp", out, flags, target))


def model_library(source: str) -> Path:
    if (lines := source.count("\n")) > MOST_LINES:
        raise Unavailable(f"its code would have {lines:,} lines, and the limit is {MOST_LINES:,}")
    level = ["-O2", "-fno-tree-slp-vectorize"] if lines < LIGHTLY_OPTIMISED else ["-O1"]
    flags = [*level, *_tuning()]
    target = locate(f"kernel_{digest(_environment(), flags, source)}.so")

    def make(out: Path) -> None:
        out.with_suffix(".cpp").write_text(source)
        _compile(out.with_suffix(".cpp"), out, flags, target)

    return provide(target, make)


def _tuning() -> list[str]:
    native = "-mcpu=native" if platform.machine() in ("arm64", "aarch64") else "-march=native"
    return shlex.split(os.environ.get("BOUNDSEL_CXXFLAGS", native))


@cache
def _environment() -> str:
    """Nodes of a cluster may share a cache and differ in their processors."""
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    features = re.search(r"^(flags|Features)\s*:.*", text, re.M)
    sources = [path.read_text() for path in sorted(SOURCES.rglob("*.?pp"))]
    return digest(platform.machine(), features[0] if features else platform.node(), FLAGS, sources)


def _compile(source: Path, out: Path, flags: list[str], target: Path) -> None:
    command = [*compiler(), *FLAGS, *flags, f"-I{SOURCES}", str(source), "-o", str(out)]
    if run_build(command, target.with_suffix(".log")) is not None:
        raise BuildFailed(f"the C++ compiler failed; see {target.stem}.log in the model cache")
