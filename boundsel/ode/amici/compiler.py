"""Compiling a staged model with AMICI.

That happens in a child process, `python -m ... FOLDER`, which keeps AMICI's output, memory and
CPU time out of this one. Where it can, one call of the compiler links the generated code against
AMICI's own extension. That takes a third of the time of its build by CMake and SWIG, which
remains for other systems.
"""

import ctypes
import gc
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import traceback
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from boundsel.errors import BuildFailed
from boundsel.ode.objective.cache import compiler, digest, locate, provide, run_build

ORDER, LIBRARY = "order.json", "model.so"
_FACTORY = """
extern "C" void create_model(std::unique_ptr<amici::Model>* out) {
    *out = amici::generic_model::get_model();
}
"""


def model_folder(order: dict[str, Any]) -> Path:
    """`order` has the `sbml`, its `fixed` parameters, and its observables' `channels`."""
    libraries = [version("amici"), version("numpy"), sys.implementation.cache_tag, sys.prefix]
    return locate(f"model_{digest(order, LIBRARY, libraries, platform.machine())}")


def compile_model(order: dict[str, Any]) -> Path:
    target = model_folder(order)

    def make(folder: Path) -> None:
        compiler()
        folder.with_name(ORDER).write_text(json.dumps(order))
        tools = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
        env = {"AMICI_PARALLEL_COMPILE": str(os.cpu_count() or 1), **os.environ, "PATH": tools}
        env.setdefault("AMICI_CXXFLAGS", "-O0")  # its time goes into its solver, which is built
        env["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        command = [sys.executable, "-P", "-m", __name__, str(folder)]
        if (output := run_build(command, target.with_suffix(".log"), env)) is not None:
            reason = (output.strip().splitlines() or ["no output"])[-1]
            raise BuildFailed(f"{reason[:300]}; see {target.name}.log in the model cache")

    return provide(target, make)


def load_model(folder: Path) -> Any:
    import amici
    from amici.sim.sundials import ModelPtr

    if not (folder / LIBRARY).exists():
        return amici.import_model_module(folder.name, folder).get_model()
    model = ModelPtr(None)
    ctypes.CDLL(str(folder / LIBRARY)).create_model(ctypes.c_void_p(int(model.this)))
    return model


def _main(folder: Path) -> None:
    gc.disable()  # this process is short-lived, and collecting takes a fifth of its time
    sys.modules.update(dask=cast(Any, None))  # or else AMICI would load it, through Pint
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
    if _linked(_merge_sources(folder), folder / LIBRARY):
        product = folder / LIBRARY
    else:
        build_model_extension(folder)
        product = folder / folder.name
    for path in set(folder.iterdir()) - {product}:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def _linked(source: Path, library: Path) -> bool:
    import amici

    extension = next(Path(amici.__file__).parent.glob("*/_amici*.so"), None)
    if extension is None or sys.platform != "linux":
        return False
    include = extension.parent / "include"
    command = [*compiler(), "-std=c++20", "-shared", "-fPIC", "-DNDEBUG", "-Wl,--no-undefined"]
    command += [*shlex.split(os.environ["AMICI_CXXFLAGS"]), f"-I{include}", str(source)]
    command += [str(extension), f"-Wl,-rpath,{extension.parent}", "-o", str(library)]
    return subprocess.run(command, check=False).returncode == 0


def _merge_sources(folder: Path) -> Path:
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
    whole[1].write_text("\n".join([*merged, _FACTORY]))
    return whole[1]


if __name__ == "__main__":
    try:
        _main(Path(sys.argv[1]))
    except subprocess.CalledProcessError:
        sys.exit("the C++ build failed")
    except Exception as error:
        traceback.print_exc()
        sys.exit(" ".join(str(error).split()) or type(error).__name__)
