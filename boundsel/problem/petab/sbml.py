"""The model file: read once into a flat, self-contained SBML text."""

import re
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from boundsel.errors import Faults, InputError
from boundsel.problem.text.decoding import read_text

MAX_XML_DEPTH = 200
_SCENERY = ("layout", "render", "groups")
_UNSUPPORTED = ("fbc", "qual", "multi", "spatial", "arrays", "distrib", "dyn")
_ENTITIES = ("species", "parameter", "compartment", "reaction", "speciesReference")


class Sbml(NamedTuple):
    text: str
    ids: frozenset[str]
    local: dict[str, str]  # each local parameter's reaction
    ruled: frozenset[str]  # the targets of assignment rules


def read_sbml(path: Path, faults: Faults) -> Sbml:
    return checked_sbml(read_text(path, faults), path)


def checked_sbml(text: str, path: Path) -> Sbml:
    body = re.sub(r"\A\s*<\?xml[^>]*\?>\n?", "", text)
    text = '<?xml version="1.0" encoding="UTF-8"?>\n' + body
    try:
        root = ElementTree.fromstring(text.encode())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML ({error}). Export the model again.") from None
    if not root.tag.endswith("sbml"):
        raise InputError(f"{path}: not an SBML file. Give the model as SBML.")
    level = [root]
    for _ in range(MAX_XML_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise InputError(
            f"{path}: a formula is nested deeper than the limit of {MAX_XML_DEPTH} levels. "
            "Remove brackets, or move parts of it into assignment rules."
        )
    if any("/comp/" in element.tag for element in root.iter()):
        text = _flattened(text, path)
    return outline(text)


def outline(text: str) -> Sbml:
    elements = [(e.tag.rpartition("}")[2], e) for e in ElementTree.fromstring(text.encode()).iter()]
    local = {
        parameter: reaction.get("id", "")
        for tag, reaction in elements
        if tag == "reaction"
        for parameter in reaction.iter()
        if parameter.tag.endswith(("}parameter", "}localParameter"))
    }
    ids = (e.get("id") for tag, e in elements if tag in _ENTITIES and e not in local)
    ruled = (e.get("variable", "") for tag, e in elements if tag == "assignmentRule")
    owners = {parameter.get("id", ""): reaction for parameter, reaction in local.items()}
    return Sbml(text, frozenset(filter(None, ids)), owners, frozenset(ruled))


def document_of(text: str) -> Any:
    """Without the packages that hold no mathematics. libSBML's objects die with the document."""
    import libsbml

    document = libsbml.readSBMLFromString(text)
    if document.getModel() is None:
        reason = document.getError(0).getShortMessage() if document.getNumErrors() else "no model"
        raise InputError(f"the SBML file cannot be read ({reason}). Export the model again.")
    for name in (*_SCENERY, *_UNSUPPORTED):
        if document.getLevel() > 2 and (plugin := document.getPlugin(name)) is not None:
            if name in _UNSUPPORTED and document.getPackageRequired(name):
                raise InputError(f"the SBML package '{name}' is not supported. Remove its use.")
            document.enablePackage(plugin.getURI(), plugin.getPrefix(), False)
    return document


def text_of(document: Any) -> str:
    import libsbml

    return str(libsbml.writeSBMLToString(document))


def _flattened(text: str, path: Path) -> str:
    """Submodels, from other files too, are merged into the model."""
    import libsbml

    document, options = document_of(text), libsbml.ConversionProperties()
    document.setLocationURI(path.resolve().as_uri())
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    options.addOption("basePath", str(path.resolve().parent))
    if document.convert(options):
        errors = (document.getError(index) for index in range(document.getNumErrors()))
        reason = next((" ".join(e.getMessage().split()) for e in errors if e.isError()), "")
        raise InputError(
            f"{path}: the submodels of the SBML package 'comp' cannot be merged. {reason[-300:]} "
            "Flatten the model in the tool that wrote it."
        )
    return text_of(document)
