"""PEtab Select problems in, and PEtab and PEtab Select files out."""

import math
import os
import shutil
import sysconfig
from pathlib import Path

import numpy as np
import petab.v1 as petab
import petab_select
import pytest
from support import CASES, answer, edit, random_columns, regression

import boundsel

HEADER = "model_subspace_id\tmodel_subspace_petab_yaml\t"


def select_problem(folder, extra="method: brute_force", **tables):
    for name, text in tables.items():
        (folder / f"{name}.tsv").write_text(HEADER + text.replace(" ", "\t"))
    files = ", ".join(f"{name}.tsv" for name in tables)
    (folder / "select.yaml").write_text(f"criterion: AIC\nmodel_space_files: [{files}]\n{extra}\n")
    return folder / "select.yaml"


@pytest.mark.parametrize("method", ["brute-force", "exhaustive"])
def test_rows_files_metaparameters_and_problems_match_petab_select(plain, method, kernel_only):
    shutil.copytree(CASES / "few_points", plain / "other")
    for folder in (plain, plain / "other"):  # petab-select cannot put 0.5 into a column of integers
        edit(folder / "parameters.tsv", "10\t1\t", "10\t1.0\t")
    path = select_problem(
        plain,
        "method: brute_force\nmetaparameters: {late: [burst, start]}",
        a="inflow ramp late\nA petab.yaml 0.5;estimate 0;estimate 0;0.1;estimate\n"
        "B other/petab.yaml estimate 0 0;estimate\n",
        b="ramp wave late\nC petab.yaml 0.02 0;estimate 0\n",
    )
    theirs = petab_select.Problem.from_yaml(path)
    result = boundsel.select(path, method=method, criterion="BIC", delta=1e6, starts=3, workers=1)
    assert len(result.plausible) == result.counts["space"] == 12 + 2 + 2
    models = petab_select.Models.from_yaml(
        result.export("models.yaml", "petab-select"), problem=theirs
    )
    for ours, model in zip(result.plausible, models, strict=True):
        original = theirs.get_model(model.model_subspace_id, model.model_subspace_indices)
        assert original.parameters == model.parameters
        original.set_criterion(petab_select.Criterion.NLLH, ours.nll)
        assert original.compute_criterion(petab_select.Criterion.BIC) == pytest.approx(ours.value)
    narrow = boundsel.select(
        path, "narrow", method="exhaustive", criterion="BIC", starts=3, workers=1
    )
    assert narrow.best.id == result.best.id


def test_the_files_method_predecessor_and_famos_arguments_apply(plain):
    (plain / "first.yaml").write_text(
        "model_subspace_id: M\nparameters: {ramp: estimate, burst: estimate, start: 0}"
    )
    arguments = "predecessor_model: first.yaml, critical_parameter_sets: [[burst, start]]"
    arguments += ", summary_tsv: x.tsv"
    path = select_problem(
        plain,
        f"method: famos\nconstraint_files: [c.tsv]\ncandidate_space_arguments: {{{arguments}}}",
        space="ramp burst start\nM petab.yaml 0;estimate 0;estimate 0;estimate\n",
    )
    result = boundsel.select(path, starts=3, workers=1)
    report = result.to_dict()
    assert (report["method"], report["status"]) == ("famos", "local")
    assert result.best.value == pytest.approx(-24.536674, abs=1e-3)
    assert [("constraint_files" in w, "summary_tsv" in w) for w in report["warnings"]] == [
        (1, 0),
        (0, 1),
    ]
    assert answer(boundsel.resume(method="exhaustive")) == {("ramp",): -26.54}


def test_stock_pypesto_gets_our_nll_from_the_exported_problem(tmp_path):
    import pypesto.petab

    from boundsel.ode.amici.quiet import quiet
    from boundsel.ode.objective.cache import locate

    result = boundsel.select(CASES / "not_nested", starts=3, workers=1)
    exported = petab.Problem.from_yaml(result.export("best"))
    assert not petab.lint_problem(exported)
    assert exported.x_free_ids == ["inflow"]
    folder = locate("stock_export")
    with quiet(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("AMICI_PARALLEL_COMPILE", "2")
        patch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)  # for SWIG
        stock = pypesto.petab.PetabImporter(exported, str(folder), "terms").create_problem(
            verbose=False
        )
    assert stock.objective(np.array(exported.x_nominal_free_scaled)) == pytest.approx(
        result.best.nll, abs=1e-4
    )
    (model,) = petab_select.Models.from_yaml(result.export("models.yaml", "petab-select"))
    assert model.to_petab()["petab_problem"].x_free_ids == ["inflow"]
    with pytest.raises(boundsel.InputError, match="no fit to export"):
        result.export("other", model="01111")


@pytest.mark.parametrize("switches", [2, 9, 18])
def test_the_dense_mask_has_a_bit_for_each_excluded_model(switches):
    result = boundsel.select(regression(random_columns(switches, 60, effects=(1, 1))), delta=1)
    raw = Path(result.export("mask", "mask")).read_bytes()
    assert len(raw) == math.ceil(2**switches / 8)
    excluded = np.unpackbits(np.frombuffer(raw, np.uint8), bitorder="little")[: 2**switches]
    assert excluded.sum() == result.counts["excluded"]
    assert not any(excluded[int(model.id[::-1], 2)] for model in result.plausible)


def test_a_faulty_model_space_names_its_cell(plain):
    path = select_problem(plain, space="ramp burst\nM petab.yaml 0;estimate 0;estimat\n")
    with pytest.raises(boundsel.InputError, match="line 2, column burst: 'estimat'"):
        boundsel.load(path)
    edit(plain / "space.tsv", "0;estimat\n", "0,5;Estimate\n")
    assert boundsel.load(path).space.fixed(0) == {"ramp": 0, "burst": 0.5}
