"""Building and reading libSBML's formula trees."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any


def name_node(name: str) -> Any:
    import libsbml

    node = libsbml.ASTNode(libsbml.AST_NAME)
    node.setName(name)
    return node


def number_node(value: float) -> Any:
    import libsbml

    node = libsbml.ASTNode(libsbml.AST_REAL)
    node.setValue(float(value))
    return node


def operation(character: str, *operands: Any) -> Any:
    import libsbml

    node = libsbml.ASTNode()
    node.setCharacter(character)
    for operand in operands:
        node.addChild(operand.deepCopy())
    return node


def product(*factors: Any) -> Any:
    return operation("*", *factors)


def total(terms: Sequence[Any]) -> Any:
    return operation("+", *terms) if len(terms) > 1 else terms[0] if terms else number_node(0)


def children(node: Any) -> list[Any]:
    """Of a product, all its factors: reading MathML turns a * (b * c) into (a * b) * c."""
    parts = [node.getChild(index) for index in range(node.getNumChildren())]
    if parts and _is_product(node) and _is_product(parts[0]):
        return [*children(parts[0]), *parts[1:]]
    return parts


def _is_product(node: Any) -> bool:
    return bool(node.isOperator() and node.getCharacter() == "*")


def name_of(node: Any) -> str | None:
    """If it is the name of a quantity."""
    import libsbml

    return node.getName() if node.getType() == libsbml.AST_NAME else None


def indicator_of(node: Any, indicators: Collection[str]) -> str | None:
    """If it is a product that begins with one."""
    name = name_of(children(node)[0]) if _is_product(node) and node.getNumChildren() > 1 else None
    return name if name in indicators else None


def guarded_names(
    node: Any, indicators: Collection[str], guards: frozenset[str] = frozenset()
) -> Iterator[tuple[str, frozenset[str]]]:
    """Each name, with the indicators that it is multiplied by."""
    if (name := name_of(node)) is not None:
        yield name, guards
    if indicator := indicator_of(node, indicators):
        guards |= {indicator}
    for child in children(node):
        yield from guarded_names(child, indicators, guards)


def rebuilt(node: Any, change: Callable[[Any], Any]) -> Any:
    """From the leaves up."""
    parts = [rebuilt(child, change) for child in children(node)]
    if _is_product(node):
        return change(product(*parts))
    copy = node.deepCopy()
    for index, part in enumerate(parts):
        copy.replaceChild(index, part.deepCopy(), True)
    return change(copy)
