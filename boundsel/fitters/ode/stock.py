"""Everything that goes through the stock libraries: linting, compiling, and pyPESTO's objective.

The stock objective is the reference that the fast paths are checked against, and the source of
the plan: whatever PEtab means is read off the simulations that it sets up.
"""

import logging
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import libsbml
import numpy as np
import petab.v1 as v1

from boundsel.errors import InputError
from boundsel.fitters.ode.cache import CompiledModel
from boundsel.fitters.ode.likelihood import Terms
from boundsel.fitters.ode.plan import SimulationFailed
from boundsel.fitters.ode.simulation import SIMULATION_SECONDS
from boundsel.fitters.ode.staging import PREFIX, unstaged
from boundsel.problem.petab_files import PetabFiles
from boundsel.problem.petab_tables import transformation
from boundsel.problem.tables import Row


@contextmanager
def quiet() -> Iterator[None]:
    previous = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(previous)


def load(staged: PetabFiles) -> Any:
    """The library's problem, with overrides per time point turned into observables."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in staged.texts().items():
            Path(folder, name).write_text(text, encoding="utf-8")
        if staged.version == 1:
            problem = v1.Problem.from_yaml(str(Path(folder, "petab.yaml")))
        else:
            from petab import v2

            problem = v2.Problem.from_yaml(Path(folder, "petab.yaml"))
    return problem


def _flattened(staged: PetabFiles) -> Any:
    problem = load(staged)
    if staged.version == 1:
        _parametrise_compartments(problem)
        plain = not v1.lint.observable_table_has_nontrivial_noise_formula(problem.observable_df)
        if v1.lint.measurement_table_has_timepoint_specific_mappings(
            problem.measurement_df, allow_scalar_numeric_noise_parameters=plain
        ):
            v1.flatten_timepoint_specific_output_overrides(problem)
    else:
        from amici.importers import petab as importer

        if importer.has_timepoint_specific_overrides(problem):
            importer.flatten_timepoint_specific_output_overrides(problem)
    return problem


def _parametrise_compartments(problem: Any) -> None:
    """AMICI cannot take a compartment's size from the condition table, but from a parameter."""
    model, table = problem.model.sbml_model, problem.condition_df
    for name in [column for column in table if model.getCompartment(column) is not None]:
        size, rule = model.createParameter(), model.getInitialAssignment(name)
        size.setId(f"size_{name}")
        size.setConstant(True)
        size.setValue(model.getCompartment(name).getSize())
        if rule is not None and table[name].isna().any():
            raise NotImplementedError(f"the size of {name} must be given for every condition.")
        rule = model.createInitialAssignment() if rule is None else rule
        rule.setSymbol(name)
        rule.setMath(libsbml.parseL3Formula(size.getId()))
        table.rename(columns={name: size.getId()}, inplace=True)


def lint(staged: PetabFiles, name: str) -> None:
    """Raise what the PEtab library finds wrong, in the user's own names."""
    messages: list[str] = []
    handler, logger = logging.Handler(logging.ERROR), logging.getLogger("petab")
    handler.emit = lambda record: messages.append(record.getMessage())  # type: ignore[method-assign]
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem = load(staged)
            if staged.version == 2:
                messages += [issue.message for issue in problem.validate() if issue.level >= 40]
            elif not v1.lint_problem(problem):
                messages.clear()
    except Exception as error:  # the library raises all kinds on malformed tables
        messages.append(f"{type(error).__name__}: {error}")
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
    faults = [" ".join(unstaged(m).split())[:500] for m in messages if m != "Not OK"]
    if faults:
        raise InputError(*(f"{name}: the PEtab library reports: {fault}" for fault in faults))


def _creator(staged: PetabFiles, folder: Path, name: str) -> Any:
    from pypesto.petab import PetabImporter

    importer = PetabImporter(_flattened(staged), str(folder), name, validate_petab=False)
    return importer.create_objective_creator()


def compile_into(staged: PetabFiles, folder: Path, name: str) -> None:
    _creator(staged, folder, name).compile_model(verbose=False, validate=False)


class Stock:
    """pyPESTO's objective for the superset, without priors."""

    def __init__(self, staged: PetabFiles, model: CompiledModel, varied: Sequence[str]) -> None:
        self._version = staged.version
        self._names = [row["observableId"] for row in staged.tables["observable"]]
        with quiet():
            creator = _creator(staged, model.folder, model.name)
            self._objective = creator.create_objective(verbose=False, guess_steadystate=False)
        self._problem = creator.petab_problem
        self._objective.amici_solver.set_max_time(SIMULATION_SECONDS)
        self._ids = list(self._objective.x_ids)
        nominal = {row["parameterId"]: row["nominalValue"] for row in staged.tables["parameter"]}
        self._nominal = np.array([float(nominal[name]) for name in self._ids])
        self._positions = np.array([self._ids.index(PREFIX + name) for name in varied], dtype=int)

    def _vector(self, theta: np.ndarray) -> np.ndarray:
        x = self._nominal.copy()
        x[self._positions] = theta
        return x

    def evaluate(self, theta: np.ndarray, free: np.ndarray, fisher: bool) -> Terms:
        """The value, with the gradient and (else zeros) the Fisher matrix of the `free` ones."""
        orders, chosen = (0, 1, 2)[: 2 + fisher if len(free) else 1], self._positions[free]
        with quiet():
            result = self._objective(self._vector(theta), sensi_orders=orders, return_dict=True)
        if not np.isfinite(result["fval"]):
            raise SimulationFailed("AMICI could not simulate the model")
        gradient = result["grad"][chosen] if 1 in orders else np.zeros(0)
        hessian = result["hess"][np.ix_(chosen, chosen)] if 2 in orders else np.diag(0 * gradient)
        return float(result["fval"]), gradient, hessian

    def plan(self) -> dict[str, Any]:
        """Fills the simulations with marked values, and sees where each one lands."""
        model = self._objective.amici_model
        marks = 7_654_321.125 + np.arange(len(self._positions))
        with quiet():
            edatas = self._fill(dict(zip(self._ids, self._vector(marks).tolist(), strict=True)))
        sources = {mark: index for index, mark in enumerate(marks.tolist())}
        experiments = [_experiment(edata, model, sources) for edata in edatas]
        table = self._problem.observable_df.fillna("").astype(str).to_dict("index")
        observables = []
        for name in model.get_observable_ids():
            row = Row(table[name])
            original = max((n for n in self._names if name.startswith(n)), key=len)
            noise = "laplace" if "laplace" in row["noiseDistribution"] else "normal"
            observables.append((unstaged(original), transformation(row), noise))
        return {
            "experiments": [experiment for experiment in experiments if experiment["measurements"]],
            "observables": observables,
            "n_free": len(model.get_free_parameter_ids()),
        }

    def _fill(self, values: dict[str, float]) -> list[Any]:
        objective = self._objective
        if self._version == 2:
            from amici.sim.sundials.petab import ExperimentManager

            manager = ExperimentManager(objective.amici_model, objective.petab_problem)
            return [manager.create_edata(e, values) for e in objective.petab_problem.experiments]
        from amici.sim.sundials.petab.v1 import fill_in_parameters

        mapping, model = objective.parameter_mapping, objective.amici_model
        fill_in_parameters(objective.edatas, values, False, mapping, model)
        return list(objective.edatas)


def _experiment(edata: Any, model: Any, sources: dict[float, int]) -> dict[str, Any]:
    free = list(edata.free_parameters or model.get_free_parameters())
    constants = [edata.fixed_parameters or model.get_fixed_parameters()]
    if edata.fixed_parameters_pre_equilibration:
        constants.insert(0, edata.fixed_parameters_pre_equilibration)
    inputs = [[*free, *phase] for phase in constants]
    times = np.array(edata.get_timepoints())
    measured = np.array(edata.get_measurements()).reshape(len(times), model.nytrue)
    sigma = np.array(edata.get_noise_scales()).reshape(measured.shape)
    rows, columns = np.nonzero(~np.isnan(measured))
    table = np.column_stack([times[rows], columns, sigma[rows, columns], measured[rows, columns]])
    return {
        "label": unstaged(edata.id).replace("__default__", "").replace("+", " after "),
        "inputs": inputs,
        "sources": [[sources.get(value, -1) for value in phase] for phase in inputs],
        "reset": list(edata.reinitialization_state_idxs_sim),
        "start": edata.t_start,
        "measurements": table.tolist(),
    }
