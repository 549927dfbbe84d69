"""Measurements and their noise law as PEtab's tables."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from boundsel.errors import Faults, InputError, choose
from boundsel.problem.equations.measurements import Datum, Setting
from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.petab.petab_tables import OBSERVABLE_PREFIX
from boundsel.problem.text.document import Node
from boundsel.problem.text.tables import Row, write_number

NOISE_FORMULAS = {
    "additive": "{sigma}",
    "proportional": "{sigma} * abs({y})",
    "combined": "sqrt({sigma}^2 + ({cv} * {y})^2)",
    "lognormal": "{sigma}",
}
ABSOLUTE, RELATIVE = (1e-6, 10.0), (1e-5, 10.0)  # bounds; the first are of the largest measurement


class Noise(NamedTuple):
    laws: list[str]  # several are a choice
    shared: bool = False  # by all measured columns


class Tables(NamedTuple):
    rows: dict[str, list[Row]]
    noise: list[Parameter]
    labels: dict[str, tuple[str, ...]]  # of each condition, as the data spell them


def read_noise(node: Node | None, faults: Faults) -> Noise:
    if node is None:
        return Noise(["additive"])
    fields = {"model": node}
    if isinstance(node.value, dict):
        fields = node.fields("noise", ("model", "shared"), faults)
    laws = [
        choose(
            item.text("a noise law").replace("-", ""), NOISE_FORMULAS, f"{item.place}: the noise"
        )
        for item in fields.get("model", Node("additive", node.place)).items()
    ]
    shared = "shared" in fields and fields["shared"].flag("shared")
    return Noise(list(dict.fromkeys(laws)) or ["additive"], shared)


def tabulate(
    data: Sequence[Datum],
    formulas: Mapping[str, str],
    law: str,
    shared: bool,
    fresh: Callable[[str], str],
) -> Tables:
    """`formulas` are those of the observables that are not plain names of the model."""
    settings = list(dict.fromkeys(datum.setting for datum in data))
    conditions = _condition_ids(settings, fresh)
    observables, noise = [], dict[str, Parameter]()

    def parameter(name: str, own: Sequence[Datum], absolute: bool) -> str:
        size = max(abs(datum.value) for datum in (data if shared else own)) or 1.0
        low, high = (size * end for end in ABSOLUTE) if absolute else RELATIVE
        name = fresh(name if shared else f"{name}_{own[0].name}")
        noise[name] = Parameter(name, "log10", low, high, size / 10 if absolute else 0.1, True)
        return name

    for name in dict.fromkeys(datum.name for datum in data):
        own, identifier = [d for d in data if d.name == name], OBSERVABLE_PREFIX + name
        formula, scale = f"noiseParameter1_{identifier}", "lin"
        if own[0].deviation is None:
            _check_possible(own, law)
            sigma = parameter("sigma", own, absolute=law in ("additive", "combined"))
            cv = parameter("cv", own, absolute=False) if law == "combined" else ""
            # Not the observable's ID: older PEtab libraries take that for a missing parameter.
            value = f"({formulas[name]})" if name in formulas else name
            formula = NOISE_FORMULAS[law].format(sigma=sigma, cv=cv, y=value)
            scale = "log" if law == "lognormal" else "lin"
        observables.append(
            Row(
                observableId=identifier,
                observableName=name,
                observableFormula=formulas.get(name, name),
                noiseFormula=formula,
                observableTransformation=scale,
                noiseDistribution="normal",
            )
        )
    rows = {
        "observable": observables,
        "condition": [
            Row({"conditionId": conditions[s]} | {name: write_number(x) for name, x in s.values})
            for s in settings
        ],
        "measurement": [_measurement(datum, conditions[datum.setting]) for datum in data],
        "parameter": [],
        "visualization": [],
    }
    return Tables(rows, list(noise.values()), {conditions[s]: s.labels for s in settings})


def _measurement(datum: Datum, condition: str) -> Row:
    row = Row(observableId=OBSERVABLE_PREFIX + datum.name, simulationConditionId=condition)
    row.update(time=write_number(datum.time), measurement=write_number(datum.value))
    if datum.deviation is not None:
        row["noiseParameters"] = write_number(datum.deviation)
    return row


def _check_possible(data: Sequence[Datum], law: str) -> None:
    for datum in data:
        if law == "lognormal" and datum.value <= 0:
            raise InputError(
                f"{datum.place}: a measurement of {datum.value:g} is impossible under lognormal "
                "noise. Leave the cell empty, or choose additive or combined noise."
            )
        if law == "proportional" and datum.value == 0:
            raise InputError(
                f"{datum.place}: a measurement of 0 would have no noise at all under proportional "
                "noise. Leave the cell empty, or choose additive or combined noise."
            )


def _condition_ids(settings: Sequence[Setting], fresh: Callable[[str], str]) -> dict[Setting, str]:
    found: dict[Setting, str] = {}
    used: set[str] = set()
    for setting in settings:
        values = (f"{name}_{x:g}" if math.isfinite(x) else name for name, x in setting.values)
        text = unicodedata.normalize("NFD", "_".join([*setting.labels, *values]))
        text = re.sub(r"[^A-Za-z0-9]+", "_", re.sub("[\u0300-\u036f]", "", text)).strip("_")
        name = fresh(text if text[:1].isalpha() else f"condition_{text}" if text else "all")
        while name in used:
            name = fresh(name + "_")
        used.add(found.setdefault(setting, name))
    return found
