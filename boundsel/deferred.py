"""Loading only those parts of the large libraries that are used.

Some of their packages import everything, plotting and statistics included, which takes longer than
a small problem's whole search. So importing such a package does not run it. It runs when one of its
own names is first asked for, and its submodules import as usual.
"""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.metadata import version
from types import ModuleType
from typing import Any

# Other versions load whole, since their modules may need each other in another order.
TRIED = {"amici": "1.0.", "petab": "0.8.", "pypesto": "0.7.", "scipy": "1.17."}
CALLED_LATER = ""  # marks a name that is imported in passing; its package runs when it is called
# Each package, with the names that need not run it: the submodule that has each.
PACKAGES: dict[str, dict[str, str]] = {
    "amici.importers.petab": {},
    "amici.importers.petab.v1": {},
    "amici.importers.sbml": dict.fromkeys(
        ("SbmlImporter", "assignment_rules_to_observables"), CALLED_LATER
    ),
    "amici.sim.sundials.petab": {},
    "amici.sim.sundials.petab.v1": {"fill_in_parameters": "_conditions"},
    "jsonschema": {},
    "numpy.f2py": {},
    "petab": {},
    "petab.v1": dict.fromkeys(("LIN", "LOG", "LOG10"), "C"),
    "pypesto.objective.roadrunner": {"RoadRunnerObjective": CALLED_LATER},
    "pypesto.optimize": {},
    "pypesto.visualize": {},
    "scipy.optimize": dict.fromkeys(("brentq", "newton"), "_zeros_py")
    | dict.fromkeys(("LinearConstraint", "NonlinearConstraint"), "_constraints")
    | {"minimize": CALLED_LATER},
    "scipy.special": dict.fromkeys(("bdtr", "chdtrc", "fdtrc"), "_ufuncs"),
    "xarray": {},
}


def defer_libraries() -> None:
    """Only for a process of our own, in which no user's code runs."""
    sys.meta_path.insert(0, _Deferring())


class _Deferring(Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None) -> ModuleSpec | None:
        library = name.partition(".")[0]
        if name not in PACKAGES or not version(library).startswith(TRIED.get(library, "")):
            return None
        if spec := PathFinder.find_spec(name, path):
            spec.loader = self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        package = module.__name__

        def whole() -> ModuleType:
            if vars(module).get("__getattr__") is first_use:
                del vars(module)["__getattr__"]
                real.exec_module(module)
            return module

        def first_use(attribute: str) -> Any:
            if attribute.startswith("__") and attribute not in ("__version__", "__all__"):
                raise AttributeError(attribute)
            if (home := PACKAGES[package].get(attribute)) == CALLED_LATER:
                return lambda *given, **named: getattr(whole(), attribute)(*given, **named)
            if home:
                return getattr(importlib.import_module(f"{package}.{home}"), attribute)
            if importlib.util.find_spec(name := f"{package}.{attribute}"):
                return importlib.import_module(name)
            return getattr(whole(), attribute)

        assert module.__spec__ and module.__file__
        real = SourceFileLoader(package, module.__file__)
        module.__spec__.loader = module.__loader__ = real  # which also reads its data files
        vars(module)["__getattr__"] = first_use
