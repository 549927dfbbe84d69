"""The user's SBML model in libRoadRunner, driven period by period.

On purpose this shares no code with `ode.model`. Initial assignments are turned into rules for
shadow parameters, so that a table's value can take their place. When a period begins, and when an
input jumps, each trigger shows its earlier value for an instant and its new value for another, so
that libRoadRunner notices the change.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress
from time import monotonic
from typing import Any, NamedTuple

import libsbml
import numpy as np
import roadrunner

from boundsel.ode.referee.jumps import (
    LAYER,
    LAYER_FLOOR,
    MOMENT,
    OWN,
    Causes,
    Jumps,
    add_parameter,
    formula,
)
from boundsel.ode.referee.timeline import Timeline, Undecided, blur_at
from boundsel.problem.petab import trees
from boundsel.problem.petab.draft import elements_with_math
from boundsel.problem.record import OptionalParts

INSTANT = 1e-12  # of the time
NEARBY = 1e-9  # how far to each side of a possible jump the model is looked at
LONGEST_CASCADE = 100
_GATED = (
    "(time < {own}before_ends && {own}before_{index} > 0.5) || "
    "(time >= {own}ends_{index} && it) || "
    "(time >= {own}before_ends && time < {own}ends_{index} && {own}at_{index} > 0.5)"
)


class Accuracy(NamedTuple):
    rtol: float
    atol: float
    longest_step: float
    most_steps: int  # between two stops
    layer: float  # in which the branches of a rate blend, as a share of what is compared
    layer_floor: float
    deadline: float


class RoadRunnerModel:
    def __init__(self, sbml: str, optional: OptionalParts) -> None:
        roadrunner.Logger.disableLogging()
        document = libsbml.readSBMLFromString(sbml)
        model = document.getModel()
        if any(rule.isAlgebraic() for rule in model.getListOfRules()):
            raise Undecided("libRoadRunner does not solve algebraic rules")
        for reaction, names in optional.factors.items():
            law = model.getReaction(reaction).getKineticLaw()
            size = libsbml.ASTNode(libsbml.AST_PLUS)
            for name in names:
                (factor := libsbml.ASTNode(libsbml.AST_NAME)).setName(name)
                size.addChild(formula("abs(a__)", factor))
            law.setMath(formula("piecewise(0, b__ == 0, a__)", law.getMath(), size))
        _skip_absent_alternatives(model, optional.indicators)
        self.selections = {element.getId(): element.getId() for element in _elements(model)}
        self._stated = _stated_values(model, self.selections)
        self.reads_time = "symbols/time" in sbml
        self.causes = Causes(model)
        self._assigned = {r.getVariable() for r in model.getListOfRules() if r.isAssignment()}
        self._compartments = {c.getId() for c in model.getListOfCompartments()} - self._assigned
        self._species = {s.getId() for s in model.getListOfSpecies()} - self._assigned
        self.changing = self._species | {
            r.getVariable() for r in model.getListOfRules() if r.isRate()
        }
        self._triggers: list[tuple[bool, bool]] = []  # initially true, and reading the time
        self._persistent: list[bool] = []
        triggers = [event.getTrigger() for event in model.getListOfEvents()]
        triggers = [trigger for trigger in triggers if trigger and trigger.isSetMath()]
        for event in model.getListOfEvents():
            self.changing |= {a.getVariable() for a in event.getListOfEventAssignments()}
        for trigger in triggers:
            self._persistent.append(trigger.getPersistent())
            timed = _mentions_time(model, trigger.getMath())
            self._triggers.append((trigger.getInitialValue(), timed))
        self._jumps = Jumps(model, self.causes)
        self._timelines: dict[object, Timeline] = {}
        self._span = 1.0
        self.sizes: dict[str, float] = {}  # the largest values in an experiment's steady periods
        for index, trigger in enumerate(triggers):
            _gate(model, trigger, index)
        self._shadowed = []
        for name in [a.getSymbol() for a in model.getListOfInitialAssignments() if a.isSetMath()]:
            if name in self._stated:
                self._shadowed.append(name)
                add_parameter(
                    model, f"{OWN}start_{name}", model.getInitialAssignment(name).getMath()
                )
                model.removeInitialAssignment(name)
        try:
            self._runner: Any = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        except RuntimeError as error:
            raise Undecided(" ".join(str(error).split()).split(", at ")[0][:200]) from None
        self._values: Any = self._runner.model  # far quicker to read than the runner

    def __getitem__(self, name: str) -> float:
        return float(self._values.getValue(self.selections.get(name, name)))

    def initialise(self, values: Mapping[str, float], time: float) -> None:
        """Initial assignments may depend on each other, so they are applied until nothing moves."""
        self._runner.model.setTime(time)
        names = sorted(self._stated.keys() - self._assigned, key=self._species.__contains__)
        before = None
        for _ in range(len(self._shadowed) + 3):
            for name in names:
                selection, value = self._stated[name]
                if name in values or name in self._shadowed:
                    selection = self.selections[name]
                    value = values[name] if name in values else self[f"{OWN}start_{name}"]
                self._runner.setValue(selection, value)
            self._hold(time, after=False)
            if (now := repr([self[name] for name in self._shadowed])) == before:
                break
            before = now

    def assign(self, values: Mapping[str, float]) -> None:
        """Species keep their concentrations when a compartment's size is assigned."""
        kept = {s: self[s] for s in self._species} if self._compartments & values.keys() else {}
        for name, value in sorted(
            (kept | dict(values)).items(), key=lambda p: p[0] in self._species
        ):
            if name in self.selections:
                self._runner.setValue(self.selections[name], value)

    def triggers(self, fresh: bool = False, fresh_clocks: bool = False) -> list[bool]:
        return [
            initially if fresh or (fresh_clocks and clock) else bool(self[f"{OWN}truth_{index}"])
            for index, (initially, clock) in enumerate(self._triggers)
        ]

    def begin(self, start: float, end: float, triggers: Sequence[bool], accuracy: Accuracy) -> None:
        """A period, with the events of its very start. `end` is its last finite time."""
        self._accuracy, integrator = accuracy, self._runner.integrator
        integrator.relative_tolerance, integrator.absolute_tolerance = accuracy[:2]
        integrator.maximum_num_steps = accuracy.most_steps
        self._runner.setValue(LAYER, accuracy.layer)
        self._runner.setValue(LAYER_FLOOR, accuracy.layer_floor)
        # The solver's own time runs ahead of the period's by the instants that events take.
        self._time = self._solver_time = self._start = start
        self._span, self._end = end - start or 1.0, end
        self._longest_step = self._last_step = accuracy.longest_step
        self._hold(start, after=False)
        self._show(triggers, first=True)
        self._jump(after=False)

    def advance(self, time: float, with_jump: bool = True) -> None:
        """What jumps at that very time does so only `with_jump`."""
        while self._time < time - self._blur(time):
            if self._on_jump:
                self._jump(after=True)
            line = self._timeline()
            jumps = line.jumps[line.jumps > self._time + 3 * self._blur(self._time)]
            jump = jumps[0] if jumps.size else math.inf
            stretch = np.searchsorted(line.ends, self._time + 100 * self._blur(self._time))
            stop = min(jump, line.ends[stretch])
            if stop > time - self._blur(time):
                stop = time
            elif stop > jump - 100 * self._blur(stop):
                stop = min(jump, time)
            step = min(line.steps[stretch], self._longest_step)
            if step < self._last_step:  # only a restart drops the step that it has chosen already
                self._show(self.triggers())
            self._last_step = step
            self._integrate(stop, step)
            self._time = stop
            if jump <= stop + self._blur(stop) and (with_jump or stop < time):
                self._jump(after=False)

    def sides(self, time: float) -> Iterator[None]:
        """Stops at a time, or on each side of it if a state may cause a jump there."""
        margin = NEARBY * max(abs(time), 1e-2 * self._span)
        unsure = self._jumps.of_states and not (
            time == self._time or (np.abs(self._timeline().jumps - time) < 2 * margin).any()
        )
        for moment in (time - margin, time + margin) if unsure else (time,):
            self.advance(moment)
            yield

    def settle(self, earliest: float, awaited: Collection[str]) -> list[str]:
        """By integration, since Newton's method could find a state that is never reached.

        Returns what has not settled, of the quantities that are not `awaited`.
        """
        names = sorted(self.changing & self.selections.keys())
        waited = np.array([name in awaited for name in names], dtype=bool)
        before = np.array([self[name] for name in names])
        peaks = np.maximum(np.abs(before), [self.sizes.get(name, 0) for name in names])
        change, origin = 0 * before, self._time
        self._longest_step = math.inf
        for span in 10.0 ** np.arange(21):
            self._start, self._end = self._time, origin + span
            self.advance(origin + span)
            now = np.array([self[name] for name in names])
            peaks, earlier_change = np.maximum(peaks, np.abs(now)), change
            change, before = np.abs(now - before), now
            self.sizes = dict(zip(names, peaks, strict=True))
            noise = 100 * self._accuracy.atol
            restless = ~(change <= 1e-6 * np.abs(now) + 1e-10 * peaks + noise)
            if span >= earliest and not restless[waited].any():
                speeding_up = waited & (change > earlier_change) & (change > 1e-13 * peaks)
                if not speeding_up.any() or self._balanced([*compress(names, speeding_up)]):
                    return list(compress(names, restless))
        moving = list(compress(names, restless & waited))
        raise Undecided(f"it found no steady state of {', '.join(moving[:5]) or 'the model'}")

    def _balanced(self, names: Sequence[str]) -> bool:
        """Whether their rates are next to nothing against the flows that make them up."""

        def rates() -> np.ndarray:
            moving = (name for name in names if name in self.causes.moving)
            return np.array([self._runner[f"{name}'"] for name in moving])

        net = rates()
        flows = np.zeros(len(net))
        for name in self.causes.moving - self._assigned:
            value = self._runner.getValue(name)
            self._runner.setValue(name, value * (1 + 1e-6))
            flows += np.abs(rates() - net) * 1e6
            self._runner.setValue(name, value)
        self._show(self.triggers())
        return bool((np.abs(net) <= self._accuracy.rtol * flows).all())

    def _blur(self, time: float) -> float:
        return float(blur_at(time, self._span))

    def _constants(self) -> dict[str, float]:
        return {name: self[name] for name in self._jumps.inputs.names}

    def _timeline(self) -> Timeline:
        constants = self._constants()
        if (key := (*constants.values(), self._start, self._end)) not in self._timelines:
            end = self._end if self._end > self._start else self._start + self._span
            if len(self._timelines) > 1000:
                self._timelines.clear()
            self._timelines[key] = self._jumps.inputs.timeline(constants, self._start, end)
        return self._timelines[key]

    def _hold(self, time: float, after: bool) -> bool:
        """Gives the held parameters their values at a time, or after it. Says if any changed."""
        inputs, changed = self._jumps.inputs, False
        values = (inputs.after if after else inputs.at)(self._constants(), time, self._blur(time))
        for term, name in self._jumps.held.items():
            changed |= repr(self[name]) != repr(value := float(values[term]) + 0.0)
            self._runner.setValue(name, value)
        self._runner.setValue(MOMENT, time)
        return changed

    def _jump(self, after: bool) -> None:
        """Events may change what the inputs read, and so cause more."""
        self._on_jump = not after
        for _ in range(LONGEST_CASCADE):
            before = self.triggers()
            if not self._hold(self._time, after):
                return
            self._show(before)
        raise Undecided("events trigger each other without end")

    def _show(self, before: Sequence[bool], first: bool = False) -> None:
        """Lets libRoadRunner see each trigger go from its value `before` to its present one."""
        start, self._fresh = self._solver_time, True
        self._runner.model.setTime(start)
        pairs = list(zip(before, self.triggers(), strict=True))
        if not pairs:
            return
        if start < 0:
            raise Undecided("libRoadRunner fires no events at negative times")
        # At the very start, a state must not move a trigger before the first measurement.
        frozen = [first and of_states for of_states in self._jumps.state_triggers]
        fired = [i for i, (was, now) in enumerate(pairs) if now and not was]
        if len(fired) > 1 and any(frozen[i] and not self._persistent[i] for i in fired):
            raise Undecided("one event may cancel another at the start of a period")
        instant = INSTANT * max(abs(start), min(self._span, 1))
        self._runner.setValue(f"{OWN}before_ends", start + 2 * instant)
        for index, (was, now) in enumerate(pairs):
            self._runner.setValue(f"{OWN}before_{index}", float(was))
            self._runner.setValue(f"{OWN}at_{index}", float(now))
            self._runner.setValue(
                f"{OWN}ends_{index}", start + (4 if frozen[index] else 2) * instant
            )
        self._solver_time = start + instant
        self._runner.model.setTime(self._solver_time)
        self._integrate(start + 3 * instant, math.inf)

    def _integrate(self, stop: float, longest_step: float) -> None:
        if monotonic() > self._accuracy.deadline:
            raise Undecided("it takes too long")
        if stop > self._solver_time:
            limit = float(longest_step) if longest_step < math.inf else 0.0
            self._runner.integrator.maximum_time_step = limit
            try:
                self._runner.oneStep(self._solver_time, stop - self._solver_time, self._fresh)
            except RuntimeError as error:
                reason = re.search(r"CV_\w+|$", str(error))
                raise Undecided(f"its solver failed {reason and reason[0]}".strip()) from None
            self._solver_time, self._fresh = stop, False


def _skip_absent_alternatives(model: Any, indicators: Collection[str]) -> None:
    def change(node: Any) -> Any:
        if trees.indicator_of(node, indicators):
            return formula("piecewise(0, b__ == 0, a__)", node, trees.children(node)[0])
        return node

    for element in elements_with_math(model) if indicators else ():
        element.setMath(trees.rebuilt(element.getMath(), change))


def _gate(model: Any, trigger: Any, index: int) -> None:
    condition = trigger.getMath().deepCopy()
    for name in ("before", "at", "ends"):
        add_parameter(model, f"{OWN}{name}_{index}")
    if not index:
        add_parameter(model, f"{OWN}before_ends")
    truth = libsbml.parseL3Formula("piecewise(1, it, 0)")
    gated = libsbml.parseL3Formula(_GATED.format(own=OWN, index=index))
    for tree in (truth, gated):
        tree.replaceArgument("it", condition)
    add_parameter(model, f"{OWN}truth_{index}", truth)
    trigger.setMath(gated)


def _elements(model: Any) -> Collection[Any]:
    reactions = list(model.getListOfReactions())
    shares = [s for r in reactions for s in (*r.getListOfReactants(), *r.getListOfProducts())]
    listed = (model.getListOfCompartments(), model.getListOfParameters(), model.getListOfSpecies())
    return [e for group in (*listed, reactions, shares) for e in group if e.isSetId()]


def _stated_values(model: Any, selections: dict[str, str]) -> dict[str, tuple[str, float]]:
    """How to give each quantity the value that the file states. Notes the concentrations."""
    stated = {p.getId(): (p.getId(), p.getValue()) for p in model.getListOfParameters()}
    for share in (e for e in _elements(model) if hasattr(e, "getStoichiometry")):
        if model.getLevel() > 2:
            share.setConstant(False)
            stated[share.getId()] = (share.getId(), share.getStoichiometry())
    for compartment in model.getListOfCompartments():
        size = compartment.getSize() if compartment.isSetSize() else 1.0
        stated[compartment.getId()] = (compartment.getId(), size)
    for species in model.getListOfSpecies():
        name, level = species.getId(), species.getInitialConcentration()
        selections[name] = name if species.getHasOnlySubstanceUnits() else f"[{name}]"
        stated[name] = (f"[{name}]", 0.0 if math.isnan(level) else level)
        if species.isSetInitialAmount():
            stated[name] = (name, species.getInitialAmount())
    for element in (*model.getListOfParameters(), *model.getListOfCompartments()):
        if not (getattr(element, "isSetValue", None) or element.isSetSize)():  # else it is refused
            (getattr(element, "setValue", None) or element.setSize)(1.0)
    return stated


def _mentions_time(model: Any, node: Any) -> bool:
    rule = model.getAssignmentRule(node.getName()) if node.getType() == libsbml.AST_NAME else None
    parts = [node.getChild(i) for i in range(node.getNumChildren())] + (
        [rule.getMath()] if rule else []
    )
    return node.getType() == libsbml.AST_NAME_TIME or any(_mentions_time(model, p) for p in parts)
