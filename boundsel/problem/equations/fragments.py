"""A piece of a model, written in Antimony or named as a file, as an SBML document."""

import re
from pathlib import Path
from typing import Any

from boundsel.errors import Faults, InputError
from boundsel.problem.petab.sbml import checked_sbml, document_of, read_sbml
from boundsel.problem.text.decoding import read_text
from boundsel.problem.text.document import Node, relative

MAX_CHARACTERS = 1_000_000
MAX_BRACKETS, MAX_OPERATORS = 60, 2000  # nested; in one statement
_FILE = re.compile(r"[^\n;=]+\.(xml|sbml|ant|antimony|txt)", re.I)
_COMMENT = re.compile(r"/\*.*?\*/|(#|//)[^\n]*", re.S)


def read_fragment(node: Node, what: str, spec: Path, faults: Faults) -> Any:
    """An empty one gives a model that holds nothing."""
    if not isinstance(node.value, str | None):
        node.fail(f"{what} must be equations in Antimony, or the name of a file. Put it in quotes.")
    text, place = (node.value or "").strip(), f"{node.place}: {what}"
    if _FILE.fullmatch(text):
        path = relative(text, spec)
        text, place = read_text(path, faults, 50 * MAX_CHARACTERS), str(path)
        if text.lstrip().startswith("<"):
            document = document_of(read_sbml(path, faults).text)
            return at_level_3(document, place)
    return at_level_3(document_of(checked_sbml(_translated(text, place), Path(place)).text), place)


def is_usable_name(name: str) -> bool:
    """Antimony reserves some words."""
    if not (name.isidentifier() and name.isascii()):
        return False
    try:
        return f'id="{name}"' in _translated(f"species {name} = 1", "")
    except InputError:
        return False


def at_level_3(document: Any, place: str) -> Any:
    """So that elements of one document can be added to another."""
    ready = (document.getLevel(), document.getVersion()) == (3, 2)
    if not ready and not document.setLevelAndVersion(3, 2, False):
        raise InputError(f"{place}: cannot be converted to SBML level 3. Export it as that.")
    return document


def _translated(text: str, place: str) -> str:
    import antimony

    text = text.translate(str.maketrans({"\u2212": "-", "\u2192": "->", "\xa0": " "}))
    _check_limits(_COMMENT.sub("", text), place)
    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString(text + "\n") < 0:
        message = " ".join(antimony.getLastError().split())
        found = re.search(r"line (\d+):\s*(.*)", message)
        lines = text.split("\n")
        line = lines[min(int(found[1]), len(lines)) - 1].strip() if found else text
        reason = re.sub(r", expecting .*", "", found[2] if found else message)[:200].rstrip(".")
        raise InputError(
            f"{place}: Antimony cannot read '{line[:80]}' ({reason}). Write reactions like "
            "'A -> B; k * A', rules like 'v := k * S', and initial values like 'A = 10'."
        )
    return str(antimony.getSBMLString(antimony.getMainModuleName()))


def _check_limits(text: str, place: str) -> None:
    """Antimony's parser is compiled code, which must not be given more than it can take."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{place}: longer than the limit of {MAX_CHARACTERS:,} characters.")
    if re.search(r"\bimport\b", text):
        raise InputError(f"{place}: 'import' is not supported. Write the model in one piece.")
    if odd := re.search(r"[^\x20-\x7e\n\t]", re.sub(r'"[^"\n]*"', "", text)):
        raise InputError(
            f"{place}: Antimony cannot read the character {odd[0]!r}. "
            "Write names with the letters a to z, digits and _."
        )
    for statement in re.split(r"[\n;]", text):
        depth = deepest = 0
        for bracket in re.findall(r"[()]", statement):
            depth += 1 if bracket == "(" else -1
            deepest = max(deepest, depth)
        if deepest > MAX_BRACKETS or len(re.findall(r"[-+*/^!&|]", statement)) > MAX_OPERATORS:
            raise InputError(
                f"{place}: '{statement.strip()[:40]}...' is beyond the limit of {MAX_BRACKETS} "
                f"nested brackets and {MAX_OPERATORS:,} operators. Move parts of it into rules."
            )
