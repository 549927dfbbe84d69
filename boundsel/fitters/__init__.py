"""Fitters: one model in, its best likelihood out. They know nothing of the search."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from boundsel.errors import InputError
from boundsel.fitting.records import Fit, Key, Point, Request, Scores
from boundsel.problem.record import Problem

if TYPE_CHECKING:
    from boundsel.fitting.opinions import Opinion

Notify = Callable[[str], None]
TURN_SECONDS = 0.5  # after this long a fitter hands back the starts that it has finished


class Fitter:
    def fit(self, request: Request) -> Fit:
        """Run the first starts, or all. An expected failure is an outcome, not an exception."""
        raise NotImplementedError

    def scores(self, key: Key, point: Point) -> Scores | None:
        return None

    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        """JSON for the report: `errors` by parameter, and `series` of data and predictions."""
        return {"errors": {}, "series": []}

    def value(self, key: Key, point: Point) -> float:
        """The NLL of a stored fit, worked out again."""
        raise NotImplementedError

    def range_of(self, key: Key, name: str) -> tuple[float, float, bool]:
        """A parameter's bounds, and whether it moves on a log scale."""
        return -math.inf, math.inf, False

    def pinned(self, key: Key, point: Point, name: str) -> tuple[float, Point]:
        """The optimum near `point` with one parameter held at its value there."""
        raise InputError(
            "A custom fit function cannot hold a parameter fixed, so it has no profile."
        )

    def referee(self, key: Key, point: Point) -> "Opinion":
        raise NotImplementedError

    def last_word(self, key: Key, point: Point) -> "Opinion":
        raise NotImplementedError


def prepare(problem: Problem, notify: Notify) -> dict[str, Any]:
    """Do the slow, shared set-up (compiling and checking), and say what it found."""
    if problem.kind != "petab":
        return {"fast_paths": ["exact least squares"] if problem.kind == "linear" else []}
    from boundsel.ode.setup import prepare_all

    return prepare_all(problem, notify)


def build(problem: Problem) -> Fitter:
    """Imports only what this kind of problem needs."""
    if problem.kind == "petab":
        from boundsel.ode.fitter import OdeFitter

        return OdeFitter(problem)
    if problem.kind == "custom":
        from boundsel.fitters.custom import CustomFitter

        return CustomFitter(problem)
    from boundsel.fitters.regression import LinearFitter, LogisticFitter

    return (LinearFitter if problem.kind == "linear" else LogisticFitter)(problem)
