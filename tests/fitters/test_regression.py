import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from support import answer, random_columns, regression

import boundsel


@pytest.mark.parametrize("method", ["exhaustive", "brute-force"])
@pytest.mark.parametrize(
    ("criterion", "model", "value"),
    [
        ("AIC", "1101", 63.8663),
        ("aicc", "1100", 69.3124),
        ("BIC", "1100", 66.5722),
        ("Cp", "1100", 2.6782),
    ],
)
def test_hald(hald, criterion, model, value, method):
    result = boundsel.select(hald, criterion=criterion, method=method)
    assert (result.status, result.best.id) == ("optimal", model)
    assert result.best.value == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "fitted"),
    [
        ({"method": "backward", "bound": False}, 8),
        ({"method": "backward"}, 7),
        ({"local": ["backward"]}, 8),
    ],
)
def test_hald_takes_as_many_fits_as_the_papers_algorithms(hald, options, fitted):
    result = boundsel.select(hald, **options)
    assert (result.best.id, result.counts["fitted"]) == ("1101", fitted)


def test_a_local_result_is_not_called_optimal_and_can_be_proven(hald):
    result = boundsel.select(hald, method="forward", start_model="0010")
    assert result.status == "local"
    assert result.counts["open"] > 0
    assert "--method exhaustive" in result.report()
    assert boundsel.resume(method="exhaustive").status == "optimal"


def test_diabetes():
    data = load_diabetes()
    columns = dict(zip(data.feature_names, data.data.T, strict=True)) | {"y": data.target}
    best = boundsel.select(regression(columns)).best
    assert best.id == "0111110010"
    assert best.value == pytest.approx(4790.6035, abs=1e-4)


def test_logistic_matches_an_independent_brute_force():
    columns = random_columns(8, 150, seed=3)
    y = columns["y"] = (columns["y"] > 0).astype(int)
    values = {(): 2 * log_loss(y, np.full(len(y), y.mean()), normalize=False) + 2}
    for size in range(1, 9):
        for names in itertools.combinations(list(columns)[:-1], size):
            x = np.column_stack([columns[name] for name in names])
            model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10).fit(x, y)
            values[names] = 2 * log_loss(y, model.predict_proba(x), normalize=False) + 2 * (
                size + 1
            )
    result = boundsel.select(regression(columns, family="logistic"), delta=4)
    wanted = {names: value for names, value in values.items() if value <= min(values.values()) + 4}
    assert {m.switches: m.value for m in result.plausible} == pytest.approx(wanted, abs=1e-5)


def test_weights_and_averages_match_brute_force():
    columns = random_columns(6, 30)
    y, fits = columns["y"], {}
    for on in itertools.product([False, True], repeat=6):
        x = np.column_stack([np.ones(30)] + [columns[f"x{i}"] * on[i] for i in range(6)])
        beta = np.linalg.lstsq(x, y)[0]
        aic = 30 * (math.log(2 * math.pi * np.mean((y - x @ beta) ** 2)) + 1) + 2 * (sum(on) + 2)
        fits["".join(str(int(flag)) for flag in on)] = (math.exp(-aic / 2), beta)
    report = boundsel.select(regression(columns), weight=0.95).to_dict()
    listed = [model["id"] for model in report["plausible"]]
    held = sum(fits[name][0] for name in listed)
    assert 0.95 <= report["weight_proven"] <= held / sum(w for w, _ in fits.values()) + 1e-9
    assert len(listed) < 64
    weights = {name: fits[name][0] / held for name in listed}
    assert {m["id"]: m["weight"] for m in report["plausible"]} == pytest.approx(weights)
    averages = {item["name"]: item["value"] for item in report["averages"]}
    for i, switch in enumerate(report["switches"]):
        assert switch["weight"] == pytest.approx(sum(w for n, w in weights.items() if n[i] == "1"))
        assert averages[f"x{i}"] == pytest.approx(
            sum(w * fits[n][1][i + 1] for n, w in weights.items())
        )


def test_standard_errors_are_the_textbook_ones(hald):
    estimates = boundsel.select(hald, criterion="BIC").to_dict()["estimates"]
    errors = [item["standard_error"] for item in estimates[:3]]
    assert errors == pytest.approx([2.28617, 0.12130, 0.04585], abs=1e-5)


def test_a_text_column_is_one_switch():
    columns = random_columns(3, 60)
    columns["site"] = ["north", "south", "None"] * 20
    columns["y"] = columns["y"] + np.tile([0, 3, 6], 20)
    best = boundsel.select(regression(columns), criterion="BIC").best
    assert "site" in best.switches
    assert best.n_estimated == len(best.switches) + 3
    assert best.parameters["site[north]"] == pytest.approx(-6, abs=1)


def test_a_summary_row_is_not_taken_for_a_level():
    columns = random_columns(3, 31) | {"site": ["north", "south"] * 15 + ["Total"]}
    with pytest.raises(boundsel.InputError, match="line 32, column site: 'Total'"):
        boundsel.load(regression(columns))


def test_constant_and_collinear_columns_are_named_and_tie():
    columns = random_columns(3, 80)
    columns |= {"twice": 2 * columns["x0"] + 1, "flat": [7] * 80}
    result = boundsel.select(regression(columns))
    assert set(answer(result)) == {("x0", "x1", "x2"), ("x1", "x2", "twice")}
    warnings = " ".join(result.to_dict()["warnings"])
    assert "twice is collinear with x0" in warnings
    assert "flat is constant" in warnings


def test_rows_with_missing_cells_are_dropped_for_every_model():
    columns = {name: list(values) for name, values in random_columns(4, 40).items()}
    complete = boundsel.select(regression({n: v[2:] for n, v in columns.items()}), "a", delta=9)
    columns["x3"][0], columns["y"][1] = "NA", ""
    gappy = boundsel.select(regression(columns), "b", delta=9)
    assert answer(gappy) == answer(complete)
    assert "x3 (1)" in gappy.to_dict()["warnings"][0]


@pytest.mark.parametrize("jointly", [False, True])
def test_perfect_separation_is_named_and_scored_by_its_limit(jointly):
    columns = random_columns(3, 60)
    columns["y"] = np.where(columns["x0"] + jointly * columns["x1"] > 0, "yes", "no")
    result = boundsel.select(regression(columns, family="logistic"))
    assert result.best.switches == ("x0", "x1")[: 1 + jointly]
    assert result.best.nll == pytest.approx(0, abs=1e-6)
    assert "separate" in " ".join(result.to_dict()["warnings"])


def test_more_columns_than_rows():
    path = regression(random_columns(10, 9))
    exhaustive = boundsel.select(path, "a", criterion="AICc", delta=2)
    assert answer(exhaustive) == answer(
        boundsel.select(path, "b", criterion="AICc", delta=2, method="brute-force")
    )


def test_a_space_past_64_bits_is_proven_and_verified():
    columns = random_columns(70, 3000, effects=(1, 1, 1))
    result = boundsel.select(
        regression(columns, extra="rules: [{max_switches: 5}]"), criterion="BIC"
    )
    assert (result.status, result.best.switches[:3]) == ("optimal", ("x0", "x1", "x2"))
    assert result.counts["space"] == sum(math.comb(70, k) for k in range(6))
    assert boundsel.verify().passed


def test_regression_imports_no_ode_library(hald):
    code = f"import boundsel, sys; boundsel.select({str(hald)!r}); print(sorted(sys.modules))"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "'boundsel.api.searching'" in modules
    assert not any(f"'{name}'" in modules for name in ("amici", "pypesto", "petab"))


def test_standard_errors_and_flags_do_not_depend_on_a_columns_unit():
    columns = random_columns(3, 80)
    for family, y in (("linear", columns["y"]), ("logistic", (columns["y"] > 0) * 1)):
        found = []
        for unit in (1, 1e-14, 1e14):
            path = regression(columns | {"x0": unit * (columns["x0"] + 1e4), "y": y}, family=family)
            estimates = boundsel.select(path, f"{family}{unit}").to_dict()["estimates"]
            assert not any(item["flag"] for item in estimates)
            found.append(
                [e["standard_error"] * (unit if e["name"] == "x0" else 1) for e in estimates]
            )
        assert found[1:] == [pytest.approx(found[0], rel=1e-6)] * 2


def test_where_double_precision_cannot_decide_the_report_says_so():
    years = np.arange(1925, 2025)
    noise = np.random.default_rng(0).normal(size=100)
    columns = {f"p{k}": [int(year) ** k for year in years] for k in range(1, 10)}
    result = boundsel.select(regression(columns | {"y": np.sin(years / 5) + noise / 100}))
    assert result.grade == "weak"
    assert "double precision" in " ".join(result.report().split())
    assert "Proven" not in result.report()
