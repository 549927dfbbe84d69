"""A spec's model, choices and data as PEtab problems: one for each way of taking the choices that
cannot be blended."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from boundsel.errors import Faults, InputError, listing
from boundsel.problem.equations.blending import Alternative, blend, can_blend, defined_names, merge
from boundsel.problem.equations.fragments import at_level_3, read_fragment
from boundsel.problem.equations.measurements import Columns, Datum, open_data
from boundsel.problem.equations.tabulation import read_noise, tabulate
from boundsel.problem.petab.draft import Draft
from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.petab.petab_files import Petab, PetabFiles
from boundsel.problem.petab.petab_tables import names_in
from boundsel.problem.petab.sbml import document_of, outline, text_of
from boundsel.problem.text.document import Node
from boundsel.problem.text.formula import parse

MAX_VARIANTS = 64  # each is compiled on its own
MAX_ALTERNATIVES = 53


class Choice(NamedTuple):
    name: str
    alternatives: dict[str, str]  # each one's equations, for reports
    indicators: tuple[str, ...]  # by alternative; none if they are not blended


@dataclass
class Variants:
    """The first choice that is not blended changes slowest from draft to draft."""

    drafts: list[Draft]
    choices: list[Choice] = field(default_factory=list)


def unbounded(name: str) -> Parameter:
    """Estimated, within bounds that are yet to be chosen."""
    return Parameter(name, "log10", math.nan, math.nan, math.nan, True)


def read_variants(
    spec: Path, fields: dict[str, Node], petab: Petab | None, faults: Faults
) -> Variants:
    """Of the spec's `model` and `data`, or else of its `petab`."""
    if petab is not None and "choices" not in fields:
        return Variants([Draft(petab)])
    if petab is None:
        base = read_fragment(fields["model"], "the model", spec, faults)
    else:
        base = at_level_3(document_of(petab.files.sbml), str(petab.path))
    pieces = _read_choices(fields.get("choices", Node({}, "")), spec, faults)
    taken = {
        e.getId() for d in (base, *_documents(pieces)) for e in d.getModel().getListOfAllElements()
    }
    choices = []
    for name, alternatives in pieces.items():
        names = [_fresh(f"with_{a.identifier}", taken) for a in alternatives]
        taken.update(names)
        written = fields["choices"].mapping("choices")[name].mapping(name)
        texts = {key: str(node.value or "").strip() for key, node in written.items()}
        choices.append(
            Choice(name, texts, tuple(names) if can_blend(base.getModel(), alternatives) else ())
        )
    noise = read_noise(fields.get("noise"), faults)
    apart = [pieces[choice.name] for choice in choices if not choice.indicators]
    if (count := math.prod(map(len, apart)) * len(noise.laws)) > MAX_VARIANTS:
        fields["choices"].fail(
            f"the choices that cannot be blended give {count:,} models to compile; the limit is "
            f"{MAX_VARIANTS}. Drop some, or write them without events, functions and compartments."
        )
    blended = {c.indicators: pieces[c.name] for c in choices if c.indicators}
    models = [_Model(base, picked, blended) for picked in product(*apart)]
    if petab is not None:
        return Variants([model.beside(petab, fields["choices"].place) for model in models], choices)
    formulas = _read_observables(fields.get("observables", Node({}, "")), faults)
    data = _read_data(spec, fields, models, formulas, faults)
    _check_measured(data, formulas, base.getModel(), pieces)
    if len(noise.laws) > 1:
        if "noise" in pieces:
            fields["noise"].fail("a list of noise laws is the choice 'noise'. Rename your own.")
        choices.append(Choice("noise", dict.fromkeys(noise.laws, ""), ()))
    place = fields["model"].place
    pairs = product(models, noise.laws)
    return Variants(
        [m.with_data(spec, place, data, formulas, law, noise.shared) for m, law in pairs], choices
    )


def _documents(pieces: dict[str, list[Alternative]]) -> Iterator[Any]:
    return (alternative.document for listed in pieces.values() for alternative in listed)


def _fresh(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _read_choices(node: Node, spec: Path, faults: Faults) -> dict[str, list[Alternative]]:
    pieces: dict[str, list[Alternative]] = {}
    owners: dict[str, str] = {}
    for choice, entry in node.mapping("choices").items():
        with faults.collect():
            written = entry.mapping(f"the choice {choice}")
            if not 2 <= len(written) <= MAX_ALTERNATIVES:
                entry.fail(
                    f"the choice {choice} has {len(written)} alternative(s); give 2 to "
                    f"{MAX_ALTERNATIVES}. One may be empty, like 'none:'."
                )
            pieces[choice] = []
            for name, item in written.items():
                if re.search(r"[=,\x00-\x1f]", choice + name):
                    item.fail(f"the name '{choice}: {name}' holds '=' or ','. Leave them out.")
                document = read_fragment(item, f"{choice}={name}", spec, faults)
                pieces[choice].append(Alternative(f"{choice}={name}", document, item.place))
                for defined in defined_names(document.getModel()):
                    if owners.setdefault(defined, choice) != choice:
                        item.fail(
                            f"the choices {owners[defined]} and {choice} both set {defined}. "
                            "Set it in one, or join them into one choice."
                        )
    faults.raise_any()
    return pieces


def _read_observables(node: Node, faults: Faults) -> dict[str, str]:
    formulas = {}
    for name, entry in node.mapping("observables").items():
        with faults.collect():
            formulas[name] = text = " ".join(entry.text(f"the observable {name}").split())
            if not (name.isidentifier() and name.isascii()):
                entry.fail(f"'{name}' is no ID. Use letters, digits and _, with no digit first.")
            try:
                parse(text)
            except InputError as error:
                entry.fail(f"the observable {name}, '{text[:60]}', {error}")
    faults.raise_any()
    return formulas


def _varying(model: Any) -> set[str]:
    """What can be measured: species, and the targets of rules and events."""
    names = {species.getId() for species in model.getListOfSpecies()}
    names |= {rule.getVariable() for rule in model.getListOfRules()}
    events = model.getListOfEvents()
    return names | {a.getVariable() for e in events for a in e.getListOfEventAssignments()}


def _read_data(
    spec: Path,
    fields: dict[str, Node],
    models: list["_Model"],
    formulas: dict[str, str],
    faults: Faults,
) -> list[Datum]:
    measurable = set(formulas).union(*(_varying(m.model) | m.ruled_in_part for m in models))
    read = {name for formula in formulas.values() for name in names_in(formula)} - {"time"}
    for model in (m.model for m in models):
        read |= {e.getId() for e in (*model.getListOfParameters(), *model.getListOfCompartments())}
    hidden = {name for m in models for name in (*m.indicators, *m.aliases.values())}
    columns = sorted(measurable - hidden), sorted(read - measurable - hidden)
    file = open_data(fields["data"], spec, faults, [*columns[0], *columns[1]])
    return Columns(file, *columns).data(faults)


def _check_measured(
    data: list[Datum], formulas: dict[str, str], base: Any, pieces: dict[str, list[Alternative]]
) -> None:
    measured = {datum.name for datum in data}
    read = {name for key in measured for name in names_in(formulas.get(key, key))} - _varying(base)
    for choice, alternatives in pieces.items():
        elsewhere = [a for other in pieces.values() if other is not alternatives for a in other]
        for name in sorted(read):
            having = [
                a
                for a in alternatives
                if name in _varying(a.model) or name in defined_names(a.model)
            ]
            is_state = any(a.model.getSpecies(name) for a in having)
            needed = having and (name in measured or is_state)
            if needed and not any(name in _varying(a.model) for a in elsewhere):
                for lacking in (a for a in alternatives if a not in having):
                    raise InputError(
                        f"{lacking.place}: {name} is measured, but {lacking.name} lacks it, "
                        f"unlike {listing(a.name for a in having)}. Define it in each alternative "
                        f"of {choice}, for example as '{name} := 0'."
                    )


class _Model:
    """The base with one alternative of each choice that is not blended, and with all the others."""

    def __init__(
        self,
        base: Any,
        picked: tuple[Alternative, ...],
        blended: dict[tuple[str, ...], list[Alternative]],
    ) -> None:
        self._document = base.clone()
        self.model = self._document.getModel()
        self.aliases: dict[str, str] = {}
        self.indicators = [name for names in blended for name in names]
        for alternative in picked:
            merge(self.model, alternative)
        for indicators, alternatives in blended.items():
            self.aliases |= blend(self.model, alternatives, indicators)
        self.ruled_in_part = {n for n, alias in self.aliases.items() if self.model.getRule(alias)}

    def beside(self, petab: Petab, place: str) -> Draft:
        sbml = outline(text_of(self._document))
        for name in sorted(sbml.ruled & petab.parameters.keys()):  # each alternative now sets it
            rows = [row for row in petab.files.tables["parameter"] if row["parameterId"] != name]
            parameters = {key: value for key, value in petab.parameters.items() if key != name}
            petab = replace(
                petab, files=petab.files.with_tables(parameter=rows), parameters=parameters
            )
        files = PetabFiles(petab.files.version, sbml.text, petab.files.tables)
        return self._completed(Draft(replace(petab, files=files, sbml=sbml)), place, ())

    def with_data(
        self,
        spec: Path,
        place: str,
        data: list[Datum],
        formulas: dict[str, str],
        law: str,
        shared: bool,
    ) -> Draft:
        sbml = outline(text_of(self._document))
        read = [name for formula in formulas.values() for name in names_in(formula)]
        tables = tabulate(
            data, formulas, law, shared, lambda name: _fresh(name, {*sbml.ids, *read})
        )
        draft = Draft(
            Petab(spec, PetabFiles(1, sbml.text, tables.rows), {}, {}, sbml, tables.labels)
        )
        for parameter in tables.noise:
            draft.put(parameter, place)
            draft.default_bounds.add(parameter.name)
        draft.estimates_unknown_names = True
        extra = [*read, *(name for name, _ in data[0].setting.values)]
        return self._completed(draft, place, [n for n in extra if n not in ("time", "pi")])

    def _completed(self, draft: Draft, place: str, extra: Collection[str]) -> Draft:
        """A name without a value is estimated, and a state without one starts at 0."""
        model, draft.aliases = draft.model, self.aliases
        for name in extra:
            draft.declare(name, math.nan)
        given = {name for row in draft.tables["condition"] for name in (*row, row["targetId"])}
        given |= {assignment.getSymbol() for assignment in model.getListOfInitialAssignments()}
        given |= {*draft.parameters, *(r["modelEntityId"] for r in draft.tables.get("mapping", ()))}
        for species in model.getListOfSpecies():
            if not (species.isSetInitialAmount() or species.isSetInitialConcentration()):
                species.setInitialConcentration(0)
        varying = _varying(model)
        for item in (*model.getListOfParameters(), *model.getListOfCompartments()):
            is_size = hasattr(item, "getSize")
            if math.isnan(item.getSize() if is_size else item.getValue()):
                (item.setSize if is_size else item.setValue)(0 if item.getId() in varying else 1)
                if not is_size and item.getId() not in given | varying:
                    draft.put(unbounded(item.getId()), place)
        for name in self.indicators:
            draft.put(Parameter(name, "lin", 1.0, 1.0, 1.0, True), place)
        return draft
