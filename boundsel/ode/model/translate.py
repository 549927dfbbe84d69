"""From a PEtab problem to its `System` of equations."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from boundsel.errors import InputError
from boundsel.ode.model.experiments import Design, read_design
from boundsel.ode.model.inputs import Inputs
from boundsel.ode.model.quantities import Quantities
from boundsel.ode.model.system import Event, Readout, System
from boundsel.ode.symbolic.expression import ZERO, Expr, substitute, symbol
from boundsel.ode.symbolic.mathematics import from_formula
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.petab.sbml import document_of
from boundsel.problem.record import OptionalParts
from boundsel.problem.text.formula import parse


class Translation(NamedTuple):
    system: System
    design: Design
    inputs: Inputs


def translate(
    files: PetabFiles, parameters: Collection[str], optional: OptionalParts
) -> Translation:
    """`parameters` are the names of the parameter table."""
    document, design = document_of(files.sbml), read_design(files)
    model, inputs = document.getModel(), Inputs(design, parameters)
    _refuse_unsupported(model)
    aliases = {r["modelEntityId"]: r["petabEntityId"] for r in files.tables.get("mapping", ())}
    quantities = Quantities(model, inputs, aliases, optional)
    for name in sorted(quantities.ruled & inputs.targets.keys()):
        raise InputError(
            f"a condition sets {name}, but a rule of the model defines it at all times. "
            "Set a parameter that the rule uses, or remove the rule."
        )
    names = list(quantities.states)
    initial, rates = [], []
    for name in names:
        with _about(f"the equation of {name}"):
            initial.append(quantities.stored(name, quantities.initial(name), quantities.initial))
            rates.append(quantities.rate(name))
    measured = {m.observable for e in design.experiments for m in e.measurements}
    system = System(
        list(quantities.states.values()),
        initial,
        rates,
        _resets(quantities, inputs),
        [_event(quantities, event, index) for index, event in enumerate(_events(model))],
        {n: _readout(quantities, design, n) for n in design.observables if n in measured},
        restarts_triggers=files.version == 1,
    )
    return Translation(system, design, inputs)


@contextmanager
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in {subject}: {error}") from None


def _events(model: Any) -> list[Any]:
    return [e for e in model.getListOfEvents() if e.isSetTrigger() and e.getTrigger().isSetMath()]


def _refuse_unsupported(model: Any) -> None:
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise InputError(
                f"{reaction.getId()} is a fast reaction, which is not supported. "
                "Give it a large rate constant instead."
            )
    for event in _events(model):
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        if delay is not None and not (delay.isNumber() and delay.getValue() == 0):
            raise InputError(
                f"the event {event.getId()} has a delay, which is not supported. "
                "Add the delay to its trigger's time, or let a first event store the time."
            )


def _resets(quantities: Quantities, inputs: Inputs) -> list[Expr]:
    """A table that changes a compartment's size leaves the concentrations as they are."""
    new = {n: inputs.reset(n, quantities.value(n), quantities.value) for n in quantities.states}

    def reset(name: str) -> Expr:
        volume = quantities.volume(name)
        if all(new[n] is quantities.value(n) for n in (name, volume) if n and n in new):
            return quantities.states[name]
        return quantities.stored(name, new[name], lambda n: new.get(n) or quantities.value(n))

    return [reset(name) for name in new]


def _event(quantities: Quantities, event: Any, index: int) -> Event:
    """An event that changes a compartment's size leaves the amounts as they are."""
    values, updates = {}, {}
    with _about(f"the event {event.getId() or index + 1}"):
        for assignment in event.getListOfEventAssignments():
            if assignment.isSetMath() and (name := assignment.getVariable()) in quantities.states:
                held = symbol("held", f"{name}({index})")
                values[held] = quantities.math(assignment.getMath())
                updates[quantities.states[name]] = quantities.stored(name, held, quantities.value)
        assigned = updates.copy()
        for name, state in quantities.states.items():
            if (volume := quantities.volume(name)) and not quantities.holds_amount(name):
                before = quantities.value(volume)
                if (after := substitute([before], assigned)[0]) is not before:
                    updates[state] = assigned.get(state, state) * before / after
        trigger = event.getTrigger()
        ranked = event.isSetPriority() and event.getPriority().isSetMath()
        return Event(
            quantities.math(trigger.getMath()),
            quantities.math(event.getPriority().getMath()) if ranked else ZERO,
            values,
            updates,
            trigger.getInitialValue(),
            trigger.getPersistent(),
            event.getUseValuesFromTriggerTime(),
        )


def _readout(quantities: Quantities, design: Design, name: str) -> Readout:
    observable = design.observables[name]

    def formula(text: str, within: tuple[str, ...]) -> Expr:
        def lookup(other: str) -> Expr:
            if other in observable.placeholders:
                return symbol("slot", other)
            of_model = quantities.model.getElementBySId(other) is not None
            if other in design.observables and other not in within and not of_model:
                return formula(design.observables[other].formula, (*within, other))
            return quantities.value(other)

        return from_formula(parse(text), lookup)

    with _about(f"the observable {name}"):
        value, noise = formula(observable.formula, (name,)), formula(observable.noise, ())
    return Readout(value, noise, observable.transformation, observable.laplace)
