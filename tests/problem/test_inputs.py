"""Files as people save them give the clean file's problem; faulty ones, a clear message."""

import re
import shutil
from pathlib import Path

import pytest
from support import CASES, cli, edit, random_columns, regression

import boundsel
from boundsel.problem.text.tables import read_rows


def cells(change):
    return lambda text, sep: "".join(
        sep.join(change(line.split(sep))) + "\n" for line in text.splitlines()
    )


def header(change):
    return lambda text, sep: change(text.split("\n")[0], sep) + "\n" + text.split("\n", 1)[1]


ENCODINGS = {
    "byte-order mark": lambda text, _: text.encode("utf-8-sig"),
    "UTF-16": lambda text, _: text.encode("utf-16"),
    "UTF-16 big-endian, unmarked": lambda text, _: text.encode("utf-16-be"),
    "Windows code page": lambda text, _: ("# Größe in µm\n" + text).encode("cp1252"),
    "Windows line ends": lambda text, _: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text, _: text.replace("\n", "\r"),
    "no last line end": lambda text, _: text.rstrip("\n"),
    "empty lines": lambda text, _: "\n" + text.replace("\n", "\n\n"),
}
TABLE_FORMS = ENCODINGS | {
    "commas": lambda text, sep: text.replace(sep, ","),
    "tabs": lambda text, sep: text.replace(sep, "\t"),
    "semicolons": lambda text, sep: text.replace(sep, ";"),
    "semicolons and decimal commas": lambda text, sep: text.replace(sep, ";").replace(".", ","),
    "tabs and decimal commas": lambda text, sep: text.replace(sep, "\t").replace(".", ","),
    "quoted decimal commas": cells(lambda row: [f'"{cell.replace(".", ",")}"' for cell in row]),
    "padded cells": cells(lambda row: [f" {cell}\xa0" for cell in row]),
    "trailing separators": cells(lambda row: [*row, "", ""]),
    "rows of separators": lambda text, sep: text.replace("\n", f"\n{sep}{sep}\n"),
    "title": lambda text, sep: f"Exported 2024, time course{sep}{sep}\n\n{text}",
    "separator hint": lambda text, sep: "sep=;\n" + text.replace(sep, ";"),
    "upper-case header": header(lambda line, _: line.upper()),
    "padded header": header(lambda line, sep: line.replace(sep, f"  {sep} ")),
}


def meaning(folder):
    problem = boundsel.load(folder)
    tables = {n: read_rows(t) if n.endswith(".tsv") else t for n, t in problem.files.items()}
    return problem.space, problem.details, problem.settings, tables | {"original.yaml": ""}


def rewrite(path, form, separator=""):
    changed = form(path.read_text(), separator)
    path.write_bytes(changed if isinstance(changed, bytes) else changed.encode())


@pytest.mark.parametrize("form", TABLE_FORMS)
@pytest.mark.parametrize("table", ["parameters", "observables", "conditions", "measurements"])
def test_petab_tables(plain, table, form):
    (plain / "conditions.tsv").write_text("conditionId\tx\ncontrol\t0.25\n")
    clean = meaning(plain)
    rewrite(plain / f"{table}.tsv", TABLE_FORMS[form], "\t")
    assert meaning(plain) == clean


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_regression_tables(hald, form):
    names = (hald / "hald.csv").read_text().split("\n")[0].split(",")[:-1]
    edit(hald / "problem.yaml", "criterion", f"switches: [{', '.join(names)}]\ncriterion")
    clean = meaning(hald)
    rewrite(hald / "hald.csv", TABLE_FORMS[form], ",")
    assert meaning(hald) == clean


@pytest.mark.parametrize("form", ENCODINGS)
@pytest.mark.parametrize("name", ["problem.yaml", "petab.yaml"])
def test_yaml_files(plain, name, form):
    clean = meaning(plain)
    rewrite(plain / name, ENCODINGS[form])
    assert meaning(plain) == clean


def test_several_files_per_table(plain):
    clean = meaning(plain)
    head, *rows = (plain / "measurements.tsv").read_text().splitlines(keepends=True)
    (plain / "measurements.tsv").write_text(head + "".join(rows[:4]))
    (plain / "more.csv").write_text((head + "".join(rows[4:])).replace("\t", ","))
    edit(plain / "petab.yaml", "- measurements.tsv", "- measurements.tsv\n  - .\\more.csv")
    assert meaning(plain) == clean


def test_yaml_traps(plain):
    (plain / "problem.yaml").write_text(
        "Petab: petab.yaml\nswitches:\n  on: {inflow: 1e-3}\n  no: {ramp: [0, .5]}\n  burst: 0,25\n"
        "rules: [{if: on, then: no}]"
    )
    switches = boundsel.load(plain).space.switches
    assert [(s.name, s.fixed) for s in switches] == [
        ("on", ((0.001,),)),
        ("no", ((0.0,), (0.5,))),
        ("burst", ((0.25,),)),
    ]


def test_an_empty_measurement_is_dropped_with_a_warning():
    problem = boundsel.load(CASES / "blank_measurement")
    rows = (CASES / "blank_measurement" / "measurements.tsv").read_text().count("obs_x")
    assert problem.space.datasets[0].n_data == rows - 1
    assert "empty measurement" in problem.warnings[0]


LAUGHS = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(40)
)
PRIOR = "estimate\tobjectivePriorType\tobjectivePriorParameters\ninflow\tlin\t0\t10\t1\t1\t"
FAULTS = [
    (
        "problem.yaml",
        "petab.yaml",
        "petap.yaml",
        "petap.yaml: no such file. Did you mean 'petab.yaml'",
    ),
    (
        "problem.yaml",
        "ramp: 0",
        "rampp: 0",
        "line 7: unknown parameter 'rampp'. Did you mean 'ramp'",
    ),
    ("problem.yaml", "criterion", "critereon", "line 4: unknown key 'critereon'.*'criterion'"),
    ("problem.yaml", "AIC", "DIC", "line 4: The criterion 'DIC' is unknown"),
    ("problem.yaml", "ramp: 0", "wave: 1", "line 9: the key 'wave' stands twice"),
    ("problem.yaml", "ramp: 0", "ramp: off", "fixed value of ramp is 'off'"),
    ("problem.yaml", "ramp: 0", "ramp:", "fixed value of ramp is empty"),
    ("problem.yaml", "ramp: 0", "ramp: .nan", "fixed value of ramp is '.nan'"),
    (
        "problem.yaml",
        "ramp: 0",
        "both: {ramp: 0, wave: 0}",
        "wave belongs to the switches both and wave",
    ),
    ("problem.yaml", "  ramp", "\tramp", "line 7: not valid YAML.*spaces, not tabs"),
    ("problem.yaml", "format_version: 1", "format_version: 2", "upgrade boundsel"),
    (
        "problem.yaml",
        "switches:",
        "rules: [{if: ramp, then: wav}]\nswitches:",
        "unknown switch 'wav'",
    ),
    (
        "problem.yaml",
        "switches:",
        "rules: [{at_least_one: ramp}, {max_switches: 0}]\nswitches:",
        "no model",
    ),
    ("problem.yaml", "switches:", LAUGHS + "switches:", "limit of 200,000 values"),
    ("problem.yaml", "switches:", "a: &a [*a]\nswitches:", "alias"),
    ("problem.yaml", "AIC", "[" * 5000 + "]" * 5000, "nesting is deeper"),
    ("problem.yaml", "AIC", "AIC #" + "x" * 10**7, "limit of 10 MB"),
    ("problem.yaml", "  ramp: 0\n", "".join(f"  k{i}: 0\n" for i in range(300)), "limit is 256"),
    (
        "parameters.tsv",
        "ramp\tlin\t0\t10",
        "ramp\tlin\t\t",
        "line 3: the switch ramp has no bounds",
    ),
    (
        "parameters.tsv",
        "ramp\tlin\t0\t10\t1\t1\n",
        "",
        "'ramp' is in the SBML model but not in the parameter",
    ),
    ("parameters.tsv", "ramp\tlin", "ramp\tlog10", "log10 scale with lowerBound 0"),
    (
        "parameters.tsv",
        "ramp\tlin\t0\t10",
        "ramp\tlin\t0\t1,000",
        "'1,000' could mean 1000 or 1.000",
    ),
    ("parameters.tsv", "nominalValue", "nominalValeu", "Did you mean 'nominalValue'"),
    (
        "parameters.tsv",
        "estimate\ninflow\tlin\t0\t10\t1\t1",
        PRIOR + "logNormal\t0;1",
        "no mass at its fixed value 0",
    ),
    ("measurements.tsv", "0.8985", "high", "line 2, column measurement: 'high' is not a number"),
    (
        "measurements.tsv",
        "obs_x\tcontrol\t0.5",
        "obs_x\tcontrl\t0.5",
        "line 2: unknown condition 'contrl'",
    ),
    ("measurements.tsv", "0.8985", "0\t8985", "line 2: 5 cells, but the header has 4"),
    ("measurements.tsv", "\ttime", "\ttimes", "no column 'time'"),
    ("observables.tsv", "\tx\t", "\txx\t", "uses 'xx'"),
    ("model.xml", "</model>", "", "not valid XML"),
    ("petab.yaml", "problems:", "extensions: {sciml: {}}\nproblems:", r"extensions \(sciml\)"),
]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"), FAULTS, ids=[fault[3][:40] for fault in FAULTS]
)
def test_one_fault_gives_one_message(plain, name, old, new, message):
    edit(plain / name, old, new)
    with pytest.raises(boundsel.InputError) as caught:
        boundsel.load(plain)
    assert len(caught.value.faults) == 1
    assert re.search(message, str(caught.value))


def test_a_message_spells_out_control_characters(plain):
    edit(plain / "measurements.tsv", "obs_x\tcontrol\t0.5", "\x1b[32mobs_x\tcontrol\t0.5")
    assert r"unknown observable '\x1b[32mobs_x'" in cli("check", plain).stderr


def test_check_reports_all_faults_in_one_pass(plain):
    edit(plain / "problem.yaml", "ramp: 0", "rampp: 0")
    edit(plain / "problem.yaml", "criterion", "critereon")
    edit(plain / "parameters.tsv", "wave\tlin\t0\t10", "wave\tlin\t\t")
    edit(plain / "measurements.tsv", "0.8985", "high")
    done = cli("check", plain)
    assert (done.returncode, done.stdout) == (2, "")
    assert [line[:6] for line in done.stderr.splitlines()] == ["Error:"] * 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7,26,6,60,78.5", "7,26,6,60,78,5", "line 2: 6 cells"),
        ("7,26,", "7,26 %,", "line 2, column tricalcium_silicate: '26 %'"),
        ("7,26,", '7,"1,026",', "could mean 1026 or 1.026"),
        ("heat", "haet", "no column 'heat'. Did you mean 'haet'"),
        ("109.4\n", "109.4\nTotal,1,2,3,4\n", "line 15, column calcium_aluminate: 'Total'"),
    ],
)
def test_doubtful_regression_cells_are_refused(hald, old, new, message):
    edit(hald / "hald.csv", old, new)
    with pytest.raises(boundsel.InputError, match=message):
        boundsel.load(hald)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.yaml"], "no such file"),
        (["run", "plain", "--criterion", "Cp"], "needs a linear regression"),
        (["run", "plain/petab.yaml"], "boundsel init"),
        (["run", "plain", "--delta", "nan"], "delta is nan"),
        (["run", "plain", "--max-time", "soon"], "such as 90s"),
        (["run", "plain", "--workers", "0"], "workers is 0"),
        (["run", "plain", "--no-bound"], "brute-force"),
        (["run", "plain", "--out", "plain"], "holds other files"),
        (["run", "plain", "--start-model", "01"], "not a model of this space"),
        (["run", "data", "--method", "Brute_Force"], "--force"),
        (["resume"], "no run here"),
        (["example", "smal"], "Did you mean 'small'"),
    ],
)
def test_bad_commands_exit_with_2_and_leave_nothing(arguments, message):
    shutil.copytree(CASES / "plain", "plain")
    regression(random_columns(21, 50))
    done = cli(*arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert not Path("boundsel-run").exists()
