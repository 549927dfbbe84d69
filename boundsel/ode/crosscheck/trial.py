"""The simulators on trial at a few points, before any fit. None is forgiven, and none is set aside
until tighter steps have shown that it is the wrong one."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from boundsel.errors import InputError, listing
from boundsel.fitting.opinions import disagreement
from boundsel.ode.crosscheck.judgement import Finding, Judgement, dispute, judge, simulated_nll
from boundsel.ode.objective.contract import EXACT, KERNEL, STOCK, TIGHT, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source

SAMPLED_EXPERIMENTS = 8


class Trial:
    def __init__(self, source: Source, points: list[tuple[str, np.ndarray]]) -> None:
        """`points` say where they lie; the nominal values are first, and all switches off last."""
        self._source, self._points = source, points
        self.set_aside: dict[str, str] = {}  # the reason, by simulator
        self._findings: dict[str, list[Judgement]] = {}
        self._kernel_fault = ""

    def kernel_agrees(self) -> bool:
        """With the referee. This comes first, and needs no AMICI."""
        if KERNEL not in self.set_aside and (fault := self._refereed(KERNEL)):
            self._kernel_fault, self.set_aside[KERNEL] = fault, "the referee disagrees with it"
        return KERNEL not in self.set_aside

    def chosen_backend(self) -> str:
        """Raises `InputError` if neither simulator can be trusted."""
        name, fault = self._source.name, self._kernel_fault
        if KERNEL not in self.set_aside and not (fault := self._against_amici()):
            return KERNEL
        if STOCK in self.set_aside:
            reasons = "; ".join(
                f"{backend}: {reason}" for backend, reason in self.set_aside.items()
            )
            raise InputError(fault or f"{name}: it cannot be simulated ({reasons}).")
        own_fault = self._refereed(STOCK)
        pairs = zip(self._findings.get(KERNEL, ()), self._findings[STOCK], strict=False)
        unconfirmed = any(
            ours.finding != Finding.UNSIMULATED and theirs.finding != Finding.AGREES
            for ours, theirs in pairs
        )
        if own_fault or unconfirmed or (fault and not self._count(STOCK, Finding.AGREES)):
            raise InputError(fault or own_fault)
        return STOCK

    def finding(self, backend: str) -> str:
        text = f"libRoadRunner agrees at {self._count(backend, Finding.AGREES)} of "
        text += f"{len(self._points)} test points"
        reasons = {
            Finding.UNCHECKED: "it could not check",
            Finding.UNSIMULATED: "there is no solution at",
        }
        for finding, words in reasons.items():
            if count := self._count(backend, finding):
                text += f"; {words} {count} ({self._first(backend, finding)})"
        return text

    def warnings(self, backend: str) -> Iterator[str]:
        if self._count(backend, Finding.UNCHECKED) > self._count(backend, Finding.AGREES):
            reason = self._first(backend, Finding.UNCHECKED)
            yield f"The referee could not check the problem: {reason}."
        if restless := sorted(self._source.referee.restless):
            yield (
                f"There is no steady state of {listing(restless)}. No measurement depends on it, "
                "so the steady state of the rest is used."
            )
        if backend == STOCK:
            yield f"The generated kernel is not used, so fits are slow: {self.set_aside[KERNEL]}."
        elif STOCK in self.set_aside:
            yield f"AMICI could not check the kernel: {self.set_aside[STOCK]}."

    def nominal_value(self, backend: str) -> float | None:
        return self._value(backend, self._points[0][1])

    def _value(self, backend: str, theta: np.ndarray) -> float | None:
        objective = self._source.objective(backend)
        objective.bind(np.zeros(0, int), Domain([]))
        try:
            return objective.evaluate(theta, EXACT._replace(with_priors=False))[0]
        except SimulationFailed:
            return None

    def _count(self, backend: str, finding: Finding) -> int:
        return sum(found.finding == finding for found in self._findings[backend])

    def _first(self, backend: str, finding: Finding) -> str:
        return next(found.detail for found in self._findings[backend] if found.finding == finding)

    def _refereed(self, backend: str) -> str:
        """The fault, if the referee disagrees, or solves most points while this one fails."""
        source, findings, solved = self._source, self._findings.setdefault(backend, []), []
        for where, theta in self._points:
            findings.append(found := judge(source, source.objective(backend), theta))
            if found.finding == Finding.DISAGREES:
                return disagreement(source.name, where, found.detail)
        if self._count(backend, Finding.UNSIMULATED) > len(findings) / 2:
            for (where, theta), found in zip(self._points, findings, strict=True):
                if found.finding == Finding.UNSIMULATED and math.isfinite(
                    simulated_nll(source, theta)
                ):
                    solved.append((where, f"it finds a solution, but here {found.detail}"))
        return disagreement(source.name, *solved[0]) if len(solved) > len(findings) / 2 else ""

    def _against_amici(self) -> str:
        """The kernel's fault, if AMICI finds one. AMICI is set aside if it is the wrong one."""
        source = self._source
        if STOCK in self.set_aside:
            return ""
        tried = list(zip(self._points, self._findings[KERNEL], strict=True))
        solved = [point for point, found in tried[1:] if found.finding != Finding.UNSIMULATED]
        sampled = solved[:1] + solved[1:][-1:]
        unchecked = [point for point, found in tried if found.finding == Finding.UNCHECKED]
        for where, theta in sampled + unchecked:
            ours, theirs = (self._value(backend, theta) for backend in (KERNEL, STOCK))
            if ours is None or theirs is None or _same_nll(ours, theirs):
                continue
            with suppress(SimulationFailed):
                detail, amici_is_wrong = dispute(source, theta)
                if amici_is_wrong:
                    self.set_aside[STOCK] = f"the referee shows it to be wrong {where}; {detail}"
                    return ""
                if detail:
                    raise InputError(disagreement(source.name, where, detail, "AMICI"))
        for where, theta in sampled:
            with suppress(SimulationFailed):
                if name := self._wrong_slope(theta):
                    self.set_aside[KERNEL] = f"its gradient by {name} is wrong"
                    return disagreement(source.name, where, f"the gradient by {name}", "AMICI")
        return ""

    @cached_property
    def _sample(self) -> Source:
        """Some of a large problem's experiments, since AMICI takes a minute for all."""
        source, every = self._source, self._source.plan.experiments
        some = every[:: math.ceil(len(every) / SAMPLED_EXPERIMENTS)]
        return source.for_experiments(some) if source.is_large else source

    def _wrong_slope(self, theta: np.ndarray) -> str | None:
        """Differences of the kernel's own values settle a dispute about its gradient."""
        source, kernel, stock = self._source, self._sample.kernel, self._sample.stock
        free = np.array([i for i, p in enumerate(source.varied) if not p.bounds_fault()], dtype=int)
        stock.predict(theta)
        free = np.sort(np.random.default_rng(0).permutation(free)[: stock.affordable_slopes])
        domain = Domain([source.varied[i] for i in free], source.relaxed)
        kernel.bind(free, domain)
        stock.bind(free, domain)
        (ours, slopes, hessian), (theirs, others, _) = kernel.evaluate(theta), stock.evaluate(theta)
        if not _same_nll(ours, theirs):
            return None
        units = domain.units(theta[free], hessian)
        allowed = 0.02 * np.abs(slopes * units) + 1e-3 * math.hypot(*(slopes * units)) + 1e-2
        for k in np.flatnonzero(np.abs(slopes - others) * units > allowed):
            step = np.eye(len(theta))[free[k]] * units[k] * 1e-5
            up, down = (kernel.evaluate(theta + sign * step, TIGHT)[0] for sign in (1, -1))
            slope = (up - down) / step[free[k]] / 2
            if abs(slope - others[k]) * units[k] < allowed[k] < abs(slope - slopes[k]) * units[k]:
                return source.names[free[k]]
        return None


def _same_nll(ours: float, theirs: float) -> bool:
    return abs(ours - theirs) <= 0.01 + 1e-3 * abs(ours)
