"""A run's plausible models with their weights, ready to be asked about new experiments."""

import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from boundsel.errors import InputError, suggest
from boundsel.fitters import registry
from boundsel.fitting.forecast import Forecast, Reading, Scenario
from boundsel.fitting.interface import Notify
from boundsel.report.data.summary import Json
from boundsel.storage.directory import StoredRun

MOST_MODELS = 50
MOST_READINGS = 200_000


class Ensemble:
    def __init__(self, run: StoredRun, notify: Notify) -> None:
        problem, table = run.whole_problem(), run.table()
        if not problem.abilities.simulates:
            raise InputError(
                f"{run.path} holds a {problem.kind} problem, which has no time course."
            )
        if not (plausible := table.plausible()):
            raise InputError(f"{run.path} has no fitted model yet. `boundsel resume` goes on.")
        setup = registry.prepare(problem, notify)
        setup = setup.without_kernel() if run.last("kernel fault") else setup
        self._fitter = registry.build(replace(problem, setup=setup))
        self._entries, space = plausible[:MOST_MODELS], problem.space
        weights = np.exp([(table.best_value - table.value(entry)) / 2 for entry in self._entries])
        self.weights = weights / weights.sum()
        self.models: list[Json] = [
            {"id": space.model_id(e.key.mask), "weight": weight}
            | {"description": ", ".join(space.on(e.key.mask)) or "nothing on"}
            for e, weight in zip(self._entries, self.weights.tolist(), strict=True)
        ]
        masks = {space.dataset(entry.key.mask): entry.key.mask for entry in self._entries}
        self._offers = [self._fitter.offer(mask) for mask in masks.values()]
        self.offer = self._offers[0]
        where = "" if str(run.path) == "boundsel-run" else f" {shlex.quote(str(run.path))}"
        self.notes = []
        if len(plausible) == 1:
            wider = max(2 * table.delta, 2)
            self.notes.append(
                f"Only one model lies within {table.delta:g} of the best, so the choice of model "
                f"plays no part here. To widen that: boundsel resume{where} --delta {wider:g}"
            )
        if len(plausible) > MOST_MODELS:
            self.notes.append(f"These are the best {MOST_MODELS} of {len(plausible)} models.")
        if run.status != "optimal":
            self.notes.append("The run is not finished, so other models may be plausible too.")

    def readings(
        self,
        of: Sequence[str],
        conditions: Sequence[str],
        changes: Mapping[str, Sequence[float]],
        times: Sequence[float],
    ) -> list[Reading]:
        """Each combination, with the times changing fastest. Nothing named means all measured."""
        of, start = list(dict.fromkeys(of or self.offer.measured)), self.offer.span[0]
        for offer in self._offers:
            _check_names("--of", of, offer.quantities, "species, observable or rule")
            _check_names("--condition", conditions, offer.conditions, "measured condition")
            _check_names("the setting", changes, offer.settable, "parameter or species")
        if bad := [time for time in times if not start <= time < math.inf]:
            raise InputError(f"the time {bad[0]:g} is not one from the start, at {start:g}, on.")
        for name, values in changes.items():
            if not values or not all(map(math.isfinite, values)):
                raise InputError(f"{name} is set to {list(values)}; give finite numbers.")
        conditions = list(dict.fromkeys(conditions or self._distinct_conditions(changes)))
        count = len(of) * len(conditions) * len(times) * math.prod(map(len, changes.values()))
        if not 0 < count <= MOST_READINGS:
            raise InputError(
                f"that asks for {count:,} values; give 1 to {MOST_READINGS:,}. Change the number "
                "of quantities, conditions or times."
            )
        settings = [tuple(zip(changes, row, strict=True)) for row in product(*changes.values())]
        scenarios = [Scenario(*pair) for pair in product(conditions, settings)]
        return [Reading(*triple) for triple in product(of, scenarios, times)]

    def forecasts(self, readings: Sequence[Reading]) -> list[Forecast]:
        return [self._fitter.forecast(entry.key, entry.point, readings) for entry in self._entries]

    def _distinct_conditions(self, changes: Iterable[str]) -> list[str]:
        """Of those that differ only in what is changed anyway, the first."""
        firsts: dict[object, str] = {}
        for name, periods in self.offer.conditions.items():
            *before, last = periods
            rest = sorted(item for item in last.items() if item[0] not in changes)
            firsts.setdefault(repr((before, rest)) if changes else name, name)
        return list(firsts.values())


def _check_names(flag: str, names: Iterable[str], known: Iterable[str], what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(
                f"{flag} '{name}' is no {what} of every plausible model. {suggest(name, known)}"
            )
