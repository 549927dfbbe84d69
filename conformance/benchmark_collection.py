"""Compare the search's objective with stock pyPESTO on published problems, then select on each.

usage: python conformance/benchmark_collection.py FOLDER
FOLDER holds problems of the PEtab benchmark collection, as NAME/NAME.yaml. The reference is
compiled separately, from the untouched files.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import petab.v1 as petab
import pypesto.petab

import boundsel
from boundsel.fitters.ode.fitter import DatasetFitter
from boundsel.fitters.ode.stock import quiet
from boundsel.problem.load import load

MODELS = Path(__file__).resolve().parent.parent / "build" / "stock-models"
RANDOM_POINTS = 5
SWITCHES = 3


def stock_problem(path: Path) -> Any:
    problem = petab.Problem.from_yaml(path)
    plain = not petab.lint.observable_table_has_nontrivial_noise_formula(problem.observable_df)
    if petab.lint.measurement_table_has_timepoint_specific_mappings(problem.measurement_df, plain):
        petab.flatten_timepoint_specific_output_overrides(problem)
    importer = pypesto.petab.PetabImporter(problem, str(MODELS / path.stem), path.stem)
    return importer.create_problem(verbose=False, guess_steadystate=False)


def worst_errors(path: Path) -> tuple[float, float, int]:
    """The relative errors of value and gradient, and at how many points stock could simulate."""
    fitter = DatasetFitter(load(path, None, with_priors=True, bare=True), 0, fides=False)
    varied, stock = fitter.objective.source.varied, stock_problem(path)
    evaluate = fitter.objective.bind(fitter.paths[0], np.arange(len(varied)))
    assert all(parameter.scale == "log10" for parameter in varied)
    rng, nominal = np.random.default_rng(0), np.log10([parameter.nominal for parameter in varied])
    near = (nominal + rng.normal(0, 0.3, len(nominal)) for _ in range(RANDOM_POINTS))
    anywhere = (rng.uniform(stock.lb, stock.ub) for _ in range(RANDOM_POINTS))
    errors = []
    for x in np.clip([nominal, *near, *anywhere], stock.lb, stock.ub):
        value, gradient = stock.objective(x, sensi_orders=(0, 1))
        if np.isfinite(value):
            ours, slopes, _ = evaluate(10**x, 1e-9)
            steepness = max(np.linalg.norm(gradient), abs(value))  # at an optimum it is all noise
            difference = np.linalg.norm(slopes * 10**x * np.log(10) - gradient)
            errors.append((abs(ours / value - 1), difference / steepness))
    return (*np.max(errors, axis=0), len(errors))


def selection(path: Path) -> boundsel.Result:
    """Over the smallest rates of the published fit, which the data may not need."""
    with tempfile.TemporaryDirectory() as scratch:
        spec = boundsel.write_spec(path, Path(scratch, "spec.yaml"))
        problem = boundsel.load(spec)
        nominal = {
            p["name"]: float(p["nominal"]) for p in problem.options["petab"][0]["parameters"]
        }
        names = sorted((switch.name for switch in problem.space.switches), key=nominal.__getitem__)
        switches = dict.fromkeys(names[:SWITCHES], 0)
        spec.write_text(json.dumps({"petab": str(path.resolve()), "switches": switches}))
        return boundsel.select(spec, Path(scratch, "run"), starts=3, workers=1)


def main(folder: Path) -> int:
    verdicts = []
    for path in sorted(p for p in folder.glob("*/*.yaml") if p.stem == p.parent.name):
        with quiet(), np.errstate(all="ignore"):
            value, gradient, points = worst_errors(path)
        result = selection(path)
        verdicts.append(value < 1e-3 and gradient < 1e-2 and result.status == "optimal")
        print(
            f"{path.stem}: {'right' if verdicts[-1] else 'wrong'} (value within {value:.1e} and "
            f"gradient within {gradient:.1e} at {points} points; selection {result.status}, "
            f"{result.counts['fitted']} fitted in {result.to_dict()['cpu_seconds']:.0f} CPU s)",
            flush=True,
        )
    print(f"{sum(verdicts)} right, {len(verdicts) - sum(verdicts)} wrong")
    return int(not verdicts or not all(verdicts))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
