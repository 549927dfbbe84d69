"""What a PEtab problem predicts, worked out from the specification on libRoadRunner.

On purpose this shares no code with the back ends. It reads the user's tables itself,
and their formulas through the PEtab library.
"""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from boundsel.ode.referee.roadrunner_model import Accuracy, RoadRunnerModel
from boundsel.ode.referee.timeline import Undecided
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.record import OptionalParts

Lookup = Callable[[str], float]


class Care(NamedTuple):
    rtol: float
    atol: float  # of the smallest measurement
    steps: int  # the fewest in a period
    patience: float  # how long a steady state is waited for at least, in units of the last time
    layer: float = 0  # in which a state slides along a limit, as a share of its size


# The later ones are for a solver that cannot get across a jump at the earlier.
CARES = (
    Care(1e-9, 1e-10, 200, 1e2),
    Care(1e-11, 1e-16, 5000, 1e5),
    Care(1e-9, 1e-10, 500, 1e3, layer=1e-6),
    Care(1e-10, 1e-12, 5000, 1e5, layer=1e-8),
    Care(1e-7, 1e-6, 500, 1e3),
)
SPARE_STEPS = 50_000
SECONDS = 60  # for all experiments at one point


class _Settled(NamedTuple):
    """All that a PEtab v1 pre-equilibration hands on, so that experiments can share one."""

    values: dict[str, float]
    triggers: list[bool]
    sizes: dict[str, float]


class Referee:
    def __init__(self, files: PetabFiles, optional: OptionalParts) -> None:
        self._optional = optional
        self._version, self._tables, self._sbml = files.version, files.tables, files.sbml
        self._rows = files.tables["measurement"]
        self._observables = {row["observableId"]: row for row in files.tables["observable"]}
        mapped = (row for row in files.tables.get("mapping", ()) if row["modelEntityId"])
        self._alias = {row["petabEntityId"]: row["modelEntityId"] for row in mapped}
        self._experiments: dict[tuple[str, str], list[int]] = {}
        for index, row in enumerate(self._rows):
            key = row["preequilibrationConditionId"], row["simulationConditionId"]
            key = key if files.version == 1 else ("", row["experimentId"])
            self._experiments.setdefault(key, []).append(index)
        self.times = np.array([float(row["time"]) for row in self._rows])
        self.measured = np.array([float(row["measurement"]) for row in self._rows])
        self.observables = [row["observableId"] for row in self._rows]
        kinds = [self._observables[name] for name in self.observables]
        scales = [k["observableTransformation"] + k["noiseDistribution"] for k in kinds]
        self.bases = np.array([math.log(10) if "log10" in s else "log" in s for s in scales], float)
        self._laplace = np.array(["laplace" in scale for scale in scales])
        self._model: RoadRunnerModel | None = None
        self.restless: set[str] = set()  # what had no steady state, and no measurement reads

    def place(self, index: int) -> str:
        row = self._rows[index]
        condition = row["simulationConditionId" if self._version == 1 else "experimentId"]
        where = (
            f"{'condition' if self._version == 1 else 'experiment'} {condition}, "
            if condition
            else ""
        )
        before = row["preequilibrationConditionId"]
        where += f"after {before}, " if before else ""
        return f"{where}observable {row['observableId']}, time {self.times[index]:g}"

    @np.errstate(all="ignore")
    def nll(self, predictions: np.ndarray) -> float:
        y, sigma = predictions.T
        logged, base = self.bases > 0, np.where(self.bases > 0, self.bases, 1)
        z = np.where(logged, np.log(self.measured / y) / base, self.measured - y) / sigma
        costs = np.where(
            self._laplace, np.abs(z) + math.log(2), (z * z + math.log(2 * math.pi)) / 2
        )
        return float(np.sum(costs + np.log(sigma * np.where(logged, self.measured * base, 1))))

    def predict(self, parameters: Mapping[str, float], care: Care) -> np.ndarray:
        """By row: the observable and its noise, twice: they differ if a state may cause a jump."""
        self._model = self._model or RoadRunnerModel(self._sbml, self._optional)
        result = np.full((len(self._rows), 2, 2), np.nan)
        self._deadline = monotonic() + SECONDS
        self._settled: dict[object, _Settled] = {}
        try:
            for key, rows in self._experiments.items():
                self._experiment(self._model, self._periods(key), rows, parameters, care, result)
        except (RuntimeError, ValueError, TypeError, KeyError, NameError) as error:
            raise Undecided(" ".join(str(error).split())[:200]) from None
        return result

    def _periods(self, key: tuple[str, str]) -> list[tuple[float, dict[str, str]]]:
        if self._version == 1:
            rows = {row["conditionId"]: row for row in self._tables["condition"]}
            return [
                (start, {t: v for t, v in rows[name].items() if v and t not in _LABELS})
                for start, name in zip((-math.inf, 0.0), key, strict=True)
                if name
            ]
        periods: dict[float, dict[str, str]] = {}
        for step in (row for row in self._tables["experiment"] if row["experimentId"] == key[1]):
            changes = periods.setdefault(float(step["time"]), {})
            for row in self._tables["condition"]:
                if row["conditionId"] == step["conditionId"]:
                    changes[self._alias.get(row["targetId"], row["targetId"])] = row["targetValue"]
        if not any(map(math.isfinite, periods)):
            periods[0.0] = {}
        return sorted(periods.items())

    def _experiment(
        self,
        model: RoadRunnerModel,
        periods: list[tuple[float, dict[str, str]]],
        rows: list[int],
        parameters: Mapping[str, float],
        care: Care,
        result: np.ndarray,
    ) -> None:
        table = {self._alias.get(name, name): value for name, value in parameters.items()}
        model.sizes.clear()
        outside, now = dict(table), 0.0  # the values of what the model does not have

        def lookup(name: str) -> float:
            name = self._alias.get(name, name)
            if name in model.selections:
                return model[name]
            return now if name == "time" and name not in outside else outside[name]

        last = max(self.times[np.isfinite(self.times)], default=0, key=abs)
        earliest = care.patience * max(abs(last), 1) + (1e7 if model.reads_time else 0)
        smallest = min(np.abs(self.measured[self.measured != 0]), default=1)
        ends = [start for start, _ in periods[1:]] + [None]
        awaited, history, settled = set[str](), None, None
        if periods[0][0] == -math.inf:
            later = [change for _, change in periods[1:]]
            needed = self._read_by(model, rows, *(t for c in later for t in c.values()))
            replaced = {n for n, text in later[0].items() if n not in _compiled(text)[0]}
            awaited = model.causes.upstream(needed - replaced)
            history = (*periods[0][1].items(), frozenset(awaited)) if self._version == 1 else None
        for number, ((start, changes), end) in enumerate(zip(periods, ends, strict=True)):
            if start == -math.inf and (settled := self._settled.get(history)):
                continue
            now = max(start, 0.0) if start == -math.inf else start
            fresh = self._version == 1 or not number
            triggers = model.triggers(not number, self._version == 1)
            carried = {n: model[n] for n in model.changing - changes.keys() if number and fresh}
            if settled:
                carried = {n: x for n, x in settled.values.items() if n not in changes}
                triggers, model.sizes = settled.triggers, dict(settled.sizes)
            if fresh and any(
                set(_compiled(text)[0]) - parameters.keys() for text in changes.values()
            ):
                model.initialise(table, now)
            values = {
                target: _evaluate(text, lambda n: parameters[n] if n in parameters else lookup(n))
                for target, text in changes.items()
            }
            outside = (table if fresh else outside) | values
            if fresh:
                model.initialise(outside, now)
            model.assign(carried if fresh else values)
            own = [
                i for i in rows if start <= self.times[i] and (end is None or self.times[i] < end)
            ]
            stop: list[float] = [] if start == -math.inf or end is None else [end]
            finite = sorted({*self.times[own].tolist(), *stop} - {math.inf})
            last_time, amount = finite[-1] if finite else now, min(smallest, 1)
            step = (last_time - now) / care.steps or math.inf
            accuracy = Accuracy(
                *(care.rtol, care.atol * amount, step, care.steps + SPARE_STEPS),
                *(care.layer, care.layer * amount, self._deadline),
            )
            model.begin(now, last_time, triggers, accuracy)
            by_time: dict[float, list[int]] = {}
            for index in own:
                by_time.setdefault(self.times[index], []).append(index)
            for now, due in sorted(by_time.items()):
                if now == math.inf:
                    self.restless.update(model.settle(earliest, self._read_by(model, due)))
                for side, _ in enumerate(model.sides(now) if now < math.inf else range(1)):
                    for index in due:
                        result[index, side:] = self._read(index, lookup)
            if start == -math.inf:
                self.restless.update(model.settle(earliest, awaited))
                if history:
                    state = {name: model[name] for name in model.changing}
                    seen = model.triggers(fresh_clocks=True)
                    self._settled[history] = _Settled(state, seen, dict(model.sizes))
            elif end is not None:
                model.advance(end, with_jump=False)

    def _read_by(self, model: RoadRunnerModel, rows: list[int], *formulas: str) -> set[str]:
        """The model's quantities that these measurements and formulas depend on."""
        names, waiting = set[str](), [*{self.observables[index] for index in rows}, *formulas]
        while waiting:
            for name in set(_compiled(waiting.pop())[0]) - names:
                names.add(name)
                if row := self._observables.get(name):
                    waiting += [row["observableFormula"], row["noiseFormula"]]
        return model.causes.upstream(self._alias.get(name, name) for name in names)

    def _read(self, index: int, lookup: Lookup) -> tuple[float, float]:
        row = self._rows[index]
        name = row["observableId"]
        given: dict[str, Any] = {}
        for kind in ("observable", "noise"):
            texts = [text for text in row[f"{kind}Parameters"].split(";") if text]
            if self._version == 1:
                names = [f"{kind}Parameter{i + 1}_{name}" for i in range(len(texts))]
            else:
                names = re.findall(r"\w+", self._observables[name][f"{kind}Placeholders"])
            given |= dict(zip(names, texts, strict=False))

        def value(other: str) -> float:
            if other in given:
                return _evaluate(given[other], lookup)
            try:
                return lookup(other)
            except KeyError:
                return _evaluate(self._observables[other]["observableFormula"], value)

        columns = ("observableFormula", "noiseFormula")
        y, noise = (_evaluate(self._observables[name][column], value) for column in columns)
        return y, noise


_LABELS = ("conditionId", "conditionName")


def _evaluate(text: str, lookup: Lookup) -> float:
    names, function = _compiled(text)
    return float(function(*[np.float64(lookup(name)) for name in names]))


@cache
def _compiled(text: str) -> tuple[list[str], Any]:
    if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text):
        return [], lambda: float(text)
    if text.isidentifier():
        return [text], lambda value: value
    import sympy
    from petab.v1.math import sympify_petab

    expression = sympify_petab(text)
    symbols = sorted(expression.free_symbols, key=str)
    if "time" in map(str, symbols):  # a measurement at the time of a jump is on it
        expression = expression.replace(
            lambda part: isinstance(part, sympy.Rel),
            lambda part: part.func(*map(sympy.Function("rounded"), part.args)),
        )
    functions = [{"rounded": lambda x: float(f"{x:.12g}")}, "numpy"]
    return [str(s) for s in symbols], sympy.lambdify(symbols, expression, functions, dummify=True)
