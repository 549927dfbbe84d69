"""Small PEtab problems written from a few lines of text."""

from pathlib import Path

import libsbml


def sbml(rates, initial, parameters):
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    model.setId("test")
    cell = model.createCompartment()
    cell.setId("cell"), cell.setSize(1), cell.setConstant(True)
    for name in parameters:
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(1), parameter.setConstant(True)
    for name, rate in rates.items():
        species = model.createSpecies()
        species.setId(name), species.setCompartment("cell"), species.setConstant(False)
        species.setBoundaryCondition(False), species.setHasOnlySubstanceUnits(False)
        species.setInitialConcentration(initial.get(name, 0))
        rule = model.createRateRule()
        rule.setVariable(name), rule.setMath(libsbml.parseL3Formula(rate))
    return libsbml.writeSBMLToString(document)


def write(folder, model, spec, version=1, **tables):
    """Each table is given with spaces between its cells, and _ for an empty cell."""
    folder = Path(folder)
    folder.mkdir()
    (folder / "model.xml").write_text(model)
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
