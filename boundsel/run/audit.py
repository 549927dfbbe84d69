"""`verify`: an attempt to break a run's proof.

It checks coverage, refits what the proof rests on from fresh seeds, and fits the excluded models
that came closest. Every fit is journalled, so a refuted bound is withdrawn and `resume` mends it.
"""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass, replace

from boundsel.fits import Fit, Key, Outcome, Request, Scores
from boundsel.fitters import Notify
from boundsel.run.coverage import check_coverage
from boundsel.run.directory import Recorder, StoredRun
from boundsel.run.executors import Executor, run_all
from boundsel.run.journal import fit_to_record
from boundsel.search.proof import Support, supports
from boundsel.search.surrogate import Surrogate
from boundsel.space import bits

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

    @property
    def passed(self) -> bool:
        return not self.faults


class Audit:
    def __init__(self, run: StoredRun, executor: Executor, recorder: Recorder, notify: Notify):
        self._run, self._executor, self._recorder, self._notify = run, executor, recorder, notify
        self._ledger, self._space = run.ledger(), run.problem.space
        self._rng = random.Random(f"verify {run.settings.seed} {len(run.journal.records)}")
        self._scores: dict[Key, Scores | None] = {}
        self._faults: list[str] = []

    def verify(self, starts: int, sample: int, stock: bool) -> Verification:
        run, ledger = self._run, self._ledger
        self._starts, self._stock = 1 if run.problem.exact else starts, "all" if stock else "best"
        covered = self._coverage()
        needed = sorted(supports(ledger), key=lambda support: support.margin)
        before = {support.entry: support.entry.nll for support in needed}
        threshold, plausible, tier = ledger.threshold, ledger.plausible(), ledger.tier
        self._notify(f"Refitting the {len(needed)} fits that the proof rests on.")
        self._fit(self._request(support.entry.key, "verify") for support in needed)
        closest = self._closest(needed, sample)
        self._notify(f"Fitting {len(closest)} excluded models.")
        self._fit(self._request(Key(mask, False), "sample") for mask in closest)
        self._fit([self._request(key, "repair") for key in ledger.contradicted])
        self._follow_up()
        if ledger.tier > tier:
            self._faults.append("A fast path disagrees with the stock objective.")
        for support in needed:
            if self._refuted(support, before[support.entry], threshold):
                witness = support.entry.witness or support.entry
                self._faults.append(
                    f"Refuted: model {self._space.model_id(support.entry.key.mask)} reaches an NLL "
                    f"of {witness.nll:.4f}, not {before[support.entry]:.4f}."
                )
        if (
            not self._faults
            and run.status == "optimal"
            and set(plausible) != set(ledger.plausible())
        ):
            self._faults.append("The refits change the list of plausible models.")
        improved = sum(entry.nll < nll - REPRODUCIBLE for entry, nll in before.items())
        result = Verification(
            tuple(self._faults), run.status, covered, len(needed), improved, len(closest)
        )
        self._recorder.append({"type": "verification", "passed": result.passed, "starts": starts})
        run.write_bounds(ledger)
        self._recorder.end(run.status if result.passed else "stopped")
        return result

    def _follow_up(self) -> None:
        """A refuted bound may have hidden others that the proof now needs."""
        refitted = {e for e in self._ledger.rows if e.key in self._scores}
        while new := [s.entry for s in supports(self._ledger) if s.entry not in refitted]:
            refitted.update(new)
            self._fit(self._request(entry.key, "verify") for entry in new)

    def _coverage(self) -> bool:
        run = self._run
        derived = [(entry.cover, entry.nll) for entry in self._ledger.bounds()]
        stored = run.stored_bounds()
        if stored is None or set(stored) != set(derived):
            self._notify(
                "The bitmask file is missing, damaged or behind; rebuilt from the journal."
            )
            run.write_bounds(self._ledger)
            stored = derived
        coverage = check_coverage(run, stored)
        if coverage.unfounded:
            self._faults.append(f"The journal does not bear out {coverage.unfounded} bound(s).")
        if coverage.skipped is not None and run.status == "optimal":
            model = self._space.model_id(coverage.skipped)
            self._faults.append(f"Model {model} is neither fitted nor excluded.")
        return coverage.skipped is None

    def _request(self, key: Key, purpose: str) -> Request:
        ledger = self._ledger
        entry, nested = ledger.entries.get(key), ledger.best_within(key)
        return Request(
            key,
            self._starts,
            self._rng.getrandbits(31),
            purpose,
            own=entry.point if entry and entry.nll < math.inf else None,
            guesses=(ledger.start_from(nested),) if nested and purpose != "verify" else (),
            confirm=True,
            check_below=math.inf if entry is ledger.best else -math.inf,
            scores=purpose == "verify",
            tier=ledger.tier,
            stock=self._stock,
        )

    def _fit(self, requests: Iterable[Request]) -> None:
        for request, fit in run_all(self._executor, requests):
            self._scores[fit.key] = fit.scores
            self._check_reproduced(request, fit)
            self._recorder.append(fit_to_record(fit))
            self._ledger.add(replace(fit, scores=None))

    def _check_reproduced(self, request: Request, fit: Fit) -> None:
        """A stored optimum that its own point does not give again is dropped from the record."""
        problem, entry = self._run.problem, self._ledger.entries.get(fit.key)
        repeatable = problem.exact or problem.kind == "petab"
        if not (entry and entry.candidate and repeatable and fit.outcome == Outcome.FITTED):
            return
        if request.purpose == "verify" and fit.nll > entry.nll + REPRODUCIBLE + 1e-5 * abs(fit.nll):
            self._faults.append(
                f"Not reproduced: model {self._space.model_id(fit.key.mask)} gives an NLL of "
                f"{fit.nll:.4f}, not {entry.nll:.4f}."
            )
            mask = f"{fit.key.mask:x}"
            self._recorder.append({"type": "retraction", "mask": mask, "hull": fit.key.hull})

    def _refuted(self, support: Support, before: float, threshold: float) -> bool:
        ledger, entry = self._ledger, support.entry
        if support.first is None:
            return entry.nll < before - REPRODUCIBLE and ledger.value(entry) <= threshold
        first = ledger.criterion.first_excluded(
            entry.nll, self._space.dataset(entry.cover), threshold
        )
        return not entry.is_bound or first > support.first

    def _closest(self, needed: list[Support], count: int) -> list[int]:
        """Of the thinnest bounds, the excluded submodels that should fit almost as well."""
        ledger, chosen = self._ledger, dict[int, None]()
        bounds = [support for support in needed if support.first is not None]
        for attempt in range(20):
            for support in bounds:
                if len(chosen) >= count:
                    return list(chosen)
                mask = self._shrunk(support, guided=not attempt)
                if self._space.allows(mask) and ledger.excluded(mask) and not ledger.settled(mask):
                    chosen[mask] = None
        return list(chosen)

    def _shrunk(self, support: Support, guided: bool) -> int:
        space, entry = self._space, support.entry
        mask, scores = entry.key.mask, self._scores.get(entry.key) if guided else None
        surrogate = Surrogate(scores, mask, len(space.switches), 0.02) if scores else None
        while on := [
            index
            for index in bits(mask & space.estimable)
            if space.size(mask) - space.weights[index] >= (support.first or 0)
        ]:
            index = (
                min(on, key=surrogate.costs().__getitem__) if surrogate else self._rng.choice(on)
            )
            mask = space.switch_off(mask, index, space.nearest_option(index, entry.point))
            if surrogate:
                surrogate.drop(index)
        return mask
