"""Equations, a table of data and choices in one spec."""

import datetime
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import CASES, answer, cli, edit, seeds

import boundsel
from conformance import choices

SPEC = """model: |
  S -> P; v
  S = dose
data: data.csv
choices:
  law:
    mass_action: "v := k * S"
    saturable: "v := vmax * S / (km + S)"
"""
WIDE = "dose,time,S,P\n1,1,0.61,0.38\n1,2,0.35,0.66\n4,1,3.1,0.93\n4,2,2.2,\n4,2,2.3,1.7\n"
LONG = """Time (min);dose;species;value
2;4;S;2,3\n1;1;S;0,61\n1;1;P;0,38\n2;1;S;0,35\n2;1;P;0,66\n1;4;S;3,1\n1;4;P;0,93\n2;4;S;2,2
2;4;P;1,7
"""
REPLICATES = "dose,t,S_1,S_2,P\n1,1,0.61,,0.38\n1,2,,0.35,0.66\n4,1,3.1,,0.93\n4,2,2.2,2.3,1.7\n"


def loaded(data=WIDE, spec=SPEC):
    Path("data.csv").write_text(data)
    Path("problem.yaml").write_text(spec)
    return boundsel.load("problem.yaml")


def tables(problem):
    return {name: text for name, text in problem.files.items() if name.endswith(".tsv")}


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("data.xlsx")
    return SPEC.replace("data.csv", "data.xlsx")


@pytest.mark.parametrize("data", [LONG, REPLICATES, "Plate 3\n\n" + WIDE.replace(",", "\t")])
def test_each_shape_of_a_table_is_the_same_problem(data):
    assert tables(loaded(data)) == tables(loaded())


def test_labels_as_people_type_them():
    def labelled(*labels):
        header, *rows = WIDE.splitlines()
        rows = (f"{label},{row},seen" for label, row in zip(labels, rows, strict=True))
        return loaded("\n".join([f"strain,{header.swapcase()},note", *rows]))

    clean = labelled("wild", "wild", "muté", "muté", "muté")
    assert "mute_dose_4\t" in "".join(clean.files.values()) and not clean.warnings
    assert tables(labelled("wild", "\uff57ild", "mute\u0301", "muté", "muté")) == tables(clean)
    assert (
        "'wild' and 'Wild.' are taken as different"
        in (labelled("wild", "Wild.", "m", "m", "m").warnings[0])
    )
    with pytest.raises(boundsel.InputError, match="line 6: 'Total' is no measurement"):
        labelled("wild", "wild", "m", "m", "Total")


def test_a_workbook_is_the_same_problem():
    header, *rows = (line.split(",") for line in WIDE.split())
    numbers = [[float(cell) if cell else None for cell in row] for row in rows]
    spec = workbook([["Plate 3"], [], header, [None, "min", "mM", "mM"], *numbers])
    assert tables(loaded(spec=spec)) == tables(loaded())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.93", "n.d.", "data.csv|line 4|column P|'n.d.'|leave the cell empty"),
        ("0.93", "<0.1", "data.csv|line 4|'<0.1'|limit of detection"),
        ("1,2,0.35", "1,2024-05-01,0.35", "line 3|column time|2024-05-01|since the start"),
        (",S,P", ",S,Pp", "data.csv|'Pp'|Did you mean 'P'"),
        ("dose,time", "dose,when", "data.csv|time: COLUMN"),
        ("k * S", "k * * S", "problem.yaml|line 7|law=mass_action|k * * S|Write reactions"),
        ("choices:", "noise: lognormel\nchoices:", "line 5|lognormel|lognormal"),
        ("data.csv", "nothing.csv", "nothing.csv"),
        ("S = dose", 'S = dose; import "other.xml"', "'import' is not supported"),
        ("saturable:", "a=b:", "a=b|Leave them out"),
    ],
)
def test_bad_input_names_the_place_the_value_and_the_fix(old, new, words):
    with pytest.raises(boundsel.InputError) as caught:
        loaded(WIDE.replace(old, new), SPEC.replace(old, new))
    assert all(word in str(caught.value) for word in words.split("|")), caught.value


def test_a_measurement_of_zero_is_refused_under_lognormal_noise():
    with pytest.raises(boundsel.InputError, match="line 4, column P: a measurement of 0"):
        loaded(WIDE.replace("0.93", "0"), SPEC + "noise: lognormal")


def test_a_measured_name_must_be_in_each_alternative():
    spec = SPEC + '  product:\n    none:\n    turns: "P -> Q; kq * P"'
    with pytest.raises(boundsel.InputError, match="Q is measured, but product=none lacks it"):
        loaded(WIDE.replace(",P", ",Q"), spec)


def test_a_date_in_a_workbook_is_refused():
    spec = workbook([["dose", "time", "P"], [1, datetime.date(2024, 5, 1), 0.4]])
    with pytest.raises(boundsel.InputError, match="row 2, column time: '2024-05-01.*is a date"):
        loaded(spec=spec)


def test_a_workbook_beyond_the_limits_is_refused():
    spec = workbook([["dose", "time", "P"], [1, 1, 0.4]])
    book = openpyxl.load_workbook("data.xlsx")
    book.active["ZZ900000"] = 1
    book.save("data.xlsx")
    with pytest.raises(boundsel.InputError, match="the limit is 2,000,000 cells"):
        loaded(spec=spec)
    with zipfile.ZipFile("data.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", " " * 31_000_000)
    with pytest.raises(boundsel.InputError, match="the limit is 30 MB"):
        loaded(spec=spec)


@pytest.mark.parametrize("seed", seeds(4))
def test_a_random_spec_agrees_with_brute_force(seed, kernel_only):
    truth = choices.write(Path(), seed)
    assert choices.fault(boundsel.select("problem.yaml", delta=choices.DELTA), truth) is None


def test_the_follow_ups_and_the_papers_methods_work_on_choices(kernel_only):
    truth = choices.write(Path(), 0)
    best = min(truth.values())
    assert boundsel.select("problem.yaml", max_fits=3).status == "stopped"
    assert boundsel.resume().best.value == pytest.approx(best, abs=0.01)
    assert boundsel.verify(starts=3, sample=3).passed
    for switch in boundsel.support(up_to=4).to_dict()["switches"]:
        on, off = (
            min((v for m, v in truth.items() if (switch["name"] in m) == way), default=np.inf)
            for way in (True, False)
        )
        assert np.clip(switch["support"]["value"], -4, 4) == pytest.approx(
            np.clip(off - on, -4, 4), abs=0.01
        )
    result = boundsel.profile()
    assert {e["name"] for e in result.to_dict()["estimates"] if e["interval"]} == set(
        result.best.parameters
    )
    assert "law=" in result.explain(",".join(max(truth, key=truth.get)))
    for method in ("famos", "forward", "backward"):
        found = boundsel.select("problem.yaml", method, method=method).best
        assert found.value == pytest.approx(truth[frozenset(found.switches)], abs=0.01)
    proof = boundsel.select("problem.yaml", "local", local=["famos", "backward"])
    assert (proof.status, proof.best.value) == ("optimal", pytest.approx(best, abs=0.01))


def test_an_exported_model_is_valid_petab_with_the_same_likelihood(kernel_only):
    import petab.v1 as petab

    result = boundsel.select(CASES / "enzyme")
    assert "law = saturable, loss = linear, noise = lognormal" in result.report(width=200)
    assert result.to_dict()["equations"] == [
        "S -> P; v",
        "P ->; kd * P",
        "v := vmax * S / (km + S)",
        "S = dose",
    ]
    result.export("best")
    problem = petab.Problem.from_yaml("best/petab.yaml")
    assert not petab.lint_problem(problem)
    assert set(problem.x_free_ids) == set(result.best.parameters)
    facts = boundsel.check("best/petab.yaml")
    assert facts["nominal_nll"] == pytest.approx(result.best.nll, abs=1e-4)


def test_an_export_has_no_name_that_amici_reserves(tmp_path, kernel_only):
    import petab.v1 as petab

    rows = [f"{p},{t},{p * 0.5**t + 0.01 * (-1) ** t}" for p in (1, 2) for t in range(5)]
    (tmp_path / "data.csv").write_text("\n".join(["p,time,y", *rows]))
    spec = "model: 'x -> ; k * k_ * x; x = p; k_ = 1'\ndata: data.csv\nobservables: {y: w * x}\n"
    (tmp_path / "problem.yaml").write_text(f"{spec}switches: {{w: 1}}")
    result = boundsel.select("problem.yaml")
    problem = petab.Problem.from_yaml(result.export("best"))
    assert not petab.lint_problem(problem)
    assert problem.parameter_df.parameterName.dropna().to_dict() == {"k__": "k", "w_": "w"}
    assert "p_" in problem.condition_df and problem.model.has_entity_with_id("x_")
    facts = boundsel.check("best/petab.yaml")
    assert facts["nominal_nll"] == pytest.approx(result.best.nll, abs=1e-4)


def test_init_writes_a_spec_that_runs_and_whose_starters_load(kernel_only):
    Path("data.csv").write_text(
        "strain,dose,time,A_1,A_2,B\n"
        + "".join(
            f"{strain},{dose},{t},{dose * a + 0.02},{dose * a - 0.01},{dose * a / 2 + 0.01 * t}\n"
            for strain, dose in (("wild", 1), ("wild", 2), ("mutant", 1))
            for t, a in ((1, 0.39), (2, 0.63), (4, 0.86), (8, 0.98))
        )
    )
    done = cli("init", "data.csv")
    assert done.returncode == 0, done.stderr
    (spec,) = Path().glob("*.yaml")
    assert boundsel.select(spec).status == "optimal"
    head, starters = spec.read_text().split("# More kinds of question.")
    lines = [line[2:] for line in starters.splitlines()[1:] if not line[2].isupper()]
    spec.write_text(head + "\n".join(lines))
    assert {"v_A", "pairing", "A_to_B", "B_inhibits_make_A", "v_A_fold_changed"} <= set(
        boundsel.load(spec).space.hypotheses
    )


def test_petab_select_rows_without_parameter_columns_are_named_models(plain, kernel_only):
    other = shutil.copytree(plain, Path("other"))
    edit(other / "parameters.tsv", "\t1\n", "\t0\n")
    Path("space.tsv").write_text(
        "model_subspace_id\tmodel_subspace_petab_yaml\n"
        "free\tplain/petab.yaml\nrigid\tother/petab.yaml\n"
    )
    Path("select.yaml").write_text(
        "criterion: AIC\nmethod: brute_force\nmodel_space_files: [space.tsv]\n"
    )
    result = boundsel.select("select.yaml", delta=1e9)
    assert [*answer(result)] == [("model=free",), ("model=rigid",)]
    assert json.loads(result.report("json"))["status"] == "optimal"
