"""The method, criterion, predecessor model and FAMoS arguments of a PEtab Select problem."""

from dataclasses import replace
from pathlib import Path

from boundsel.errors import Faults, InputError, choose
from boundsel.problem.record import Problem
from boundsel.problem.settings import FAMOS_SCHEME, Famos, Settings
from boundsel.problem.spec.switches import switch_mask
from boundsel.problem.text.document import Node, read_document
from boundsel.space.model_space import Space
from boundsel.space.rules import AnyRow

_FAMOS = ("critical_parameter_sets", "swap_parameter_sets", "method_scheme", "n_reattempts")
_WITHOUT_EFFECT = ("summary_tsv", "max_steps", "limit", "excluded_hashes")
_MOVES = ("forward", "backward", "lateral", "most_distant")


def read_settings(
    path: Path, fields: dict[str, Node], problem: Problem, faults: Faults
) -> Settings:
    settings = Settings()
    for key in ("criterion", "method"):
        if key in fields:
            try:
                settings = settings.updated(**{key: fields[key].text(key)})
            except InputError as error:
                faults.add(f"{fields[key].place}: {error}")
    arguments = fields.get("candidate_space_arguments", Node({}, "")).fields(
        "candidate_space_arguments",
        ("predecessor_model", "consecutive_laterals", *_FAMOS, *_WITHOUT_EFFECT),
        faults,
    )
    for key in _WITHOUT_EFFECT:
        if key in arguments:
            faults.warn(f"{arguments[key].place}: '{key}' has no effect in boundsel.")
    if "predecessor_model" in arguments:
        model_path = arguments["predecessor_model"].path("predecessor_model", path)
        mask = _predecessor(read_document(model_path, faults), problem.space)
        settings = replace(settings, start_model=problem.space.model_id(mask))
    return replace(settings, famos=_famos(arguments, problem.space, faults))


def _famos(arguments: dict[str, Node], space: Space, faults: Faults) -> Famos:
    critical, swap, scheme, restarts = (arguments.get(key, Node(None, "")) for key in _FAMOS)
    moves = {} if scheme.items() else dict(FAMOS_SCHEME)
    for item in scheme.items():
        step = item.fields("method_scheme", ("previous_methods", "next_method"), faults)
        previous, following = (
            " ".join(choose(n.text(key), _MOVES, f"{n.place}: the move") for n in step[key].items())
            if key in step
            else ""
            for key in ("previous_methods", "next_method")
        )
        moves[previous] = "" if following == "most_distant" else following
    consecutive = arguments.get("consecutive_laterals", Node("no", ""))
    return Famos(
        tuple(switch_mask(item, space) for item in critical.items()),
        tuple(switch_mask(item, space) for item in swap.items()),
        restarts.whole("n_reattempts") if restarts.value else 0,
        consecutive.flag("consecutive_laterals"),
        {"": "forward"} | moves,
    )


def _predecessor(document: Node, space: Space) -> int:
    """The model of a PEtab Select model file. Parameters it does not list follow its subspace."""
    model = (document.items() or [document])[0].mapping("a model")
    values = model.get("parameters", Node({}, "")).mapping("parameters")
    subspace = model.get("model_subspace_id", Node(None, "")).value
    rows = [row for rule in space.rules if isinstance(rule, AnyRow) for row in rule.rows]
    row = next((row for row in rows if row.name == subspace), rows[0])
    mask = 0
    for index, switch in enumerate(space.switches):
        node = values.get(switch.name)
        if node is None:
            permitted = (o for o in space.options(index) if not o & ~row.permitted)
            mask |= 1 << index if row.required >> index & 1 else next(permitted)
        elif node.value == "estimate" and switch.estimable:
            mask |= 1 << index
        else:
            value = node.number(switch.name)
            gaps = [abs(fixed[0] - value) for fixed in switch.fixed]
            mask |= space.fixed_bits[index][gaps.index(min(gaps))]
    return mask
