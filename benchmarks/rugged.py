"""Generated ODE problems with 12 switches, whose ruggedness depends on which are on.

Each of three observables is a sum of three pools and one oscillation, each of them a switch. An
oscillation has its own frequency, with dozens of optima. The observables share no parameter, so the
oracle takes them one by one: a dense grid over the frequency, and least squares for the rest.
"""

import itertools
import math
from pathlib import Path

import antimony
import numpy as np
from scipy.optimize import lsq_linear, minimize_scalar, nnls

from benchmarks.measure import PROBLEMS

PARTS, RATES, NOISE, POINTS = "abc", (0.1, 0.6, 4.0), 0.25, 25
LOW, HIGH, LARGEST = 0.5, 6.0, 5.0


def _columns(times: np.ndarray, frequency: float) -> np.ndarray:
    return np.column_stack(
        [*(1 - np.exp(-rate * times) for rate in RATES), np.cos(frequency * times)]
    )


def _squares(matrix: np.ndarray, data: np.ndarray) -> float:
    if not matrix.shape[1]:
        return float(data @ data)
    weights, norm = nnls(matrix, data)
    if weights.max() <= LARGEST:
        return float(norm**2)
    return float(2 * lsq_linear(matrix, data, (0, LARGEST), "bvls").cost)


def oracle(times: np.ndarray, data: np.ndarray) -> float:
    """One observable's part of the lowest BIC."""
    grid, values = np.linspace(LOW, HIGH, 500), []
    for flags in map(list, itertools.product([False, True], repeat=4)):

        def squares(frequency: float, flags: list[bool] = flags) -> float:
            return _squares(_columns(times, frequency)[:, flags], data)

        best = squares(LOW)
        if flags[-1]:
            coarse = np.array([squares(frequency) for frequency in grid])
            spans = (grid[[max(i - 1, 0), min(i + 1, len(grid) - 1)]] for i in coarse.argsort()[:5])
            best = min(coarse.min(), *(minimize_scalar(squares, bounds=span).fun for span in spans))
        size = sum(flags) + (1 if flags[-1] else 0)
        values.append(best / NOISE**2 + size * math.log(POINTS * len(PARTS)))
    return min(values) + POINTS * math.log(2 * math.pi * NOISE**2)


def write(folder: Path, seed: int) -> float:
    """Returns the lowest BIC."""
    rng, truth = np.random.default_rng(seed), 0.0
    equations, switches = [], {}
    tables = {
        "parameters": ["parameterId parameterScale lowerBound upperBound nominalValue estimate"],
        "conditions": ["conditionId", "only"],
        "observables": ["observableId observableFormula noiseFormula"],
        "measurements": ["observableId simulationConditionId time measurement"],
    }
    for p in PARTS:
        for i, rate in enumerate(RATES):
            equations.append(f"{p}{i} = 1; x{p}{i} = 0; x{p}{i}' = {rate} * ({p}{i} - x{p}{i})")
            switches[f"{p}{i}"] = 0
        equations.append(f"size_{p} = 1; speed_{p} = 1; u{p} := size_{p} * cos(speed_{p} * time)")
        switches[f"wave_{p}"] = {f"size_{p}": 0, f"speed_{p}": 1}
        names = [*(f"{p}{i}" for i in range(len(RATES))), f"size_{p}"]
        tables["parameters"] += [f"{name} lin 0 {LARGEST} 1 1" for name in names]
        tables["parameters"].append(f"speed_{p} lin {LOW} {HIGH} {rng.uniform(LOW, HIGH)} 1")
        tables["observables"].append(f"y{p} x{p}0+x{p}1+x{p}2+u{p} {NOISE}")
        times = np.sort(rng.uniform(0, 10, POINTS)).round(3)
        weights = rng.uniform(0.1, [2, 2, 2, 0.7]) * (rng.random(4) < 0.6)
        data = _columns(times, rng.uniform(LOW, HIGH)) @ weights + rng.normal(0, NOISE, POINTS)
        data = data.round(4)
        tables["measurements"] += [f"y{p} only {t} {y}" for t, y in zip(times, data, strict=True)]
        truth += oracle(times, data)
    for kind, lines in tables.items():
        (folder / f"{kind}.tsv").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString("\n".join(equations))
    (folder / "model.xml").write_text(antimony.getSBMLString(antimony.getMainModuleName()))
    (folder / "petab.yaml").write_text((PROBLEMS / "small" / "petab.yaml").read_text())
    (folder / "problem.yaml").write_text(f"petab: petab.yaml\ncriterion: BIC\nswitches: {switches}")
    return truth
