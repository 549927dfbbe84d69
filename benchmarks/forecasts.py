"""Do the test of fit, the bands and the suggestions keep their promises, on simulated data?

A substrate turns into a product, which is lost. SciPy simulates the truth.
"""

import itertools
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import yaml
from scipy.integrate import solve_ivp

import boundsel
from benchmarks.measure import inline, table

Course = Callable[[float, float], float]  # by dose and time
LAWS: dict[str, tuple[str, Callable[[float, float, float], float]]] = {
    "linear": ("v := a * S", lambda s, a, b: a / b * s),
    "saturable": ("v := a * S / (b + S)", lambda s, a, b: a * s / (b + s)),
    "logarithmic": ("v := a * ln(1 + S / b)", lambda s, a, b: a * np.log1p(s / b)),
}
TIMES, LOSS, NOISE = (0.5, 1, 2, 3, 5, 8), 0.15, 0.04
DESIGNS = {"Known noise": 1, "Replicates": 3, "Neither": 1}  # with the number of replicates
HELD_OUT, OFFER, DRAWS = (8.0, 3.0), tuple(2.0**n for n in range(-1, 7)), 3


def truth(law: str, rng: np.random.Generator) -> Course:
    a, b = rng.uniform(1.5, 4), rng.uniform(2, 5)

    def slopes(_: float, x: np.ndarray) -> list[float]:
        rate = LAWS[law][1](x[0], a, b)
        return [-rate, rate - LOSS * x[1]]

    return lambda dose, time: solve_ivp(slopes, (0, time), [dose, 0], rtol=1e-9, atol=1e-11).y[
        1, -1
    ]


def measured(
    course: Course, design: Sequence[tuple[float, float]], rng: np.random.Generator
) -> list[str]:
    return [f"{dose},{t},{course(dose, t) + rng.normal(0, NOISE):.5f}" for dose, t in design]


def selected(folder: str, rows: list[str], laws: Sequence[str], known: bool) -> boundsel.Result:
    own = Path(tempfile.mkdtemp(dir=folder))
    lines = ["dose,time,P", *rows]
    if known:
        lines = ["dose,time,P,P_sd", *(f"{row},{NOISE}" for row in rows)]
    (own / "data.csv").write_text("\n".join(lines))
    spec = {
        "model": "S -> P; v; P -> ; loss * P; S = dose",
        "data": "data.csv",
        "choices": {"law": {name: LAWS[name][0] for name in laws}},
        "parameters": {name: {"bounds": [0.01, 100]} for name in ("a", "b", "loss")},
    }
    (own / "problem.yaml").write_text(yaml.safe_dump(spec))
    return boundsel.select(own, own / "run", delta=2)


def alarms_and_bands(count: int) -> Iterator[list[object]]:
    for number, (name, replicates) in enumerate(DESIGNS.items()):
        alarms = covered = 0
        for seed in range(count):
            rng = np.random.default_rng([number, seed])
            course = truth("saturable", rng)
            rows = measured(course, [*itertools.product((1, 2, 4), TIMES)] * replicates, rng)
            with tempfile.TemporaryDirectory() as folder:
                result = selected(folder, rows, list(LAWS), name == "Known noise")
                alarms += result.to_dict()["adequacy"]["verdict"] == "misfit"
                dose, time = HELD_OUT
                found = boundsel.predict(result.directory, set={"dose": dose}, times=[time])
            (band,) = found.to_dict()["predictions"]
            covered += int(band["low"][0] <= course(dose, time) <= band["high"][0])
        yield [name, count, alarms, covered]


def after_one_more(count: int) -> Iterator[list[object]]:
    """A near tie has both of two laws within 2 of the best."""
    found, ties = Counter[str](), 0
    for seed in itertools.count():
        rng = np.random.default_rng(seed)
        laws = ["saturable", "logarithmic"]
        true = laws[seed % 2]
        course = truth(true, rng)
        rows = measured(course, [*itertools.product((1, 2, 4), TIMES)], rng)
        with tempfile.TemporaryDirectory() as folder:
            result = selected(folder, rows, laws, True)
            if len(result.plausible) < 2:
                continue
            found["No more data"] += DRAWS if result.best.switches == (f"law={true}",) else 0
            offer = boundsel.suggest(result.directory, vary={"dose": OFFER}).to_dict()
            points = [(item["set"]["dose"], item["time"]) for item in offer["experiments"]]
            for _ in range(DRAWS):
                at_random = points[rng.integers(len(points))]
                for name, point in (("The first suggestion", points[0]), ("At random", at_random)):
                    again = selected(folder, rows + measured(course, [point], rng), laws, True)
                    found[name] += again.best.switches == (f"law={true}",)
        if (ties := ties + 1) == count:
            break
    return ([name, f"{right / DRAWS / count:.0%}"] for name, right in found.items())


def main(quick: bool) -> None:
    with inline():
        columns = ["Design", "Data sets", "False alarms", "Truth within the 95% band"]
        table("The test of fit, and the bands", columns, alarms_and_bands(5 if quick else 100))
        columns = ["One more measurement", "The true law wins"]
        table("Near ties", columns, after_one_more(3 if quick else 30))
