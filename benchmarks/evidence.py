"""Is a result that is graded strong right? Seeded multimodal problems with exact oracles.

In each, one parameter has dozens of optima and the others are linear: a frequency with its
harmonics, or the time of a narrow pulse with its echoes. The oracle is a dense grid over that one,
with non-negative least squares for the rest. Libraries are loaded once, so all runs are inline.

`python -m benchmarks.evidence 300` takes that many of the problems in `rugged`.
"""

import itertools
import math
import sys
import tempfile
from collections import Counter
from pathlib import Path

import antimony
import numpy as np
from scipy.optimize import lsq_linear, minimize_scalar, nnls

import boundsel
from benchmarks import rugged
from benchmarks.measure import PROBLEMS, inline, table

NAMES, NOISE, POINTS = ("a1", "a2", "a3", "inflow"), 0.25, 30
LOW, HIGH = 0.5, 9.0
COMMON = "pool = 0; pool' = inflow - pool; inflow = 1; hidden = 1; a1 = 1; a2 = 1; a3 = 1\n"
MODELS = {
    "harmonics": "".join(
        f"u{k} = a{k}; v{k} = 0; u{k}' = -{k} * hidden * v{k}; v{k}' = {k} * hidden * u{k}\n"
        for k in (1, 2, 3)
    ),
    "pulses": "".join(
        f"u{k} := a{k} * exp(-((time - hidden - {k - 1} * 0.7) / 0.3)^2)\n" for k in (1, 2, 3)
    ),
}


def columns(family: str, times: np.ndarray, hidden: float) -> np.ndarray:
    k, t = np.arange(1, 4), times[:, None]
    parts = (
        np.cos(k * hidden * t)
        if family == "harmonics"
        else np.exp(-(((t - hidden - (k - 1) * 0.7) / 0.3) ** 2))
    )
    return np.column_stack([parts, 1 - np.exp(-times)])


def oracle(family: str, times: np.ndarray, data: np.ndarray) -> float:
    """The lowest BIC."""
    grid, values = np.linspace(LOW, HIGH, 1200), []
    matrices = [columns(family, times, hidden) for hidden in grid]
    for flags in map(list, itertools.product([False, True], repeat=4)):

        def squares(matrix: np.ndarray, flags: list[bool] = flags) -> float:
            own = matrix[:, flags]
            if not any(flags):
                return float(data @ data)
            weights, norm = nnls(own, data)
            return norm**2 if weights.max() <= 5 else 2 * lsq_linear(own, data, (0, 5), "bvls").cost

        coarse = np.array([squares(matrix) for matrix in matrices])
        best = min(
            minimize_scalar(
                lambda h: squares(columns(family, times, h)),
                bounds=grid[[max(i - 1, 0), min(i + 1, len(grid) - 1)]],
            ).fun
            for i in coarse.argsort()[:6]
        )
        best = min(best, coarse.min()) / NOISE**2 + POINTS * math.log(2 * math.pi * NOISE**2)
        values.append(best + (1 + sum(flags)) * math.log(POINTS))
    return min(values)


def write(folder: Path, family: str, seed: int) -> float:
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 10, POINTS)).round(3)
    truth = rng.uniform(0.3, 2, 4) * (rng.random(4) < 0.6)
    data = (
        columns(family, times, rng.uniform(LOW, HIGH)) @ truth + rng.normal(0, NOISE, POINTS)
    ).round(4)
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(COMMON + MODELS[family])
    parameters = [
        f"hidden lin {LOW} {HIGH} {rng.uniform(LOW, HIGH)} 1",
        *(f"{n} lin 0 5 1 1" for n in NAMES),
    ]
    tables = {
        "parameters": [
            "parameterId parameterScale lowerBound upperBound nominalValue estimate",
            *parameters,
        ],
        "conditions": ["conditionId", "only"],
        "observables": [
            "observableId observableFormula noiseFormula",
            f"signal pool+u1+u2+u3 {NOISE}",
        ],
        "measurements": ["observableId simulationConditionId time measurement"]
        + [f"signal only {t} {y}" for t, y in zip(times, data, strict=True)],
    }
    for kind, lines in tables.items():
        (folder / f"{kind}.tsv").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    (folder / "model.xml").write_text(antimony.getSBMLString(antimony.getMainModuleName()))
    (folder / "petab.yaml").write_text((PROBLEMS / "small" / "petab.yaml").read_text())
    (folder / "problem.yaml").write_text(
        f"petab: petab.yaml\ncriterion: BIC\nswitches: {dict.fromkeys(NAMES, 0)}"
    )
    return oracle(family, times, data)


def verdict(problem: Path, truth: float, **options: int) -> tuple[str, str]:
    with tempfile.TemporaryDirectory() as out, inline():
        result = boundsel.select(problem, out, **options)
        right = result.best is not None and abs(result.best.value - truth) < 0.01
        return "right" if right else "wrong", result.grade


def main(quick: bool, large: int = 20) -> None:
    """The `large` problems, with 12 switches, take about 20 seconds each."""

    def generated(family: str, seed: int) -> tuple[str, str]:
        with tempfile.TemporaryDirectory() as folder:
            return verdict(Path(folder), write(Path(folder), family, seed), seed=seed)

    def with_waves(seed: int) -> tuple[str, str]:
        with tempfile.TemporaryDirectory() as folder:
            return verdict(Path(folder), rugged.write(Path(folder), seed), seed=seed)

    case, count = PROBLEMS.parent / "tests" / "cases" / "many_optima", 6 if quick else 30
    groups = {
        family: (generated(f, seed) for f in [family] for seed in range(count)) for family in MODELS
    }
    groups["12 switches"] = (with_waves(seed) for seed in range(3 if quick else large))
    groups["many_optima"] = (verdict(case, 6.102, seed=seed) for seed in range(count // 2))
    groups["many_optima, --starts 1"] = (
        verdict(case, 6.102, seed=seed, starts=1) for seed in range(count // 2)
    )
    kinds = list(itertools.product(("right", "wrong"), ("strong", "weak")))
    rows = ([name, *map(Counter(found).__getitem__, kinds)] for name, found in groups.items())
    table("Answers and their grades", ["Problems", *map(", ".join, kinds)], rows)


if __name__ == "__main__":
    main(False, int(sys.argv[1]))
