"""Compare the search's objective with stock pyPESTO on published problems, then select on each.

usage: python -m conformance.benchmark_collection FOLDER
FOLDER holds problems of the PEtab benchmark collection, as NAME/NAME.yaml. The reference is
compiled separately, from the untouched files.
"""

import json
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

import boundsel
from benchmarks.stock import whole_problem
from boundsel.ode.amici.quiet import quiet
from boundsel.ode.objective.contract import SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source
from boundsel.problem.load import load

RANDOM_POINTS = 5
SWITCHES = 3
VALUE_TOLERANCE, GRADIENT_TOLERANCE = 1e-3, 1e-2


def worst_errors(path: Path, source: Source) -> tuple[float, float, int]:
    """The relative errors of value and gradient, and at how many points stock is a reference.

    Near an optimum a gradient is mostly integration error. So the difference is taken less the
    change in stock's own gradient when its tolerance is tightened tenfold. Stock is no reference
    at a point where its own value changes when it integrates no sensitivities.
    """
    varied, (stock, tight) = (
        source.varied,
        (whole_problem(path, path.stem.split("_")[0]) for _ in "12"),
    )
    getattr(tight.objective, "_objectives", [tight.objective])[
        0
    ].amici_solver.set_relative_tolerance(1e-9)
    source.kernel.bind(np.arange(len(varied)), Domain(varied))
    assert all(parameter.scale == "log10" for parameter in varied)
    rng, nominal = np.random.default_rng(0), np.log10([parameter.nominal for parameter in varied])
    near = (nominal + rng.normal(0, 0.3, len(nominal)) for _ in range(RANDOM_POINTS))
    anywhere = (rng.uniform(stock.lb, stock.ub) for _ in range(RANDOM_POINTS))
    errors = []
    for x in np.clip([nominal, *near, *anywhere], stock.lb, stock.ub):
        value, gradient = stock.objective(x, sensi_orders=(0, 1))
        if abs(stock.objective(x) - value) < VALUE_TOLERANCE * abs(value) < np.inf:
            ours, slopes, _ = source.kernel.evaluate(10**x)
            noise = np.nan_to_num(np.linalg.norm(tight.objective.get_grad(x) - gradient))
            difference = max(np.linalg.norm(slopes * 10**x * np.log(10) - gradient) - noise, 0)
            steepness = max(np.linalg.norm(gradient), abs(value))
            errors.append((abs(ours - value) / abs(value), difference / steepness))
    return (*np.max(errors, axis=0), len(errors))


def selection(path: Path, source: Source) -> tuple[boundsel.Result, dict]:
    """Over the parameters that the published fit misses least when they are set to zero."""
    source.kernel.bind(np.arange(0), Domain([]))
    nominal, without = np.array([parameter.nominal for parameter in source.varied]), {}
    for index, name in enumerate(source.names):
        with suppress(SimulationFailed):
            without[name] = source.kernel.evaluate(nominal * (np.arange(len(nominal)) != index))[0]
    switches = dict.fromkeys(sorted(without, key=without.__getitem__)[:SWITCHES], 0)
    with tempfile.TemporaryDirectory() as scratch:
        spec = Path(scratch, "spec.yaml")
        spec.write_text(json.dumps({"petab": str(path.resolve()), "switches": switches}))
        result = boundsel.select(spec, Path(scratch, "run"), starts=1, workers=1, max_time=120)
        return result, result.to_dict()


def main(folder: Path) -> int:
    verdicts = []
    for path in sorted(p for p in folder.glob("*/*.yaml") if p.stem == p.parent.name):
        source = Source(load(path, None, with_priors=True, bare=True), 0)
        with quiet(), np.errstate(all="ignore"):
            value, gradient, points = worst_errors(path, source)
            result, report = selection(path, source)
        agrees = value < VALUE_TOLERANCE and gradient < GRADIENT_TOLERANCE
        verdicts.append(agrees and result.status == "optimal")
        print(
            f"{path.stem}: {'right' if verdicts[-1] else 'wrong'} (value within {value:.1e} and "
            f"gradient within {gradient:.1e} at {points} points; selection {result.status}, "
            f"{result.counts['fitted']} fitted in {report['cpu_seconds']:.0f} CPU s, "
            f"{report['evidence']['refereed']} refereed)",
            flush=True,
        )
    print(f"{sum(verdicts)} right, {len(verdicts) - sum(verdicts)} wrong")
    return int(not verdicts or not all(verdicts))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
