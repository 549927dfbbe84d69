"""Models that the user fits in Python."""

import math
import time
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any

from boundsel.errors import BoundselError, InputError
from boundsel.fitting.interface import TURN_SECONDS, Fitter, Notify, Setup
from boundsel.fitting.records import Ending, Fit, Outcome, Request
from boundsel.problem.record import Problem


@dataclass(frozen=True)
class Candidate:
    """The model that a custom fit function is asked to fit."""

    on: tuple[str, ...]
    """The switches that are on."""
    estimated: tuple[str, ...]
    """Their parameters."""
    fixed: Mapping[str, float]
    """The parameters of the other switches, with their values."""
    guess: Mapping[str, float] | None
    """A related model's optimum to start from, or None for a random start."""
    seed: int
    """For whatever is random in this start."""


@dataclass(frozen=True)
class Estimate:
    """What a custom fit function found."""

    nll: float
    """The lowest negative log-likelihood."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    """The estimates, for the report and as guesses for related models."""


class FitError(BoundselError):
    """Raise this in a custom fit function when a start fails. It then bounds nothing."""


class CustomFitter(Fitter):
    """Calls the user's function once per start."""

    @classmethod
    def preparing(cls, problem: Problem, notify: Notify) -> Generator[Setup, None, None]:
        if problem.function is None:
            raise InputError(
                "This run's models are fitted by a Python function, which is not stored. "
                "Call boundsel.resume or boundsel.verify with problem=, from Python."
            )
        yield Setup()

    def __init__(self, problem: Problem) -> None:
        assert problem.function is not None
        self._function, self._space, self._exact = problem.function, problem.space, problem.exact

    def fit(self, request: Request) -> Fit:
        space, mask = self._space, request.key.mask
        on = tuple(space.on(mask))
        estimated = tuple(p for s in space.switches if s.name in on for p in s.parameters)
        deadline, endings, results, reason = time.monotonic() + TURN_SECONDS, [], [], ""
        for origin, number, point, _ in request.starts:
            seed = (request.seed + number) % 2**31
            candidate = Candidate(on, estimated, space.fixed(mask), point and dict(point), seed)
            try:
                results.append(_checked(self._function(candidate)))
                endings.append(Ending(origin, number, results[-1].nll))
            except FitError as error:
                endings.append(Ending(origin, number, math.inf))
                reason = str(error)
            if endings[-1].nll < request.cutoff or time.monotonic() > deadline:
                break
        if not results:
            return Fit(request.key, Outcome.FAILED, endings=tuple(endings), note=reason)
        best = min(results, key=lambda result: result.nll)
        found = {str(k): float(v) for k, v in best.parameters.items() if math.isfinite(v)}
        return Fit(
            request.key,
            Outcome.FITTED,
            best.nll,
            found,
            tuple(endings),
            True,
            self._exact,
            len(endings),
        )


def _checked(result: Any) -> Estimate:
    estimate = result if isinstance(result, Estimate) else Estimate(result)
    try:
        nll = float(estimate.nll)
    except (TypeError, ValueError):
        raise InputError(
            f"The fit function returned {result!r}. Return the negative log-likelihood as a "
            "number, or a boundsel.Estimate."
        ) from None
    if not math.isfinite(nll):
        raise FitError(f"the fit function returned {nll}")
    return Estimate(nll, estimate.parameters)
