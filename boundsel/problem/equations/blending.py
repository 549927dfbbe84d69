"""The alternatives of a choice, merged into one model.

Each alternative's reactions, and each value that it assigns, are multiplied by its *indicator*.
With one indicator at 1 and the others at 0, the model is that alternative's. With all of them free
in [0, 1], it fits at least as well as any, and so bounds them all. What cannot be blended in this
way is merged alone, into a model of its own.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from boundsel.errors import InputError
from boundsel.problem.petab.draft import names_in_math
from boundsel.problem.petab.trees import name_node, number_node, product, total

DEFAULT_COMPARTMENT = "default_compartment"


class Alternative(NamedTuple):
    name: str  # choice=alternative
    document: Any
    place: str

    @property
    def model(self) -> Any:
        return self.document.getModel()

    @property
    def identifier(self) -> str:
        return "".join(c if c.isascii() and c.isalnum() else "_" for c in self.name)


def can_blend(base: Any, alternatives: Sequence[Alternative]) -> bool:
    """Unrelated models gain nothing by it, and a descent cannot see an event come or go."""
    models = [alternative.model for alternative in alternatives]
    if not (base.getNumReactions() or base.getNumRules() or base.getNumSpecies()):
        return False
    driven = {rule.getVariable() for m in models for rule in m.getListOfRules() if rule.isRate()}
    for model in (base, *models):
        assigned = {rule.getVariable() for rule in model.getListOfRules() if rule.isAssignment()}
        if driven & (assigned | _reacting(model)):
            return False
    return not any(
        model.getNumEvents()
        or model.getNumFunctionDefinitions()
        or any(rule.isAlgebraic() for rule in model.getListOfRules())
        or any(c.getId() != DEFAULT_COMPARTMENT for c in model.getListOfCompartments())
        for model in models
    )


def defined_names(model: Any) -> set[str]:
    """Those that it gives a rule or a value."""
    valued = (e.getId() for e in _quantities(model) if _initial(model, e.getId()) is not None)
    return {*valued, *(rule.getVariable() for rule in model.getListOfRules())} - {""}


def merge(base: Any, alternative: Alternative) -> None:
    """As if it had been written at the end of the model."""
    model = alternative.model
    _declare(base, model)
    for function in model.getListOfFunctionDefinitions():
        base.addFunctionDefinition(function)
    for name in defined_names(model):
        base.removeInitialAssignment(name)
        if (initial := _initial(model, name)) is not None:
            _set_initial(base, name, initial)
    for rule in model.getListOfRules():
        if not rule.isAlgebraic():
            base.removeRule(rule.getVariable())
            base.getElementBySId(rule.getVariable()).setConstant(False)
        base.addRule(rule)
    for event in model.getListOfEvents():
        for assignment in event.getListOfEventAssignments():
            base.getElementBySId(assignment.getVariable()).setConstant(False)
        (copy := event.clone()).unsetId()
        base.addEvent(copy)
    _add_reactions(base, alternative, None)


def blend(
    base: Any, alternatives: Sequence[Alternative], indicators: Sequence[str]
) -> dict[str, str]:
    """Returns each name that only some alternatives assign, with the name of its blended value.

    Formulas must read the latter, since the name itself stays what it is in the others.
    """
    models = [alternative.model for alternative in alternatives]
    mentioned = {element.getId() for element in _quantities(base)}
    for alternative, indicator in zip(alternatives, indicators, strict=True):
        _declare(base, alternative.model)
        _add_parameter(base, indicator).setValue(1)
        _add_reactions(base, alternative, indicator)
    aliases: dict[str, str] = {}
    for name in sorted(set().union(*map(defined_names, models))):
        users = [model for model in models if model.getElementBySId(name) is not None]
        initial = _initial(users[0], name)
        private = name not in mentioned and len(users) == 1 and not users[0].getRule(name)
        if private and initial.isNumber():
            _set_initial(base, name, initial)  # so that the spec can still give it bounds
        else:
            aliases |= _blend_definitions(base, name, dict(zip(indicators, models, strict=True)))
    return aliases


def _blend_definitions(base: Any, name: str, models: Mapping[str, Any]) -> dict[str, str]:
    def blended(own: Mapping[str, Any], otherwise: Any) -> Any:
        parts = ((i, otherwise if own[i] is None else own[i]) for i in models)
        return total([product(name_node(i), part) for i, part in parts if part is not None])

    def rule_of(model: Any, rate: bool) -> Any:
        rule = model.getRateRule(name) if rate else model.getAssignmentRule(name)
        return None if rule is None else rule.getMath().deepCopy()

    rates, rules = ({i: rule_of(m, rate) for i, m in models.items()} for rate in (True, False))
    initials = {indicator: _initial(model, name) for indicator, model in models.items()}
    if _any(rates):
        _set_rule(base, name, blended(rates, rule_of(base, True)), rate=True)
    is_state = base.getRateRule(name) is not None or name in _reacting(base)
    if not is_state and (_any(rules) or base.getAssignmentRule(name)):
        rules = {i: initials[i] if rule is None else rule for i, rule in rules.items()}
        initials = dict.fromkeys(models)
    target, default = name, _initial(base, name)
    if _any(initials):
        if default is None and not is_state and not base.getSpecies(name) and _lacks(initials):
            target, default = _alias(base, name), name_node(name)
        _set_initial(base, target, blended(initials, default))
    if _any(rules):
        default = rule_of(base, False)
        if default is None and (_lacks(rules) or is_state):
            target, default = _alias(base, name), name_node(name)
        _set_rule(base, target, blended(rules, default), rate=False)
    return {} if target == name else {name: target}


def _any(formulas: Mapping[str, Any]) -> bool:
    return any(formula is not None for formula in formulas.values())


def _lacks(formulas: Mapping[str, Any]) -> bool:
    return any(formula is None for formula in formulas.values())


def _quantities(model: Any) -> list[Any]:
    return [*model.getListOfSpecies(), *model.getListOfParameters()]


def _reacting(model: Any) -> set[str]:
    return {
        share.getSpecies()
        for reaction in model.getListOfReactions()
        for share in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    }


def _initial(model: Any, name: str) -> Any:
    if (assignment := model.getInitialAssignment(name)) is not None:
        return assignment.getMath().deepCopy()
    if (species := model.getSpecies(name)) is not None:
        if species.isSetInitialAmount():
            size = model.getCompartment(species.getCompartment()).getSize()
            by_volume = not species.getHasOnlySubstanceUnits() and size > 0
            return number_node(species.getInitialAmount() / (size if by_volume else 1))
        stated = species.isSetInitialConcentration()
        return number_node(species.getInitialConcentration()) if stated else None
    parameter = model.getParameter(name)
    return number_node(parameter.getValue()) if parameter and parameter.isSetValue() else None


def _set_initial(model: Any, name: str, formula: Any) -> None:
    model.removeInitialAssignment(name)
    if formula.isNumber() and (parameter := model.getParameter(name)) is not None:
        parameter.setValue(formula.getValue())
    else:
        assignment = model.createInitialAssignment()
        assignment.setSymbol(name)
        assignment.setMath(formula)


def _set_rule(model: Any, name: str, formula: Any, rate: bool) -> None:
    model.removeRule(name)
    if not rate:
        model.removeInitialAssignment(name)
    rule = model.createRateRule() if rate else model.createAssignmentRule()
    rule.setVariable(name)
    rule.setMath(formula)
    model.getElementBySId(name).setConstant(False)


def _fresh(model: Any, name: str) -> str:
    while model.getElementBySId(name) is not None:
        name += "_"
    return name


def _alias(model: Any, name: str) -> str:
    return str(_add_parameter(model, _fresh(model, f"{name}_chosen")).getId())


def _add_parameter(model: Any, name: str) -> Any:
    parameter = model.createParameter()
    parameter.setId(name)
    parameter.setConstant(True)
    return parameter


def _declare(base: Any, model: Any) -> None:
    """Without values. What one piece only reads may be a species of another."""
    for compartment in model.getListOfCompartments():
        if base.getElementBySId(compartment.getId()) is None:
            base.addCompartment(compartment)
    for species in model.getListOfSpecies():
        if base.getSpecies(name := species.getId()) is None:
            initial = _initial(base, name)
            base.removeParameter(name)
            copy = species.clone()
            copy.unsetInitialAmount()
            copy.unsetInitialConcentration()
            base.addSpecies(copy)
            if initial is not None:
                _set_initial(base, name, initial)
    for parameter in model.getListOfParameters():
        if base.getElementBySId(parameter.getId()) is None:
            _add_parameter(base, parameter.getId())


def _add_reactions(base: Any, alternative: Alternative, indicator: str | None) -> None:
    for number, reaction in enumerate(alternative.model.getListOfReactions(), 1):
        copy, name = reaction.clone(), reaction.getId()
        if not (copy.isSetKineticLaw() and copy.getKineticLaw().isSetMath()):
            raise InputError(
                f"{alternative.place}: a reaction of {alternative.name} has no rate. "
                "Write it after a semicolon: 'A -> B; k * A'."
            )
        if name.startswith("_J") or base.getElementBySId(name) is not None:
            copy.setId(_fresh(base, f"{alternative.identifier}_{number}"))
            for element in (*alternative.model.getListOfRules(), copy.getKineticLaw()):
                if name in names_in_math(element):
                    element.renameSIdRefs(name, copy.getId())
        if indicator:
            law = copy.getKineticLaw()
            law.setMath(product(name_node(indicator), law.getMath()))
        base.addReaction(copy)
