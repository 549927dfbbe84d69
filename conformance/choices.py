"""Random specs with choices, rules and the older kinds of hypothesis, against brute force.

One species is fed by sources whose integrals are known. So each model can be written out on its
own, as a formula, and fitted by SciPy. `python -m conformance.choices COUNT [FIRST]`
"""

import itertools
import math
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.optimize import least_squares

import boundsel

DELTA, LOW, HIGH = 6.0, 0.01, 10.0
EXPORT_EVERY = 5  # stock pyPESTO compiles each for half a minute
TIMES = np.tile(np.geomspace(0.2, 8, 9), 2)
TREATED = np.repeat([False, True], 9)
SHAPES = {  # a rate, and its integral
    "exp(-2 * time)": (1 - np.exp(-2 * TIMES)) / 2,
    "exp(-time / 3)": 3 * (1 - np.exp(-TIMES / 3)),
    "time / 8": TIMES**2 / 16,
    "(1 + sin(2 * time))": TIMES + (1 - np.cos(2 * TIMES)) / 2,
    "time * exp(-time)": 1 - (1 + TIMES) * np.exp(-TIMES),
    "(1 + cos(time))": TIMES + np.sin(TIMES),
}


class Source(NamedTuple):
    factors: tuple[str, ...]
    shape: str

    @property
    def rate(self) -> str:
        return " * ".join([*self.factors, self.shape])


class Question(NamedTuple):
    spec: dict[str, Any]
    sources: dict[str, list[Source]]  # that each hypothesis brings; "" is what all models have
    allowed: Callable[[set[str]], bool]


def draw(rng: np.random.Generator) -> Question:
    def source(*factors: str) -> Source:
        return Source(factors, str(rng.choice(list(SHAPES))))

    sources = {
        "": [source("g")],
        "base": [source("base")],
        "late": [source("e")],
        "law=plain": [source("a")],
        "law=product": [source("a", "b")],
        "law=own": [source("h")],
        "extra=one": [source("c")],
        "extra=two": [source("c"), source("d")],
    }

    def reactions(name: str) -> str:
        return "; ".join(f"-> X; {item.rate}" for item in sources[name])

    laws = {n: f"u := {sources[f'law={n}'][0].rate}" for n in ("plain", "product", "own")}
    extras = {"none": None, "one": reactions("extra=one"), "two": reactions("extra=two")}
    names = ["base", "late", "g_fold_treated", "law=plain", "law=own", "extra=two", "tie=equal"]
    first, second, third, fourth = map(str, rng.choice(names, 4, replace=False))
    spec = {
        "model": f"X = 1; -> X; u; {reactions('')}; {reactions('base')}",
        "data": "data.csv",
        "criterion": str(rng.choice(["AIC", "AICc", "BIC"])),
        "noise": ["additive", "lognormal"] if rng.random() < 0.3 else "additive",
        "choices": {"law": laws, "extra": extras, "tie": {"free": None, "equal": "d := c"}},
        "switches": {"base": 0},
        "reactions": {"late": reactions("late")},
        "differences": {"groups": {"treated": ["drug"]}, "parameters": ["g"], "fold": [LOW, HIGH]},
        "parameters": {name: {"bounds": [LOW, HIGH]} for name in [*"abcdegh", "base"]},
        "rules": [{"if": first, "then": [second]}, {"at_most_one": [third, fourth]}],
    }
    return Question(
        spec, sources, lambda on: (first not in on or second in on) and not {third, fourth} <= on
    )


def models(question: Question) -> Iterator[set[str]]:
    choices = {**question.spec["choices"], "noise": question.spec["noise"]}
    options = [[f"{c}={a}" for a in own] for c, own in choices.items() if not isinstance(own, str)]
    options += [[name, ""] for name in ("base", "late", "g_fold_treated")]
    return filter(question.allowed, (set(row) - {""} for row in itertools.product(*options)))


def written_out(question: Question, on: set[str]) -> tuple[list[str], Callable[..., np.ndarray]]:
    """A model's parameters, and its time courses as a function of them."""
    tied = {"d": "c"} if "tie=equal" in on else {}
    terms = [item for name in ["", *sorted(on)] for item in question.sources.get(name, ())]
    terms = [Source(tuple(tied.get(f, f) for f in item.factors), item.shape) for item in terms]
    names = sorted({f for item in terms for f in item.factors} | on & {"g_fold_treated"})

    def course(values: Mapping[str, Any]) -> np.ndarray:
        fold = np.where(TREATED, values.get("g_fold_treated", 1), 1)
        values = {**values, "g": values["g"] * fold}
        parts = (math.prod(values[f] for f in item.factors) * SHAPES[item.shape] for item in terms)
        return np.asarray(1 + sum(parts))

    return names, course


def criterion(question: Question, on: set[str], data: np.ndarray) -> float:
    names, course = written_out(question, on)
    scale = np.log if "noise=lognormal" in on else np.asarray

    def residuals(x: np.ndarray) -> np.ndarray:
        return np.asarray(scale(course(dict(zip(names, x, strict=True)))) - scale(data))

    options = {"bounds": (LOW, HIGH), "xtol": 1e-12, "ftol": 1e-12}
    fits = [least_squares(residuals, np.full(len(names), x), **options) for x in (0.05, 2)]
    n, k = len(data), len(names) + 1
    deviance = n * math.log(2 * math.pi * math.e * 2 * min(fit.cost for fit in fits) / n)
    deviance += 2 * np.log(data).sum() if "noise=lognormal" in on else 0
    penalty = {"AIC": 2, "AICc": 2 * n / (n - k - 1), "BIC": math.log(n)}
    return float(deviance + k * penalty[question.spec["criterion"]])


def write(folder: Path, seed: int) -> dict[frozenset[str], float]:
    """Returns every allowed model's criterion."""
    question = draw(rng := np.random.default_rng(seed))
    every = list(models(question))
    names, course = written_out(question, every[rng.integers(len(every))])
    data = course(dict(zip(names, rng.uniform(0.3, 2, len(names)), strict=True)))
    data = (data + rng.normal(0, 0.08, len(data))).round(4)
    rows = zip(np.where(TREATED, "drug", "control"), TIMES.tolist(), data.tolist(), strict=True)
    lines = ["group,time,X", *(",".join(map(str, row)) for row in rows)]
    (folder / "data.csv").write_text("\n".join(lines) + "\n")
    (folder / "problem.yaml").write_text(yaml.safe_dump(question.spec, sort_keys=False))
    return {frozenset(on): criterion(question, on, data) for on in every}


def fault(result: boundsel.Result, truth: Mapping[frozenset[str], float]) -> str | None:
    found = {frozenset(model.switches): model.value for model in result.plausible}
    edge = min(truth.values()) + DELTA
    if result.status != "optimal" or result.counts["space"] != len(truth):
        return f"{result.status}, with {result.counts['space']} models of {len(truth)}"
    for on in found.keys() | {on for on, value in truth.items() if value < edge - 0.01}:
        if not abs(found.get(on, math.inf) - truth.get(on, math.inf)) < 0.01:
            return f"{sorted(on)} has {found.get(on)}, not {truth.get(on)}"
    return None


def stock_fault(result: boundsel.Result, folder: Path) -> str | None:
    """The exported winner must be valid PEtab, with the same likelihood in stock pyPESTO."""
    import petab.v1 as petab
    import pypesto.petab

    problem = petab.Problem.from_yaml(result.export(folder / "best"))
    name = f"exported_{folder.name}"
    importer = pypesto.petab.PetabImporter(problem, str(folder / name), name)  # this validates
    nll = importer.create_problem(verbose=False).objective(problem.x_nominal_free_scaled)
    wanted = result.plausible[0].nll
    return None if abs(nll - wanted) < 1e-3 else f"stock pyPESTO gives {nll}, not {wanted}"


def main(count: int, first: int = 0) -> int:
    wrong = 0
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            truth = write(Path(folder), seed)
            result = boundsel.select(folder, Path(folder, "run"), delta=DELTA, workers=1)
            found = fault(result, truth)
            if not found and seed % EXPORT_EVERY == 0:
                found = stock_fault(result, Path(folder))
            print(f"seed {seed}: {found or 'right'} ({result.grade})", flush=True)
            wrong += 1 if found else 0
    print(f"{count - wrong} right, {wrong} wrong")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
