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
TRIED = {"petab": "0.8.", "pypesto.optimize": "0.7.", "pypesto.visualize": "0.7."}


def defer_libraries() -> None:
    """Only for a process of our own, in which no user's code runs."""
    sys.meta_path.insert(0, _Deferring())


class _Deferring(Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None) -> ModuleSpec | None:
        if name not in TRIED or not version(name.partition(".")[0]).startswith(TRIED[name]):
            return None
        if spec := PathFinder.find_spec(name, path):
            spec.loader = self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        def first_use(attribute: str) -> Any:
            if attribute.startswith("__") and attribute not in ("__version__", "__all__"):
                raise AttributeError(attribute)
            if importlib.util.find_spec(name := f"{module.__name__}.{attribute}"):
                return importlib.import_module(name)
            del vars(module)["__getattr__"]
            real.exec_module(module)
            return getattr(module, attribute)

        assert module.__spec__ and module.__file__
        real = SourceFileLoader(module.__name__, module.__file__)
        module.__spec__.loader = module.__loader__ = real  # which also reads its data files
        vars(module)["__getattr__"] = first_use
