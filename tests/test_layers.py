"""Imports point one way, and each folder can be taken in at a glance."""

import ast
import graphlib

from support import ROOT

PACKAGE = ROOT / "boundsel"
LAYERS = "version errors deferred space fitting problem ode fitters search execution storage report"
LAYERS = [*LAYERS.split(), "workflows", "api", "cli"]


def imports():
    """Pairs of dotted names below the package, those inside functions included."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("boundsel."):
                parts = tuple(node.module.split(".")[1:])
                is_folder = PACKAGE.joinpath(*parts).is_dir()
                for alias in node.names if own[0] in LAYERS else ():
                    yield own, (*parts, alias.name) if is_folder else parts


def test_a_layer_imports_only_from_those_below_it():
    assert not [(a, b) for a, b in imports() if LAYERS.index(b[0]) > LAYERS.index(a[0])]


def test_no_parts_of_a_folder_import_each_other_in_a_circle():
    graph = {}
    for a, b in imports():
        depth = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), None)
        if depth is not None:
            graph.setdefault(a[: depth + 1], set()).add(b[: depth + 1])
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 50


def test_the_search_and_the_referee_stand_alone():
    assert {b[0] for a, b in imports() if a[0] == "search"} <= {*LAYERS[:6], "search"}
    used = {b[:2] for a, b in imports() if a[:2] == ("ode", "referee") and b[0] == "ode"}
    assert used == {("ode", "referee")}
    assert {a[0] for a, b in imports() if b[0] == "ode"} == {"ode"}


def test_no_folder_holds_more_than_a_dozen_modules():
    for folder in (path for path in [PACKAGE, *PACKAGE.rglob("*")] if path.is_dir()):
        modules = [p for p in folder.iterdir() if p.suffix in (".py", ".hpp") and p.stem[0] != "_"]
        assert len(modules) <= 12, folder
