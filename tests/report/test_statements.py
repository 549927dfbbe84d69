"""Figures and sentences of a report that are easy to get subtly wrong."""

import re
import shutil

import libsbml
import pytest
from spellings import Spelling
from support import CASES, edit, random_columns, regression

import boundsel
from boundsel.fitting import profile_likelihood


def test_a_parameter_is_averaged_over_the_models_that_have_it(kernel_only):
    result = boundsel.select(CASES / "absent_reaction", delta=10_000, starts=3)
    holders = [model for model in result.plausible if "km" in model.parameters]
    assert 0 < len(holders) < len(result.plausible)
    mean = sum(m.weight * m.parameters["km"] for m in holders) / sum(m.weight for m in holders)
    (average,) = [item for item in result.to_dict()["averages"] if item["name"] == "km"]
    assert (average["value"], average["models"]) == (pytest.approx(mean), len(holders))
    assert "averaged over those that have it" in " ".join(result.report().split())
    assert result.status == "optimal"
    assert result.to_dict()["undefined"][0]["on"] == ["back"]
    assert boundsel.verify(starts=3, sample=0).covered


def test_rules_neither_upset_the_counts_nor_pass_for_support():
    rules = "rules: [{at_least_one: [x5]}, {at_most_one: [x0, x1, x2]}]"
    report = boundsel.select(regression(random_columns(6, 60), extra=rules), delta=4).to_dict()
    pattern = r"compared (\d+) models.*Of these, (\d+) are among.*The other (\d+)"
    whole, fitted, excluded = map(int, re.search(pattern, report["methods"]).groups())
    assert fitted + excluded == whole
    text = " ".join(report["summary"])
    assert "Forced on by the rules: x5." in text
    assert not re.search(r"Supported[^.]*x5", text)


def edge_of_the_solvable():
    text = "x = 0; x' = gain + 1e-9 * sqrt(2.15 - gain)"
    folder = Spelling(text, lambda t: 2 * t, noise="3").write("edge", 1)
    edit(folder / "problem.yaml", "petab.yaml", "petab.yaml\nswitches: {decay: 0}")
    return boundsel.select(folder)


def test_a_side_of_a_profile_says_how_it_ended(kernel_only, monkeypatch):
    edge_of_the_solvable()
    shutil.copytree("boundsel-run", "second")
    (estimate,) = (result := boundsel.profile()).to_dict()["estimates"]
    assert (estimate["sides"], estimate["interval"][1]) == (["crossed", "solver failed"], None)
    assert "solver failed" in result.report(width=200)
    monkeypatch.setattr(profile_likelihood, "MOST_STEPS", 1)
    assert boundsel.profile("second").to_dict()["estimates"][0]["sides"][0] == "out of steps"


def test_an_exported_model_holds_the_estimates(plain, kernel_only):
    result = boundsel.select(plain)
    document = libsbml.readSBML(str(result.export("best").with_name("model.xml")))
    values = {p.getId(): p.getValue() for p in document.getModel().getListOfParameters()}
    wanted = {**result.best.parameters, **result.best.fixed}
    assert len(shared := values.keys() & wanted.keys()) >= 5
    assert {n: values[n] for n in shared} == pytest.approx({n: wanted[n] for n in shared})


def test_resume_says_that_the_users_files_have_changed(hald):
    boundsel.select(hald)
    messages = []
    boundsel.resume(on_message=messages.append)
    assert not messages
    with (hald / "problem.yaml").open("a") as spec:
        spec.write("delta: 3\n")
    boundsel.resume(on_message=messages.append)
    assert "hald/problem.yaml changed after this run began" in messages[0]


def test_petab_select_rows_with_different_measurements_get_a_warning(plain, tmp_path):
    other = shutil.copytree(plain, tmp_path / "other")
    switch = boundsel.load(plain).space.switches[0].parameters[0]
    (tmp_path / "space.tsv").write_text(
        f"model_subspace_id\tmodel_subspace_petab_yaml\t{switch}\n"
        "a\tplain/petab.yaml\t0;estimate\nb\tother/petab.yaml\t0;estimate\n"
    )
    (tmp_path / "select.yaml").write_text(
        "format_version: 1.0.0\ncriterion: AIC\nmethod: brute_force\nmodel_space_files: [space.tsv]"
    )
    assert not any("different measurements" in w for w in boundsel.load("select.yaml").warnings)
    lines = (other / "measurements.tsv").read_text().splitlines()
    (other / "measurements.tsv").write_text("\n".join(lines[:-1]) + "\n")
    assert any("different measurements" in w for w in boundsel.load("select.yaml").warnings)
