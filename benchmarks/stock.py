"""Stock pyPESTO and PEtab Select, timed as a user would run them: the yardsticks.

Nothing here imports boundsel. Compilation is never timed.
"""

import logging
import tempfile
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import petab.v1 as petab
import petab_select
import pypesto.optimize
import pypesto.petab
import pypesto.select

MODELS = Path(__file__).resolve().parent.parent / "build" / "stock-models"
STARTS = 20
logging.disable(logging.INFO)  # the importer logs each parameter mapping


def _importer(petab_yaml: Path, fixed: Mapping[str, float], on: Collection[str]) -> Any:
    problem = petab.Problem.from_yaml(petab_yaml)
    for name, value in fixed.items():
        problem.parameter_df.loc[name, "estimate"] = int(name in on)
        if name not in on:
            problem.parameter_df.loc[name, ["nominalValue", "parameterScale"]] = [value, "lin"]
    return _import(problem)


def _import(problem: Any) -> Any:
    name = problem.model.model_id
    return pypesto.petab.PetabImporter(problem, output_folder=str(MODELS / name), model_name=name)


def whole_problem(petab_yaml: Path, name: str) -> Any:
    """As it stands, with overrides per time point made into observables, as AMICI needs."""
    config = petab.load_yaml(petab_yaml)
    config["problems"][0].pop("visualization_files", None)  # not every copy has the file
    problem = petab.Problem.from_yaml(config, base_path=str(petab_yaml.parent))
    plain = not petab.lint.observable_table_has_nontrivial_noise_formula(problem.observable_df)
    if petab.lint.measurement_table_has_timepoint_specific_mappings(problem.measurement_df, plain):
        petab.flatten_timepoint_specific_output_overrides(problem)
    importer = pypesto.petab.PetabImporter(problem, str(MODELS / name), name, validate_petab=False)
    return importer.create_problem(verbose=False, guess_steadystate=False)


def _options() -> dict[str, Any]:
    optimizer = pypesto.optimize.FidesOptimizer(verbose=logging.ERROR)
    return {"n_starts": STARTS, "optimizer": optimizer, "progress_bar": False}


def evaluation_seconds(petab_yaml: Path, fixed: Mapping[str, float]) -> float:
    """CPU time of one value, gradient and Fisher matrix of the superset at its nominal values."""
    importer = _importer(petab_yaml, fixed, on=fixed)
    objective = importer.create_problem(verbose=False).objective
    point = np.array(importer.petab_problem.x_nominal_free_scaled)
    began = time.process_time()
    for step in range(20):
        objective(point + 1e-3 * step, sensi_orders=(0, 1, 2))
    return (time.process_time() - began) / 20


def optima(problem: Any, seconds: float) -> tuple[list[float], float]:
    """The ends of Fides's starts from uniform points, and the CPU time that they took together."""
    rng, began, ends = np.random.default_rng(0), time.process_time(), []
    while (left := began + seconds - time.process_time()) > 0:
        optimizer = pypesto.optimize.FidesOptimizer(
            verbose=logging.CRITICAL, options={"maxtime": left}
        )
        with suppress(RuntimeError):  # Fides refuses a point that cannot be simulated
            ends.append(optimizer.minimize(problem, rng.uniform(problem.lb, problem.ub), "0").fval)
    return ends, time.process_time() - began


def calibration_seconds(petab_yaml: Path, fixed: Mapping[str, float], on: Collection[str]) -> float:
    """CPU time of a 20-start Fides calibration of one model: the median of three."""
    _importer(petab_yaml, fixed, on=fixed).create_problem(verbose=False)  # compiles the superset
    problem = _importer(petab_yaml, fixed, on).create_problem(verbose=False)
    seconds = []
    for seed in range(3):
        np.random.seed(seed)
        began = time.process_time()
        pypesto.optimize.minimize(problem, **_options())
        seconds.append(time.process_time() - began)
    return float(np.median(seconds))


def backward_selection(petab_yaml: Path, fixed: Mapping[str, float]) -> dict[str, float]:
    """Backward selection by AIC with pypesto.select, in one process."""
    _importer(petab_yaml, fixed, on=fixed).create_problem(verbose=False)
    totals = {"models": 0.0, "starts": 0.0, "evaluations": 0.0}

    def to_problem(model: Any, x_guesses: Any = None) -> Any:
        on = model.get_estimated_parameter_ids()
        return _importer(petab_yaml, fixed, on).create_problem(verbose=False)

    def count(fitted: Any) -> None:
        starts = fitted.minimize_result.optimize_result.list
        totals["models"] += 1
        totals["starts"] += len(starts)
        totals["evaluations"] += sum(start.n_fval or 0 for start in starts)

    with tempfile.TemporaryDirectory() as folder:
        header = ["model_subspace_id", "model_subspace_petab_yaml", *fixed]
        row = ["M", str(petab_yaml.resolve()), *(f"{value};estimate" for value in fixed.values())]
        Path(folder, "space.tsv").write_text("\t".join(header) + "\n" + "\t".join(row) + "\n")
        select_yaml = Path(folder, "select.yaml")
        select_yaml.write_text("criterion: AIC\nmethod: backward\nmodel_space_files: [space.tsv]\n")
        problem = pypesto.select.Problem(petab_select.Problem.from_yaml(select_yaml))
        np.random.seed(0)
        cpu, wall = time.process_time(), time.perf_counter()
        best = problem.select_to_completion(
            model_problem_options={
                "minimize_options": _options(),
                "model_to_pypesto_problem_method": to_problem,
                "postprocessor": count,
            }
        )
    return totals | {
        "cpu_seconds": time.process_time() - cpu,
        "wall_seconds": time.perf_counter() - wall,
        "value": min(model.get_criterion(petab_select.Criterion.AIC) for model in best),
    }
