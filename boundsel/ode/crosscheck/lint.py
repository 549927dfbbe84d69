"""The PEtab library's validation of a problem."""

import logging
import tempfile
import warnings
from pathlib import Path

from boundsel.errors import InputError
from boundsel.ode.problem import Source
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.petab.plain import without_products, without_unused
from boundsel.problem.petab.sbml import document_of, text_of
from boundsel.problem.text.tables import Row


def lint(source: Source) -> None:
    messages: list[str] = []
    handler, logger = logging.Handler(logging.ERROR), logging.getLogger("petab")
    handler.emit = lambda record: messages.append(record.getMessage())  # type: ignore[method-assign]
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            for name, text in _as_it_is_meant(source).texts().items():
                Path(folder, name).write_text(text, encoding="utf-8")
            if source.files.version == 1:
                from petab import v1

                if not v1.lint_problem(v1.Problem.from_yaml(str(Path(folder, "petab.yaml")))):
                    messages.clear()
            else:
                from petab import v2

                issues = v2.Problem.from_yaml(Path(folder, "petab.yaml")).validate()
                messages += [issue.message for issue in issues if issue.level >= logging.ERROR]
    except Exception as error:  # the library raises all kinds on malformed tables
        messages.append(f"{type(error).__name__}: {error}")
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
    if faults := [" ".join(message.split())[:500] for message in messages if message != "Not OK"]:
        raise InputError(
            *(f"{source.name}: the PEtab library reports: {fault}" for fault in faults)
        )


def _as_it_is_meant(source: Source) -> PetabFiles:
    """Bounds and priors were checked on reading, and a table's value replaces an assignment."""
    files = without_products(source.files, source.nominal)
    document, given = document_of(files.sbml), source.nominal.keys()
    for parameter in source.parameters:
        document.getModel().removeInitialAssignment(parameter.name)
    no, yes = ("0", "1") if files.version == 1 else ("false", "true")
    parameters = [
        Row(
            {"parameterId": parameter.name}
            | ({"parameterScale": "lin"} if files.version == 1 else {}),
            lowerBound="-1e300",
            upperBound="1e300",
            nominalValue=repr(parameter.typical),
            estimate=yes if parameter.name in source.names else no,
        )
        for parameter in source.parameters
    ]
    parameters += [row for row in files.tables["parameter"] if row["parameterId"] not in given]
    tables = files.tables | {"parameter": parameters, "visualization": []}
    tables["measurement"] = _extremes(tables["measurement"])
    return without_unused(
        PetabFiles(files.version, text_of(document), tables), source.space.fixed_values
    )


def _extremes(rows: list[Row]) -> list[Row]:
    """Of rows that differ only in time and value, the least of each. Every row is dear to lint."""
    numbers, alike = ("time", "measurement"), dict[object, list[Row]]()
    for row in rows:
        rest = tuple(item for item in row.items() if item[0] not in numbers)
        alike.setdefault(rest, []).append(row)
    return [
        min(group, key=lambda row: float(row[name])) for group in alike.values() for name in numbers
    ]
