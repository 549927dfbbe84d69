"""Hypotheses in the user's words."""

from typing import Any

from boundsel.problem.record import Problem
from boundsel.space.model_space import Switch, bits


def hypotheses(problem: Problem) -> list[dict[str, Any]]:
    """Each stated switch's `name`, `kind` and `statement`, and what its kind adds."""
    space = problem.space
    described = (
        (space.switches[index], problem.meaning(space.switches[index].name))
        for index in bits(space.stated)
    )
    return [
        {"name": switch.name, "kind": "switch"}
        | meaning
        | {"statement": _statement(problem, switch, meaning)}
        for switch, meaning in described
    ]


def _statement(problem: Problem, switch: Switch, meaning: dict[str, Any]) -> str:
    if meaning.get("kind") == "difference":
        return f"{meaning['parameter']} differs in {meaning['group']}"
    if meaning:
        return f"the reaction {meaning['equation']} takes place"
    if not problem.abilities.simulates:
        return f"{switch.name} is in the model"
    values = " or ".join(", ".join(f"{value:g}" for value in row) for row in switch.fixed)
    verb = "is" if len(switch.parameters) == 1 else "are"
    return f"{', '.join(switch.parameters)} {verb} estimated, not fixed at {values}"


def label(item: dict[str, Any]) -> str:
    """Short enough for a list or an axis."""
    if item["kind"] == "difference":
        return f"{item['parameter']} in {item['group']}"
    return (
        f"{item['name']} ({item['equation']})" if item["kind"] == "reaction" else str(item["name"])
    )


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
