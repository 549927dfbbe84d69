"""Compiling a staged model with AMICI.

That happens in a child process, `python -m ... FOLDER`, which keeps AMICI's output, memory and
CPU time out of this one.
"""

import gc
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import traceback
from importlib.metadata import version
from pathlib import Path
from typing import Any

from boundsel.errors import BuildFailed
from boundsel.fitters.ode.simulating.cache import compiler, digest, locate, provide, run_build

ORDER = "order.json"


def model_folder(order: dict[str, Any]) -> Path:
    """`order` has the `sbml`, its `fixed` parameters, and its observables' `channels`."""
    libraries = [version("amici"), version("numpy"), sys.implementation.cache_tag, sys.prefix]
    return locate(f"model_{digest(order, libraries, platform.machine())}")


def compile_model(order: dict[str, Any]) -> Path:
    target = model_folder(order)

    def make(folder: Path) -> None:
        compiler()
        folder.with_name(ORDER).write_text(json.dumps(order))
        tools = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
        env = {"AMICI_PARALLEL_COMPILE": str(os.cpu_count() or 1), **os.environ, "PATH": tools}
        env.setdefault(
            "AMICI_CXXFLAGS", "-O1"
        )  # its time goes into its solver, which is built already
        env["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        command = [sys.executable, "-P", "-m", __name__, str(folder)]
        if (output := run_build(command, target.with_suffix(".log"), env)) is not None:
            reason = (output.strip().splitlines() or ["no output"])[-1]
            raise BuildFailed(f"{reason[:300]}; see {target.name}.log in the model cache")

    return provide(target, make)


def _main(folder: Path) -> None:
    gc.disable()  # this process is short-lived, and collecting takes a fifth of its time
    import amici
    import libsbml
    from amici.exporters.sundials.compile import build_model_extension

    order = json.loads(folder.with_name(ORDER).read_text())
    document = libsbml.readSBMLFromString(order["sbml"])
    amici.SbmlImporter(document.getModel()).sbml2amici(
        folder.name,
        folder,
        fixed_parameters=order["fixed"],
        observation_model=[
            amici.MeasurementChannel(
                f"observable_{index}", formula=formula, sigma=noise, noise_distribution=kind
            )
            for index, (formula, noise, kind) in enumerate(order["channels"])
        ],
        compute_conservation_laws=False,
        simplify=None,
        compile=False,
    )
    _merge_sources(folder)
    build_model_extension(folder)
    for path in set(folder.iterdir()) - {folder / folder.name}:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def _merge_sources(folder: Path) -> None:
    """One file reads AMICI's headers once, where forty small ones would each take a second."""
    whole = (folder / f"{folder.name}.cpp", folder / "wrapfunctions.cpp")
    parts = sorted(set(folder.glob("*.cpp")) - {*whole, folder / "main.cpp"})
    merged = []
    for path in [*filter(Path.exists, whole), *parts]:
        merged.append(text := path.read_text())
        headers = (folder / name for name in re.findall(r'#include "(\w+\.h)"', text))
        defined = "".join(
            header.read_text() for header in headers if path in parts and header.exists()
        )
        merged += [f"#undef {macro}" for macro in re.findall(r"^#define (\w+)", defined, re.M)]
        path.write_text("")
    whole[1].write_text("\n".join(merged))


if __name__ == "__main__":
    try:
        _main(Path(sys.argv[1]))
    except subprocess.CalledProcessError:
        sys.exit("the C++ build failed")
    except Exception as error:
        traceback.print_exc()
        sys.exit(" ".join(str(error).split()) or type(error).__name__)
