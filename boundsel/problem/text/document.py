"""The one reader of users' YAML.

Scalars stay text until a caller asks for a number or a flag, so `1e-3` is a number where one is
wanted and a switch may be called `on` or `no`. Every node knows its place. Duplicate keys, deep
nesting and aliases that multiply are refused while reading.
"""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from boundsel.errors import Faults, InputError, suggest
from boundsel.problem.text.decoding import read_text, to_number

MAX_BYTES = 10_000_000
MAX_DEPTH = 30
MAX_NODES = 200_000  # with aliases written out
_TOO_DEEP = f"the nesting is deeper than the limit of {MAX_DEPTH} levels. Flatten it."
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass
class Node:
    """A scalar (text or None), a list of nodes, or a mapping from text to nodes."""

    value: "str | list[Node] | dict[str, Node] | None"
    place: str
    weight: int = 1

    @classmethod
    def of(cls, value: Any, place: str) -> "Node":
        """Python values as nodes, so that the API gets the checks that files get."""
        if isinstance(value, dict):
            return cls({str(key): cls.of(item, place) for key, item in value.items()}, place)
        if isinstance(value, list | tuple):
            return cls([cls.of(item, place) for item in value], place)
        return cls(None if value is None else str(value), place)

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.place}: {message}")

    def _expected(self, what: str, wanted: str) -> NoReturn:
        kinds = {list: "a list", dict: "a mapping", type(None): "empty"}
        found = kinds.get(type(self.value)) or f"'{str(self.value)[:60]}'"
        self.fail(f"{what} is {found}; write {wanted}.")

    def text(self, what: str) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            self._expected(what, "a name")
        return self.value.strip()

    def number(self, what: str) -> float:
        try:
            value = to_number(self.value) if isinstance(self.value, str) else None
        except ValueError as error:
            self.fail(f"{what}: {error}")
        if value is None or not math.isfinite(value):
            self._expected(what, "a number, such as 0 or 1e-3")
        return value

    def whole(self, what: str) -> int:
        value = self.number(what)
        if value < 0 or not value.is_integer():
            self._expected(what, "a whole number from 0 up")
        return int(value)

    def flag(self, what: str) -> bool:
        if not isinstance(self.value, str) or self.value.lower() not in _FLAGS:
            self._expected(what, "true or false")
        return _FLAGS[self.value.lower()]

    def items(self) -> "list[Node]":
        """A list; a single value counts as a list of one."""
        if self.value is None:
            return []
        return self.value if isinstance(self.value, list) else [self]

    def mapping(self, what: str) -> "dict[str, Node]":
        if not isinstance(self.value, dict):
            self._expected(what, "'key: value' lines")
        return self.value

    def fields(self, what: str, known: Collection[str], faults: Faults) -> "dict[str, Node]":
        """A mapping's known keys, whatever their case. Any other key is a fault."""
        spelling, result = {key.lower(): key for key in known}, {}
        for key, node in self.mapping(what).items():
            if key.lower() not in spelling:
                faults.add(f"{node.place}: unknown key '{key}' in {what}. {suggest(key, known)}")
            elif spelling[key.lower()] in result:
                faults.add(f"{node.place}: the key '{key}' stands twice. Remove one.")
            elif node.value is not None:
                result[spelling[key.lower()]] = node
        return result

    def path(self, what: str, beside: Path) -> Path:
        return relative(self.text(what), beside)


def relative(name: str, beside: Path) -> Path:
    """A path as written in the file `beside`, with either kind of slash."""
    return beside.parent / Path(name.replace("\\", "/")).expanduser()


def read_document(path: Path, faults: Faults) -> Node:
    text = read_text(path, faults, MAX_BYTES).replace("\xa0", " ")
    try:
        events = iter(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
        documents = [
            _Reader(path, events).node(next(events), 0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = text.split("\n")[mark.line : mark.line + 1] if mark else []
        fix = "Check the indentation, colons and quotes."
        if line and re.match(r" *\t", line[0]):
            fix = "Indent with spaces, not tabs."
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        if "nesting" in problem:  # the parser's own limit
            raise InputError(f"{place}: {_TOO_DEEP}") from None
        raise InputError(f"{place}: not valid YAML ({problem}). {fix}") from None
    documents = [document for document in documents if document.value is not None]
    if len(documents) > 1:
        documents[1].fail("a second YAML document starts here. Remove the '---' line above it.")
    if not documents:
        raise InputError(f"{path}: the file is empty. `boundsel init` writes a spec to start from.")
    return documents[0]


class _Reader:
    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self._path, self._events, self._count = path, events, 0
        self._anchors: dict[str, Node] = {}

    def node(self, event: Any, depth: int) -> Node:
        node, before = Node(None, f"{self._path}, line {event.start_mark.line + 1}"), self._count
        alias = isinstance(event, yaml.AliasEvent)
        if alias and event.anchor not in self._anchors:
            node.fail(f"the alias *{event.anchor} refers to nothing finished above it. Define it.")
        self._count += self._anchors[event.anchor].weight if alias else 1
        if depth > MAX_DEPTH:
            node.fail(_TOO_DEEP)
        if self._count > MAX_NODES:
            node.fail(f"more than the limit of {MAX_NODES:,} values, counting what aliases repeat.")
        if alias:
            node.value = self._anchors[event.anchor].value
            return node
        if isinstance(event, yaml.ScalarEvent):
            null = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            node.value = None if null else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            node.value = list(self._children(depth))
        else:
            node.value = self._mapping(self._children(depth))
        node.weight = self._count - before
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield self.node(event, depth + 1)

    def _mapping(self, children: Iterator[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, value in zip(children, children, strict=True):
            name = key.text("a key")
            if name in own:
                key.fail(f"the key '{name}' stands twice. Remove one.")
            if name == "<<":
                for source in value.items():
                    merged = source.mapping("a merge") | merged
            else:
                own[name] = Node(value.value, key.place)
        return merged | own
