"""A problem's set-up, of which fits need only the first part. A verdict needs all of it."""

from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version

from boundsel.fitters import registry
from boundsel.fitting.interface import Notify, Setup
from boundsel.problem.record import Problem
from boundsel.version import __version__
from boundsel.workflows.review import KernelFault


class Preparation:
    """`problem` holds the set-up as far as it has come. `close` ends what is still being built."""

    def __init__(
        self, problem: Problem, optimizer: str, notify: Notify, early: bool, without_kernel: bool
    ) -> None:
        """Unless fits may begin `early`, it runs to its end here."""
        self.problem, self._optimizer, self._notify = problem, optimizer, notify
        self._without_kernel, self._told = without_kernel, set[str]()
        self._versions = {"boundsel": __version__}
        self._versions |= {name: version(name) for name in problem.abilities.libraries}
        self._states = registry.preparing(problem, notify)
        self.close = self._states.close
        setup = next(self._states)
        if not early or without_kernel or optimizer == "fides":
            *_, setup = setup, *self._states
        self._adopt(setup)

    def finish(self, interrupted: Callable[[], bool]) -> None:
        """Raises `KernelFault` if the fits so far have run on a kernel that is now set aside."""
        began = self.problem.setup
        for setup in self._states:
            self._adopt(setup)
            if interrupted():
                return
        if self.problem.setup.paths != began.paths:
            raise KernelFault("AMICI has found a fault in the kernel.")

    def _adopt(self, setup: Setup) -> None:
        for warning in (text for text in setup.warnings if text not in self._told):
            self._notify(f"Warning: {warning}")
        self._told.update(setup.warnings)
        setup = replace(setup, optimizer=self._optimizer, versions=self._versions)
        self.problem = replace(
            self.problem, setup=setup.without_kernel() if self._without_kernel else setup
        )
