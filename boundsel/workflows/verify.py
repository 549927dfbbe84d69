"""`verify`: an attempt to break a run's proof.

It checks coverage, refits what the proof rests on from fresh seeds, and fits the excluded models
that came closest. Every fit is journalled, so a refuted bound is withdrawn and `resume` mends it.
"""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass, replace

from boundsel.execution.batches import Part
from boundsel.execution.jobs import Done
from boundsel.fitting.records import Fit, Key, Origin, Outcome, Request, Scores, Start, Survey
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.lower_bound import first_open
from boundsel.search.context import request_for
from boundsel.search.incumbent.surrogate import Surrogate
from boundsel.search.multistart.reliability import Premise, grade, premises
from boundsel.search.multistart.starts import Planner
from boundsel.space.criteria import ROUNDING
from boundsel.space.model_space import bits
from boundsel.workflows.coverage import check_coverage
from boundsel.workflows.review import KernelFault, review
from boundsel.workflows.session import Session

REPRODUCIBLE = 0.01  # an NLL must come out the same within this


@dataclass(frozen=True)
class Verification:
    """What `verify` found."""

    faults: tuple[str, ...]
    """Each reason to doubt the run."""
    status: str
    """The run's status before the audit."""
    covered: bool
    """Whether every model is fitted or excluded."""
    refitted: int
    improved: int
    """Refits that found a better optimum without changing what follows from it."""
    sampled: int
    grade: str = "weak"
    """Of the evidence, with the refits."""

    @property
    def passed(self) -> bool:
        return not self.faults


class Audit:
    def __init__(self, session: Session) -> None:
        self._session, self._run, self._notify = session, session.run, session.notify
        self._table, self._space = session.table, session.problem.space
        self._planner = Planner(self._table, session.problem.exact)
        self._rng = random.Random(
            f"verify {session.settings.seed} {len(self._run.journal.records)}"
        )
        self._scores: dict[Key, Scores | None] = {}
        self._refitted: dict[Key, Fit] = {}  # the best refit of each
        self._faults: list[str] = []

    def verify(self, starts: int, sample: int) -> Verification:
        session, status = self._session, self._run.status
        if session.discarded:
            result = Verification((session.discarded,), status, False, 0, 0, 0)
        else:
            result = self._audit(starts, sample)
        if session.dispatcher.signal is None:
            session.recorder.append(
                {"type": "verification", "passed": result.passed, "starts": starts}
            )
        if session.table.reserve and first_open(session.table, self._run.census) is not None:
            session.table.set_reserve(0.0)  # a refit has used some of it
        self._run.write_bounds(session.table)
        session.end(status if result.passed else "stopped")
        return result

    def _audit(self, starts: int, sample: int) -> Verification:
        run, table, self._starts = self._run, self._table, starts
        covered = self._coverage()
        needed = sorted(premises(table), key=lambda premise: premise.margin)
        before = {premise.entry: premise.entry.nll for premise in needed}
        threshold, plausible = table.edge, table.plausible()
        self._notify(f"Refitting the {len(before)} fits that the proof rests on.")
        self._refit(before)
        closest = self._closest(needed, sample)
        self._notify(f"Fitting {len(closest)} excluded models.")
        self._fit(self._request(Key(mask, False), "sample") for mask in closest)
        self._fit([self._request(key, "repair") for key in table.contradicted])
        # A refuted bound may have hidden others that the proof now needs.
        while new := {
            s.entry: s.entry.nll for s in premises(table) if s.entry.key not in self._scores
        }:
            self._refit(new)
        self._review()
        for premise in needed:
            if self._refuted(premise, before[premise.entry], threshold):
                beaten_by = premise.entry.beaten_by or premise.entry
                self._faults.append(
                    f"Refuted: model {self._space.model_id(premise.entry.key.mask)} reaches an NLL "
                    f"of {beaten_by.nll:.4f}, not {before[premise.entry]:.4f}."
                )
        if (
            not self._faults
            and run.status == "optimal"
            and set(plausible) != set(table.plausible())
        ):
            self._faults.append("The refits change the list of plausible models.")
        improved = sum(entry.nll < nll - REPRODUCIBLE for entry, nll in before.items())
        found = grade(table, run.problem.exact).value
        counts = (len(before), improved, len(closest))
        return Verification(tuple(self._faults), run.status, covered, *counts, found)

    def _review(self) -> None:
        session = self._session
        try:
            entries = self._table.plausible()
            found = review(session.dispatcher, session.problem, entries) if entries else None
        except KernelFault as fault:
            self._faults.append(str(fault))
            return
        for warning in found.warnings if found else ():
            self._notify(f"Warning: {warning}")
        if found and found.better:
            session.add(replace(found.better, purpose="last word", confirmed=True))

    def _coverage(self) -> bool:
        run = self._run
        derived = [(entry.cover, entry.nll) for entry in self._table.bounds()]
        stored = run.stored_bounds()
        if stored is None or set(stored) != set(derived):
            self._notify(
                "The bitmask file is missing, damaged or behind; rebuilt from the journal."
            )
            run.write_bounds(self._table)
            stored = derived
        coverage = check_coverage(run, stored)
        if coverage.unfounded:
            self._faults.append(f"The journal does not bear out {coverage.unfounded} bound(s).")
        if coverage.skipped is not None and run.status == "optimal":
            model = self._space.model_id(coverage.skipped)
            self._faults.append(f"Model {model} is neither fitted nor excluded.")
        if self._table.certificate and run.status != "optimal":
            self._check_lower_bound(self._table.certified)
        return coverage.skipped is None

    def _check_lower_bound(self, claimed: float) -> None:
        bounds = [(entry.cover, entry.nll) for entry in self._table.rows if entry.is_bound]
        self._notify(f"Checking that no model scores below {claimed:.3f}.")
        if (skipped := check_coverage(self._run, bounds, claimed - ROUNDING).skipped) is not None:
            self._faults.append(
                f"No bound keeps model {self._space.model_id(skipped)} above {claimed:.3f}."
            )
            self._table.certificate = None
            self._session.note_certificate()

    def _request(self, key: Key, purpose: str) -> Request:
        """The stored optimum is tried first, and then starts that the model has never had."""
        entry = self._table.entries.get(key)
        starts = self._planner.plan_starts(key, (entry.independent if entry else 0) + self._starts)
        if entry and entry.nll < math.inf and not (entry.beaten_by or self._session.problem.exact):
            starts = (
                Start(Origin.OWN, 1, entry.point),
                *(s for s in starts if s.origin != Origin.OWN),
            )
        return request_for(
            self._table, self._session.settings.seed, key, starts, purpose, confirm=True
        )

    def _fit(self, requests: Iterable[Request]) -> None:
        """Refits are not told the stored value, so that they must reach it by themselves."""
        for part in self._session.dispatcher.run_all(replace(r, best=math.inf) for r in requests):
            assert isinstance(part, Part)
            self._table.add(fit := part.fit)
            if fit.nll <= self._refitted.get(fit.key, fit).nll:
                self._refitted[fit.key] = fit

    def _refit(self, stored: dict[Entry, float]) -> None:
        self._scores |= dict.fromkeys(entry.key for entry in stored)
        self._fit(self._request(entry.key, "verify") for entry in stored)
        for entry, nll in stored.items():
            if nll < math.inf and entry.key in self._refitted:
                self._check_reproduced(entry, nll, self._refitted[entry.key])
        surveys = (Survey(entry.key, entry.point) for entry in stored if entry.nll < math.inf)
        for done in self._session.dispatcher.run_all(surveys):
            assert isinstance(done, Done)
            self._scores[done.job.key] = done.result

    def _check_reproduced(self, entry: Entry, stored: float, fit: Fit) -> None:
        """A stored optimum that its own point does not give again is dropped from the record."""
        problem, model = self._run.problem, self._space.model_id(fit.key.mask)
        if fit.outcome == Outcome.FAILED:
            self._faults.append(f"Not checked: every refit of model {model} failed ({fit.note}).")
        elif (
            (problem.exact or problem.abilities.simulates)
            and entry.candidate
            and fit.nll > stored + REPRODUCIBLE + 1e-5 * abs(stored)
        ):
            self._faults.append(
                f"Not reproduced: model {model} gives an NLL of {fit.nll:.4f}, not {stored:.4f}."
            )
            record = {"type": "retraction", "mask": f"{fit.key.mask:x}", "hull": fit.key.relaxed}
            self._session.recorder.append(record)

    def _refuted(self, premise: Premise, before: float, threshold: float) -> bool:
        table, entry = self._table, premise.entry
        if premise.first is None:
            nll = (entry.beaten_by or entry).nll
            return (
                nll < before - REPRODUCIBLE
                and table.criterion.value(nll, entry.key.mask) <= threshold
            )
        floor = table.criterion.value_at(entry.nll, entry.key.mask, premise.first)
        return premise.margin > 0 and (not entry.is_bound or floor <= premise.threshold)

    def _closest(self, needed: list[Premise], count: int) -> list[int]:
        """Of the thinnest bounds, the excluded submodels that should fit almost as well."""
        table, chosen = self._table, dict[int, None]()
        bounds = [premise for premise in needed if premise.first is not None]
        for attempt in range(20):
            for premise in bounds:
                if len(chosen) >= count:
                    return list(chosen)
                mask = self._shrunk(premise, guided=not attempt)
                if self._space.allows(mask) and table.excluded(mask) and not table.settled(mask):
                    chosen[mask] = None
        return list(chosen)

    def _shrunk(self, premise: Premise, guided: bool) -> int:
        space, entry = self._space, premise.entry
        mask, scores = entry.key.mask, self._scores.get(entry.key) if guided else None
        surrogate = Surrogate(scores, mask, len(space.switches), 0.02) if scores else None
        while on := [
            index
            for index in bits(mask & space.estimable)
            if space.size(mask) - space.weights[index] >= (premise.first or 0)
        ]:
            index = (
                min(on, key=surrogate.costs().__getitem__) if surrogate else self._rng.choice(on)
            )
            mask = space.switch_off(mask, index, space.nearest_option(index, entry.point))
            if surrogate:
                surrogate.drop(index)
        return mask
