"""Hypotheses in the user's words."""

import math
from typing import Any

from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.record import Problem
from boundsel.space.model_space import Switch


def hypotheses(problem: Problem) -> list[dict[str, Any]]:
    """Each stated switch's `name`, `kind` and `statement`, and what its kind adds."""
    switches, found = {switch.name: switch for switch in problem.space.switches}, []
    for name in problem.space.hypotheses:
        meaning = problem.meaning(name)
        if name not in switches and not meaning:  # one of PEtab Select's models
            choice, _, alternative = name.partition("=")
            meaning = {"kind": "alternative", "choice": choice, "alternative": alternative}
        statement = _statement(problem, switches.get(name), meaning)
        found.append({"name": name, "kind": "switch"} | meaning | {"statement": statement})
    return found


def _statement(problem: Problem, switch: Switch | None, meaning: dict[str, Any]) -> str:
    if switch is None or meaning.get("kind") == "alternative":
        equations = "; ".join(meaning.get("equations", "").splitlines())
        return f"{meaning['choice']} is {meaning['alternative']}" + (
            f": {equations}" if equations else ""
        )
    if meaning.get("kind") == "regulation":
        return f"{meaning['regulator']} {meaning['effect']} {meaning['reaction']}"
    if meaning.get("kind") == "difference":
        return f"{meaning['parameter']} differs in {meaning['group']}"
    if meaning:
        return f"the reaction {meaning['equation']} takes place, at the rate {meaning['rate']}"
    if not problem.abilities.simulates:
        return f"{switch.name} is in the model"
    values = " or ".join(", ".join(f"{value:g}" for value in row) for row in switch.fixed)
    verb = "is" if len(switch.parameters) == 1 else "are"
    return f"{', '.join(switch.parameters)} {verb} estimated, not fixed at {values}"


def label(item: dict[str, Any]) -> str:
    """Short enough for a list or an axis."""
    if item["kind"] == "alternative":
        return f"{item['choice']} = {item['alternative']}"
    if item["kind"] == "difference":
        return f"{item['parameter']} in {item['group']}"
    if item["kind"] == "reaction" and item["name"] != item["equation"].replace(" -> ", "_to_"):
        return f"{item['name']} ({item['equation']})"
    return str(item["name"])


def finding(item: dict[str, Any], parameters: dict[str, float]) -> str:
    """What a model with this switch on says."""
    if item["kind"] != "difference" or not (fold := parameters.get(item["name"])):
        return str(item["statement"])
    factor = max(fold, 1 / fold)
    size = f"{factor:.2f}" if factor < 2 else f"{factor:.1f}" if factor < 20 else f"{factor:.0f}"
    return (
        f"{item['parameter']} is {size} times {'higher' if fold > 1 else 'lower'} in "
        f"{item['group']}"
    )


def estimated_parameters(problem: Problem) -> list[dict[str, Any]]:
    """Those that any ODE model estimates, each with its bounds, and whether those are a default."""
    found, switched = {}, problem.space.fixed_values
    for stored in problem.details.petab:
        for parameter in map(Parameter.from_json, stored["parameters"]):
            name = parameter.name
            if (parameter.estimate or name in switched) and name not in problem.space.indicators:
                bounds = [end if math.isfinite(end) else None for end in parameter.bounds]
                default = name in problem.details.default_bounds
                found[name, *bounds] = {"name": name, "bounds": bounds, "default_bounds": default}
    return list(found.values())
