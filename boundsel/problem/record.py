"""The problem record, and its form in a run directory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, TypedDict

from boundsel.fitting.abilities import ABILITIES, Abilities
from boundsel.fitting.interface import Setup
from boundsel.problem.settings import Famos, Settings
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import Dataset, Space, Switch
from boundsel.space.rules import AnyRow, Count, Implies, Needs, Row, Rule


class StoredPetab(TypedDict):
    folder: str  # among the problem's files
    parameters: list[dict[str, Any]]


class OptionalParts(NamedTuple):
    """Parts of the equations that add 0 when they are absent, even if they are then undefined."""

    factors: Mapping[str, Sequence[str]]  # by candidate reaction: all are 0 when it is absent
    indicators: frozenset[str]  # each is the first factor of an alternative's formulas


@dataclass(frozen=True)
class Details:
    """What a problem's own kind needs. The run directory stores it as `options`."""

    petab: Sequence[StoredPetab] = ()  # by dataset
    hypotheses: Mapping[str, dict[str, Any]] | None = None  # what each switch of a spec means
    network: list[dict[str, Any]] = field(default_factory=list)  # the reactions, for a figure
    default_bounds: Sequence[str] = ()  # the parameters whose bounds the user left out
    aliases: dict[str, str] = field(default_factory=dict)  # the blended value of a name
    tabulated: bool = False  # the PEtab problem is ours, made of equations and a table
    select: Mapping[str, Any] | None = None  # PEtab Select's `subspaces` and `metaparameters`
    response: str = ""  # of a regression
    levels: dict[str, list[str] | None] = field(default_factory=dict)  # of its text columns
    variance: float | None = None  # of its superset's residuals
    exact: bool = False  # a custom function finds the optimum in one call

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value}


@dataclass(frozen=True)
class Problem:
    """A model space and all that is needed to fit its models. Its fields are not public API."""

    name: str
    kind: str  # a key of `ABILITIES`
    space: Space
    files: dict[str, str] = field(default_factory=dict, repr=False)  # clean copies of the inputs
    details: Details = field(default_factory=Details, repr=False)
    settings: Settings = field(default_factory=Settings)  # what the input file asks for
    warnings: tuple[str, ...] = ()
    function: Callable[..., Any] | None = None  # a custom fitter; never stored
    setup: Setup = field(default_factory=Setup, repr=False)
    sources: dict[str, str] = field(default_factory=dict, repr=False)  # the user's files' hashes

    @property
    def abilities(self) -> Abilities:
        return ABILITIES[self.kind]

    @property
    def exact(self) -> bool:
        return self.abilities.closed_form or self.details.exact

    def meaning(self, switch: str) -> dict[str, Any]:
        return (self.details.hypotheses or {}).get(switch, {})

    @property
    def factors(self) -> dict[str, list[str]]:
        """By candidate reaction: the parameters that are all 0 when it is absent."""
        found = {}
        for switch in self.space.switches:
            meaning = self.meaning(switch.name)
            if meaning.get("kind") == "reaction":
                values = zip(switch.parameters, switch.fixed[0], strict=True)
                found[switch.name] = meaning.get("factors", [p for p, x in values if x == 0])
        return found

    @property
    def optional_parts(self) -> OptionalParts:
        blended = (switch for switch in self.space.switches if switch.choice)
        return OptionalParts(self.factors, frozenset(switch.parameters[-1] for switch in blended))

    def lacking(self, mask: int) -> set[str]:
        """The parameters that only a model's absent reactions and alternatives read."""
        space, factors, names = self.space, self.factors, set[str]()
        optional = sum(space.choices) | sum(space.hypotheses[name] for name in factors)
        absent = optional & ~mask
        for rule in space.rules:
            if isinstance(rule, Needs) and not rule.options & (mask | ~optional):
                absent |= rule.cause & ~mask
        for index, switch in enumerate(space.switches):
            if absent >> index & 1:
                names.update(set(switch.parameters) - set(factors.get(switch.name, ())))
        return names

    def criterion(self, name: str) -> Criterion:
        return Criterion(name, self.space, self.details.variance)


def space_to_json(space: Space) -> dict[str, Any]:
    return {
        "switches": [_renamed(asdict(s), "indicators", "gates") for s in space.switches],
        "datasets": [asdict(dataset) for dataset in space.datasets],
        "rules": [_rule_to_json(rule) for rule in space.rules],
    }


def _renamed(item: dict[str, Any], old: str, new: str) -> dict[str, Any]:
    return {new if key == old else key: value for key, value in item.items()}


def _rule_to_json(rule: Rule) -> dict[str, Any]:
    if isinstance(rule, Count):
        return {"count": f"{rule.scope:x}", "low": rule.low, "high": rule.high}
    if isinstance(rule, Implies):
        return {"if": f"{rule.cause:x}", "then": f"{rule.effects:x}"}
    if isinstance(rule, Needs):
        return {"if": f"{rule.cause:x}", "any": f"{rule.options:x}"}
    return {"rows": [[row.name, f"{row.permitted:x}", f"{row.required:x}"] for row in rule.rows]}


def _switch_from_json(data: dict[str, Any]) -> Switch:
    switch = Switch(**_renamed(data, "gates", "indicators"))
    switch = replace(switch, terms=tuple(switch.terms), alternatives=tuple(switch.alternatives))
    return replace(
        switch, parameters=tuple(switch.parameters), fixed=tuple(map(tuple, switch.fixed))
    )


def space_from_json(data: dict[str, Any]) -> Space:
    switches = map(_switch_from_json, data["switches"])
    datasets = (Dataset(**dataset) for dataset in data["datasets"])
    return Space(tuple(switches), tuple(datasets), tuple(map(_rule_from_json, data["rules"])))


def _rule_from_json(data: dict[str, Any]) -> Rule:
    if "count" in data:
        return Count(int(data["count"], 16), data["low"], data["high"])
    if "any" in data:
        return Needs(int(data["if"], 16), int(data["any"], 16))
    if "if" in data:
        return Implies(int(data["if"], 16), int(data["then"], 16))
    return AnyRow(tuple(Row(name, int(a, 16), int(b, 16)) for name, a, b in data["rows"]))


def settings_from_json(data: dict[str, Any]) -> Settings:
    famos = data["famos"] | {name: tuple(data["famos"][name]) for name in ("critical", "swap")}
    return replace(Settings(**data), local=tuple(data["local"]), famos=Famos(**famos))
