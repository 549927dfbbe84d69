"""Compiling the kernel: its core once per kind of processor, and each model's equations."""

import os
import platform
import re
import shlex
import subprocess
from functools import cache
from pathlib import Path

from boundsel.errors import BuildFailed, HostFault, Unavailable
from boundsel.ode.objective.cache import compiler, digest, locate, provide, run_build

SOURCES = Path(__file__).parents[1] / "cpp"
FLAGS = ["-std=c++17", "-fno-math-errno", "-fno-strict-aliasing", "-shared", "-fPIC"]
QUICKER = ["-fno-exceptions", "-fno-rtti", "-fno-inline-functions", "-fvisibility-inlines-hidden"]
# With GCC, these passes of -O2 give the core all of its speed, in three quarters of the time.
PASSES = """expensive-optimizations inline-small-functions partial-inlining ipa-sra ipa-ra tree-pre
    caller-saves lra-remat peephole2 schedule-insns2 reorder-blocks-algorithm=stc
    align-functions align-jumps align-loops"""
LIGHTLY_OPTIMISED = 15_000  # lines of generated code
MOST_LINES = 150_000


def core_library() -> Path:
    flags = ["-Wall", "-Wextra", *QUICKER, *_tuning()]
    target = _place(f"core_{digest(_environment(), PASSES, flags)}")

    def make(out: Path) -> None:
        is_gcc = "Free Software Foundation" in _version(*compiler())
        level = ["-O1", *(f"-f{name}" for name in PASSES.split())] if is_gcc else ["-O2"]
        _compile(SOURCES / "core.cpp", out, [*level, *flags], target)

    return provide(target, make)


def model_library(source: str) -> Path:
    if (lines := source.count("\n")) > MOST_LINES:
        raise Unavailable(f"its code would have {lines:,} lines, and the limit is {MOST_LINES:,}")
    level = ["-O2", "-fno-tree-slp-vectorize"] if lines < LIGHTLY_OPTIMISED else ["-O1"]
    flags = [*level, *_tuning()]
    target = _place(f"kernel_{digest(_environment(), flags, source)}")

    def make(out: Path) -> None:
        out.with_suffix(".cpp").write_text(source)
        _compile(out.with_suffix(".cpp"), out, flags, target)

    return provide(target, make)


def _place(name: str) -> Path:
    """Each compiler has its own build. A host without one takes another host's."""
    try:
        return locate(f"{name}_{_identity(*compiler())}.so")
    except HostFault:
        if builds := sorted(locate(name).parent.glob(f"{name}_*.so")):
            return builds[0]
        raise


def _identity(*command: str) -> str:
    return digest(command[1:], _version(*command).split("\n")[0])[:8]


@cache
def _version(*command: str) -> str:
    answer = subprocess.run([*command, "--version"], capture_output=True, check=False).stdout
    return answer.decode(errors="replace")


def _tuning() -> list[str]:
    """On Apple silicon the default is right, and older compilers know no native."""
    native = {"arm64": "", "aarch64": "-mcpu=native"}.get(platform.machine(), "-march=native")
    return shlex.split(os.environ.get("BOUNDSEL_CXXFLAGS", native))


def _environment() -> str:
    """Nodes of a cluster may share a cache and differ in their processors."""
    is_native = any("native" in flag for flag in _tuning())
    system = (platform.system(), platform.machine(), _processor() if is_native else "")
    return digest(system, FLAGS, _sources())


@cache
def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    features = re.search(r"^(flags|Features)\s*:.*", text, re.M)
    return features[0] if features else platform.node()


@cache
def _sources() -> str:
    return digest([path.read_text() for path in sorted(SOURCES.rglob("*.?pp"))])


def _compile(source: Path, out: Path, flags: list[str], target: Path) -> None:
    command = [*compiler(), *FLAGS, *flags, f"-I{SOURCES}", str(source), "-o", str(out)]
    if run_build(command, target.with_suffix(".log")) is not None:
        raise BuildFailed(f"the C++ compiler failed; see {target.stem}.log in the model cache")
