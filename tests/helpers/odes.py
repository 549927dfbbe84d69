"""Small PEtab problems written from a few lines of text."""

from pathlib import Path

import antimony
import numpy as np

from boundsel.ode.objective.contract import TIGHT
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source
from boundsel.problem.load import load

PARAMETERS = "parameterId parameterScale lowerBound upperBound nominalValue estimate"


def model(text):
    """SBML from Antimony."""
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(text) >= 0, antimony.getLastError()
    return antimony.getSBMLString(antimony.getMainModuleName())


def sbml(rates, initial, parameters):
    lines = [f"{name} = 1" for name in parameters]
    lines += [
        f"species {name} = {initial.get(name, 0)}; {name}' = {rate}" for name, rate in rates.items()
    ]
    return model("\n".join(lines))


def source(folder):
    return Source(load(Path(folder, "petab.yaml"), None, True, bare=True), 0)


def nominal(problem):
    return np.array([parameter.typical for parameter in problem.varied])


def gradient(objective, problem, theta):
    objective.bind(np.arange(len(theta)), Domain(problem.varied))
    return objective.evaluate(theta)[:2]


def differences(problem, theta):
    problem.kernel.bind(np.zeros(0, int), Domain([]))
    steps = np.diag(1e-5 * np.where(theta, np.abs(theta), 1))
    values = [[problem.kernel.evaluate(theta + s, TIGHT)[0] for s in (h, -h)] for h in steps]
    return np.array([up - down for up, down in values]) / (2 * steps.diagonal())


def write(folder, sbml, spec="", version=1, **tables):
    """Each table is given with spaces between its cells, and _ for an empty cell."""
    folder = Path(folder)
    folder.mkdir()
    (folder / "model.xml").write_text(sbml)
    for kind, text in tables.items():
        rows = [["" if c == "_" else c for c in line.split()] for line in text.strip().splitlines()]
        (folder / f"{kind}.tsv").write_text("".join("\t".join(row) + "\n" for row in rows))
    if version == 1:
        files = ", ".join(f"{kind}_files: [{kind}.tsv]" for kind in tables if kind != "parameter")
        config = f"parameter_file: parameter.tsv\nproblems: [{{sbml_files: [model.xml], {files}}}]"
    else:
        config = "".join(f"{kind}_files: [{kind}.tsv]\n" for kind in tables)
        config += "model_files: {m: {language: sbml, location: model.xml}}"
    (folder / "petab.yaml").write_text(f"format_version: {version}.0.0\n{config}\n")
    (folder / "problem.yaml").write_text(f"petab: petab.yaml\n{spec}\n")
    return folder
