"""Fitters: one model in, its best likelihood out. They know nothing of the search."""

from collections.abc import Callable
from typing import Any, Protocol

from boundsel.fits import Fit, Point, Request
from boundsel.problem.record import Problem

Notify = Callable[[str], None]


class Fitter(Protocol):
    def fit(self, request: Request) -> Fit:
        """Fit one model. An expected failure is an outcome, not an exception."""

    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        """JSON for the report: `errors` by parameter, and `series` of data and predictions."""


def prepare(problem: Problem, notify: Notify) -> dict[str, Any]:
    """Do the slow, shared set-up (compiling and checking), and say what it found."""
    if problem.kind != "petab":
        return {"fast_paths": ["exact least squares"] if problem.kind == "linear" else []}
    from boundsel.fitters.ode.preparation import prepare_all

    return prepare_all(problem, notify)


def build(problem: Problem, optimizer: str = "auto") -> Fitter:
    """Imports only what this kind of problem needs."""
    if problem.kind == "petab":
        from boundsel.fitters.ode.fitter import OdeFitter

        return OdeFitter(problem, optimizer)
    if problem.kind == "custom":
        from boundsel.fitters.custom import CustomFitter

        return CustomFitter(problem)
    from boundsel.fitters.regression import LinearFitter, LogisticFitter

    return (LinearFitter if problem.kind == "linear" else LogisticFitter)(problem)
