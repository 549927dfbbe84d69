"""The spec's `differences`: a fold for each parameter in each group of conditions.

Wherever the problem reads the parameter, it reads the parameter times a *factor*, which the
conditions set: to the fold in the group, and to 1 elsewhere. Where a table's cell names the
parameter, that cell gets the fold.
"""

import fnmatch
import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from boundsel.errors import Faults, listing, suggest
from boundsel.problem.petab.draft import Draft, names_in_math, read_range
from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.petab.petab_files import local_fault
from boundsel.problem.petab.petab_tables import names_in, placeholders
from boundsel.problem.text.document import Node
from boundsel.problem.text.tables import Row

DEFAULT_FOLD = (0.001, 1000.0)
_FORMULAS = ("observableFormula", "noiseFormula")


class Fold(NamedTuple):
    name: str
    parameter: str
    group: str
    conditions: frozenset[str]
    place: str


def read_differences(node: Node, draft: Draft, faults: Faults) -> list[Fold]:
    """Adds the folds to the problem, group by group."""
    fields = node.fields("differences", ("groups", "parameters", "fold"), faults)
    for key, example in (("groups", "{mutant: [mutant_*]}"), ("parameters", "[k_on, k_off]")):
        if key not in fields or not fields[key].value:
            node.fail(f"differences need '{key}', such as {key}: {example}.")
    low, high = read_range(fields["fold"], "the fold range") if "fold" in fields else DEFAULT_FOLD
    if not 0 < low <= 1 <= high:
        fields["fold"].fail(
            f"the fold range [{low:g}, {high:g}] must be positive and hold 1, which means no "
            "difference. Write one such as [0.01, 100]."
        )
    groups = _groups(fields["groups"], draft, faults)
    names = _parameters(fields["parameters"], draft, faults)
    folds = [
        Fold(f"{name}_fold_{group}", name, group, conditions, place)
        for group, conditions in groups.items()
        for name, place in names.items()
    ]
    for fold in folds:
        if draft.taken(fold.name):
            faults.add(
                f"{fold.place}: the fold of {fold.parameter} in {fold.group} would be called "
                f"'{fold.name}', a name that is in use. Rename the group."
            )
        draft.put(Parameter(fold.name, "log10", low, high, 1.0, True), fold.place)
    faults.raise_any()
    _scale_overrides(draft, folds)
    _scale_conditions(draft, folds, _scale_formulas(draft, folds))
    return folds


def periods(tables: dict[str, list[Row]]) -> dict[tuple[str, float], frozenset[str]]:
    """Of PEtab v2: the conditions of each measured experiment at each of its times."""
    measured = dict.fromkeys(row["experimentId"] for row in tables["measurement"])
    found: dict[tuple[str, float], frozenset[str]] = {}
    for row in (row for row in tables["experiment"] if row["experimentId"] in measured):
        key = row["experimentId"], float(row["time"])
        found[key] = found.get(key, frozenset()) | {row["conditionId"]} - {""}
    return found


def _groups(node: Node, draft: Draft, faults: Faults) -> dict[str, frozenset[str]]:
    known = list(dict.fromkeys(row["conditionId"] for row in draft.tables["condition"]))
    rows = draft.tables["measurement"]
    settings = [frozenset([row["simulationConditionId"]]) for row in rows]
    settings += [frozenset([name]) for row in rows if (name := row["preequilibrationConditionId"])]
    if draft.version > 1:
        settings = [
            *periods(draft.tables).values(),
            *(frozenset[str]() for r in rows if not r["experimentId"]),
        ]
    groups, spellings = {}, {name: draft.original.labels.get(name, ()) for name in known}
    for group, entry in node.mapping("groups").items():
        if not re.fullmatch(r"\w+", group, re.A):
            faults.add(
                f"{entry.place}: the group's name '{group}' may hold only letters, digits and _."
            )
        members: set[str] = set()
        for item in entry.items() or [entry]:
            with faults.collect():
                pattern = item.text(f"a condition of {group}")
                matched = [
                    name
                    for name, labels in spellings.items()
                    if pattern in labels or fnmatch.filter([name, *labels], pattern)
                ]
                if not matched:
                    spelt = {label for name in known for label in spellings[name] or [name]}
                    item.fail(f"'{pattern}' matches no condition. {suggest(pattern, spelt)}")
                members.update(matched)
        if members and not any(members & setting for setting in settings):
            faults.add(
                f"{entry.place}: nothing is measured in {listing(sorted(members))}. Drop {group}."
            )
        groups[group] = frozenset(members)
    if all(setting & frozenset().union(*groups.values()) for setting in settings):
        faults.add(
            f"{node.place}: the groups ({listing(groups)}) hold every measured condition, so "
            "none is "
            "the reference. Leave the reference conditions out of all groups."
        )
    return groups


def _parameters(node: Node, draft: Draft, faults: Faults) -> dict[str, str]:
    model, sbml, names = draft.model, draft.original.sbml, dict[str, str]()
    known = {*draft.parameters, *(parameter.getId() for parameter in model.getListOfParameters())}
    known |= {
        n for row in draft.tables["condition"] for n in (*row, row["targetId"]) if n not in sbml.ids
    }
    known -= {"", "conditionId", "conditionName", "targetId", "targetValue"}
    used = {name for element in draft.with_math() for name in names_in_math(element)}
    for kind in ("observable", "condition", "measurement"):
        used |= {
            name
            for cell in {c for row in draft.tables[kind] for c in row.values()}
            for name in names_in(cell)
        }
    changed = {
        a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()
    }
    for item in node.items():
        with faults.collect():
            name = item.text("a parameter")
            if name in sbml.local and name not in sbml.ids:
                item.fail(local_fault(name, sbml.local[name]))
            if name not in known:
                item.fail(f"'{name}' is no parameter of the problem. {suggest(name, known)}")
            if name in changed or model.getRateRule(name):
                item.fail(
                    f"'{name}' changes over time, by a rule or an event. Name a parameter "
                    "that drives it."
                )
            if name in names or name not in used:
                item.fail(
                    f"'{name}' {'stands twice' if name in names else 'is used nowhere'}. Remove it."
                )
            names[name] = item.place
    return names


def _rewritten(text: str, product: Callable[[str], list[str]]) -> str:
    def multiply(match: re.Match[str]) -> str:
        factors = product(match[0])
        return f"({' * '.join([match[0], *factors])})" if factors else match[0]

    return re.sub(r"(?<![\w.])[A-Za-z_]\w*\b(?!\s*\()", multiply, text)


def _in(folds: list[Fold], conditions: Collection[str]) -> Callable[[str], list[str]]:
    return lambda name: [
        f.name for f in folds if f.parameter == name and not f.conditions.isdisjoint(conditions)
    ]


def _scale_formulas(draft: Draft, folds: list[Fold]) -> dict[Fold, str]:
    """Returns the factor of each fold whose parameter a formula reads."""
    import libsbml

    read = {name for element in draft.with_math() for name in names_in_math(element)}
    read |= {
        name for row in draft.tables["observable"] for c in _FORMULAS for name in names_in(row[c])
    }
    factors: dict[Fold, str] = {}
    for fold in (fold for fold in folds if fold.parameter in read):
        factors[fold] = draft.fresh(f"{fold.parameter}_factor_{fold.group}")
        draft.declare(factors[fold])

    def product(name: str) -> list[str]:
        return [factor for fold, factor in factors.items() if fold.parameter == name]

    for element in draft.with_math():
        for name in filter(product, dict.fromkeys(names_in_math(element))):
            scaled, math = libsbml.ASTNode(libsbml.AST_TIMES), element.getMath().deepCopy()
            for part in (name, *product(name)):
                scaled.addChild(leaf := libsbml.ASTNode(libsbml.AST_NAME))
                leaf.setName(part)
            math.replaceArgument(name, scaled)
            element.setMath(math)
    for row in draft.tables["observable"]:
        row.update({column: _rewritten(row[column], product) for column in _FORMULAS})
    return factors


def _scale_overrides(draft: Draft, folds: list[Fold]) -> None:
    """A placeholder that is given the parameter gets a second one for the fold."""
    starts = periods(draft.tables) if draft.version > 1 else {}

    def conditions(row: Row) -> Collection[str]:
        begun = [k for k in starts if k[0] == row["experimentId"] and k[1] <= float(row["time"])]
        return starts[max(begun)] if begun else [row["simulationConditionId"]]

    for observable in draft.tables["observable"]:
        name = observable["observableId"]
        rows = [row for row in draft.tables["measurement"] if row["observableId"] == name]
        for kind, slots in zip(
            ("observable", "noise"), placeholders(observable, draft.version), strict=True
        ):
            column, count = f"{kind}Parameters", len(slots)
            for (position, slot), fold in (
                (pair, fold) for pair in enumerate(slots) for fold in folds
            ):
                cells = [row[column].split(";")[position] == fold.parameter for row in rows]
                hits = [
                    c and not fold.conditions.isdisjoint(conditions(r))
                    for c, r in zip(cells, rows, strict=True)
                ]
                if not any(hits):
                    continue
                added = f"{kind}Parameter{(count := count + 1)}_{name}"
                for formula in _FORMULAS:
                    observable[formula] = re.sub(
                        rf"\b{slot}\b", f"({slot} * {added})", observable[formula]
                    )
                if draft.version > 1:
                    observable[f"{kind}Placeholders"] += f";{added}"
                for row, hit in zip(rows, hits, strict=True):
                    row[column] += f";{fold.name if hit else 1}"


def _scale_conditions(draft: Draft, folds: list[Fold], factors: dict[Fold, str]) -> None:
    def settings(conditions: Collection[str]) -> dict[str, str]:
        return {
            f: "1" if fold.conditions.isdisjoint(conditions) else fold.name
            for fold, f in factors.items()
        }

    if draft.version == 1:
        for row in draft.tables["condition"]:
            own = [row["conditionId"]]
            values = {
                c: _rewritten(row[c], _in(folds, own)) for c in row if not c.startswith("condition")
            }
            row.update(values | settings(own))
        return
    conditions, experiments = [], []
    for index, ((experiment, time), applied) in enumerate(periods(draft.tables).items()):
        name = draft.fresh(f"{'_'.join(sorted(applied)) or experiment}_{index + 1}")
        changes = {
            row["targetId"]: _rewritten(row["targetValue"], _in(folds, applied))
            for row in draft.tables["condition"]
            if row["conditionId"] in applied
        } | settings(applied)
        conditions += [Row(conditionId=name, targetId=t, targetValue=v) for t, v in changes.items()]
        experiments.append(
            Row(experimentId=experiment, time=repr(time), conditionId=name if changes else "")
        )
    names = {row["conditionId"] for row in draft.tables["condition"]}
    draft.tables["mapping"] = [
        r for r in draft.tables["mapping"] if r["petabEntityId"] not in names
    ]
    draft.tables |= {"condition": conditions, "experiment": experiments}
