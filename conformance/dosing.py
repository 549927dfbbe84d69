"""Generated doses, windows and pulses: the kernel and the referee against closed forms.

usage: python -m conformance.dosing COUNT [FIRST_SEED]

Widths go down to a millionth of the span. In half of the cases samples lie on the jumps, at times
that are rounded as a person would write them. In the others the timing is estimated too.
"""

import sys
import tempfile
from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import antimony
import numpy as np

from boundsel.ode.objective.contract import SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source
from boundsel.ode.referee.simulation import CARES
from boundsel.ode.referee.timeline import Undecided
from boundsel.problem.load import load
from conformance.dosing_inputs import SPELLINGS, Schedule

VALUES, GRADIENTS = 2e-4, 2e-3  # tolerances, of the largest prediction and of its effect on the NLL
RIGHT, UNCHECKED = "right", "the referee could not check it"


class Case(NamedTuple):
    name: str
    schedule: Schedule
    times: list[float]
    estimated: list[str]
    nonlinear: bool  # an idle state keeps the kernel from its path for linear kinetics
    literal: bool  # the timing is written into the formula

    def expected(self, schedule: Schedule) -> np.ndarray:
        spelling, c, p = SPELLINGS[self.name], schedule.c, schedule.p
        doses = c + p * np.arange(self.times[-1] / p + 2 if spelling.periodic else 1)
        return np.array(
            [
                sum(
                    spelling.response(schedule, 0 if abs(t - d) < 1e-13 * t else t - d)
                    for d in doses
                )
                for t in self.times
            ]
        )


def draw(seed: int) -> Case:
    rng, name = np.random.default_rng(seed), list(SPELLINGS)[seed % len(SPELLINGS)]
    spelling, span = SPELLINGS[name], 10 ** rng.uniform(-2, 4)

    def written(value: float) -> Decimal:
        return Decimal(f"{value:.2g}")

    p = written(span / rng.uniform(2, 30) if spelling.periodic else span)
    w = written(min(span * 10 ** rng.uniform(-6, -1), float(p) / 4))
    c = written(float(p) * rng.uniform(0.02, 0.45 if spelling.periodic else 0.85))
    on_jumps, last = rng.random() < 0.5, int(span / float(p)) if spelling.periodic else 1
    shares = ("0", "1") if on_jumps else ("0.37", "1.61")
    times = {
        float(c + int(k) * p + Decimal(s) * w) for k in rng.integers(0, last, 4) for s in shares
    }
    times |= {span, *rng.uniform(0, span, 4).tolist()}
    gain = 1.0 if spelling.bolus else 1 / float(w)
    timing = ["c", *([] if spelling.bolus else ["w"]), *(["p"] if spelling.periodic else [])]
    return Case(
        name,
        Schedule(gain, rng.uniform(0.5, 5) / span, float(c), float(w), float(p)),
        sorted(times),
        ["gain", "decay", *([] if on_jumps else timing)],
        nonlinear=rng.random() < 0.5,
        literal=on_jumps and rng.random() < 0.2,
    )


def write(case: Case, folder: Path) -> Path:
    values = case.schedule._asdict()
    listed = case.estimated if case.literal else list(values)
    lines = [SPELLINGS[case.name].antimony, "x = 0; x' = gain * u - decay * x"]
    lines += [f"{name} = {1 if name in listed else value!r}" for name, value in values.items()]
    if case.nonlinear:
        lines.append("idle = 0; idle' = -idle^2")
    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString("\n".join(lines)) < 0:
        raise ValueError(antimony.getLastError())
    tables = {
        "parameter": ["parameterId parameterScale lowerBound upperBound nominalValue estimate"]
        + [
            f"{n} log10 {values[n] / 9} {values[n] * 9} {values[n]!r} {int(n in case.estimated)}"
            for n in listed
        ],
        "observable": ["observableId observableFormula noiseFormula", "y x 1"],
        "condition": ["conditionId", "only"],
        "measurement": ["observableId simulationConditionId time measurement"]
        + [f"y only {time!r} -1" for time in case.times],
    }
    for kind, rows in tables.items():
        (folder / f"{kind}.tsv").write_text("\n".join(rows).replace(" ", "\t") + "\n")
    (folder / "model.xml").write_text(antimony.getSBMLString(antimony.getMainModuleName()))
    files = ", ".join(f"{kind}_files: [{kind}.tsv]" for kind in tables if kind != "parameter")
    (folder / "petab.yaml").write_text(
        "format_version: 1\nparameter_file: parameter.tsv\n"
        f"problems: [{{sbml_files: [model.xml], {files}}}]\n"
    )
    return folder / "petab.yaml"


@np.errstate(all="ignore")
def outcome(case: Case) -> str:
    with tempfile.TemporaryDirectory() as folder:
        source = Source(load(write(case, Path(folder)), None, True, bare=True), 0)
    schedule, wanted = case.schedule, case.expected(case.schedule)
    theta = np.array([getattr(schedule, name) for name in source.names])
    source.kernel.bind(np.arange(len(theta)), Domain(source.varied))
    try:
        values, gradient = source.kernel.predict(theta)[:, 0], source.kernel.evaluate(theta)[1]
    except SimulationFailed as error:
        return f"the kernel failed: {error}"
    if not (error_size := np.abs(values - wanted).max() / wanted.max()) < VALUES:
        return f"the kernel's values are off by {error_size:.2g}"
    for name, slope in zip(source.names, gradient, strict=True):
        value = getattr(schedule, name)
        unit = min(schedule.w, 0.01 * value) if name in ("c", "p") else value
        up, down = (
            case.expected(schedule._replace(**{name: value + h * unit})) for h in (1e-4, -1e-4)
        )
        right = (wanted + 1) @ (up - down) / 2e-4
        if not abs(slope * unit - right) < GRADIENTS * (abs(right) + 0.01 * wanted.max()):
            return f"the kernel's gradient by {name} is {slope:.6g}, not {right / unit:.6g}"
    try:
        refereed = source.referee.predict(source.nominal, CARES[0])[:, :, 0]
    except Undecided:
        return UNCHECKED
    if not (error_size := np.abs(refereed.T - wanted).max() / wanted.max()) < VALUES:
        return f"the referee's values are off by {error_size:.2g}"
    return RIGHT


def main(count: int, first: int = 0) -> int:
    tally = Counter[str]()
    for seed in range(first, first + count):
        result = outcome(case := draw(seed))
        tally[result if result in (RIGHT, UNCHECKED) else "wrong"] += 1
        if result != RIGHT:
            print(
                f"seed {seed}, {case.name}, width {case.schedule.w / case.times[-1]:.1e}: {result}"
            )
    print(
        f"{tally[RIGHT]} right, {tally[UNCHECKED]} unchecked by the referee, {tally['wrong']} wrong"
    )
    return 1 if tally["wrong"] else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
