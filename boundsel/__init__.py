"""boundsel finds the best ODE model among many, and shows that nothing better was skipped.

The names below are the public API. Everything else in the package may change. They load on first
use, so that worker processes and `--help` start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from boundsel.version import __version__ as __version__

if TYPE_CHECKING:
    from boundsel.api.after_the_search import bootstrap, profile, support, verify
    from boundsel.api.forecasts import predict, suggest
    from boundsel.api.problems import check, copy_example, custom_problem, load, write_spec
    from boundsel.api.searching import fit, resume, select
    from boundsel.errors import BoundselError, InputError, StorageError
    from boundsel.fitters.custom import Candidate, Estimate, FitError
    from boundsel.problem.record import Problem
    from boundsel.report.answers import Prediction, Suggestion
    from boundsel.report.calibration import Calibration
    from boundsel.report.result import Model, Result
    from boundsel.workflows.fit import FitProgress
    from boundsel.workflows.select import Progress
    from boundsel.workflows.support import StepProgress
    from boundsel.workflows.verify import Verification

__all__ = [
    "BoundselError",
    "Calibration",
    "Candidate",
    "Estimate",
    "FitError",
    "FitProgress",
    "InputError",
    "Model",
    "Prediction",
    "Problem",
    "Progress",
    "Result",
    "StepProgress",
    "StorageError",
    "Suggestion",
    "Verification",
    "bootstrap",
    "check",
    "copy_example",
    "custom_problem",
    "fit",
    "load",
    "predict",
    "profile",
    "resume",
    "select",
    "suggest",
    "support",
    "verify",
    "write_spec",
]
_HOMES = {
    "api.after_the_search": "bootstrap profile support verify",
    "api.forecasts": "predict suggest",
    "api.problems": "check copy_example custom_problem load write_spec",
    "api.searching": "fit resume select",
    "errors": "BoundselError InputError StorageError",
    "fitters.custom": "Candidate Estimate FitError",
    "problem.record": "Problem",
    "report.answers": "Prediction Suggestion",
    "report.calibration": "Calibration",
    "report.result": "Model Result",
    "workflows.fit": "FitProgress",
    "workflows.select": "Progress",
    "workflows.support": "StepProgress",
    "workflows.verify": "Verification",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"boundsel.{module}"), name)
    raise AttributeError(f"module 'boundsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
