"""A run as the Python API returns it: its results, and every way to write them out."""

import copy
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from boundsel.errors import BoundselError, InputError, choose
from boundsel.fitting.records import Key
from boundsel.problem.petab.plain import without_reserved_names
from boundsel.problem.settings import require
from boundsel.report.data.summary import summarise
from boundsel.report.formats import export, markup, model_text
from boundsel.report.text import explanation, headline, methods
from boundsel.report.text.sections import sections
from boundsel.search.bounds.entry import Entry
from boundsel.storage.directory import StoredRun

FORMATS = ("table", "json", "tsv", "markdown", "latex", "html", "residuals")
EXPORTS = ("petab", "sbml", "antimony", "petab-select", "mask")
TABLE_TOP = 10
StrPath = str | PathLike[str]


@dataclass(frozen=True)
class Model:
    """A plausible model. The fields are those of the JSON report."""

    id: str
    switches: tuple[str, ...]
    value: float
    delta: float
    weight: float
    nll: float
    n_estimated: int
    parameters: Mapping[str, float]
    fixed: Mapping[str, float]


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot write ({error.strerror}). Choose another place."
        ) from None


class Result:
    """A run directory as it stood when it was opened. The run may still be going."""

    def __init__(self, directory: StrPath = "boundsel-run") -> None:
        self.directory = Path(directory)
        self.complete = True
        """False if a limit cut short the `support`, `profile` or `bootstrap` that returned this
        result.
        """
        self._run = StoredRun(self.directory)
        self._table = self._run.table()
        if self._run.journal.records and self._run.stored_bounds() is None:
            with suppress(BoundselError):  # a read-only run can still be reported
                self._run.write_bounds(self._table)

    def __repr__(self) -> str:
        best = self.best and f"{self.best.id} at {self.criterion} {self.best.value:.3f}"
        return f"<boundsel.Result {self.status}: {best}>"

    @cached_property
    def _report(self) -> dict[str, Any]:
        report = summarise(self._run, self._table)
        words = {"summary": headline.sentences(report, "boundsel-run")}
        return report | words | {"methods": methods.paragraph(report) if report["best"] else None}

    @property
    def status(self) -> str:
        """optimal, local, stopped or unresolved."""
        return self._run.status

    @property
    def criterion(self) -> str:
        return self._run.settings.criterion

    @property
    def grade(self) -> str:
        """exact, strong or weak: how far the fits behind the status can be trusted."""
        return str(self._report["evidence"]["grade"])

    @cached_property
    def plausible(self) -> tuple[Model, ...]:
        """Every model within delta of the best, best first."""
        items = self._report["plausible"]
        return tuple(Model(**item | {"switches": tuple(item["switches"])}) for item in items)

    @property
    def best(self) -> Model | None:
        return self.plausible[0] if self.plausible else None

    @property
    def lower_bound(self) -> float | None:
        """No model scores below this. None while nothing bounds the whole space."""
        return self._report["lower_bound"]

    @property
    def counts(self) -> dict[str, int]:
        return dict(self._report["counts"])

    def to_dict(self) -> dict[str, Any]:
        """The JSON report."""
        return copy.deepcopy(self._report)

    @property
    def tables(self) -> dict[str, Any]:
        """`plausible`, `switches`, `estimates` and `residuals`, as pandas frames."""
        import pandas

        keys = ("plausible", "switches", "estimates", "residuals")
        return {key: pandas.json_normalize(self._report[key]) for key in keys}

    def _repr_html_(self) -> str:
        parts = sections(self._report, str(self.directory), TABLE_TOP, wide=True, for_paper=False)
        return markup.html_fragment([p for p in parts if p.key not in ("evidence", "cost")])

    def report(
        self, format: str = "table", *, top: int | None = None, width: int = 80, color: bool = False
    ) -> str:
        """The report as text. `width` and `color` are for the table."""
        format, report = choose(format, FORMATS, "The format"), self._report
        require(top is None or top > 0, "top", top, "1 or more")
        if format == "json":
            return json.dumps(report | {"plausible": report["plausible"][:top]}, indent=1) + "\n"
        if format == "tsv":
            return markup.tsv(report, top)
        if format == "residuals":
            return markup.rows_as_tsv(report["residuals"])
        if format == "table":
            parts = sections(
                report, str(self.directory), top or TABLE_TOP, width >= 140, for_paper=False
            )
            return markup.table(parts, width, color)
        parts = sections(report, self.directory.name, top, wide=format != "latex")
        if format == "html":
            from boundsel.report import figures
            from boundsel.report.formats import html

            return html.page(report, parts, figures.plots(self._run, self._table, report, "svg"))
        return markup.markdown(parts) if format == "markdown" else markup.latex(parts)

    def save_plots(self, folder: StrPath, format: str = "png") -> list[Path]:
        """Write each figure of the HTML report as a PNG or SVG file."""
        from boundsel.report.figures import plots

        format, paths = choose(format, ("png", "svg"), "The plot format"), []
        for plot in plots(self._run, self._table, self._report, format):
            paths.append(Path(folder, f"{plot.name}.{format}"))
            with writing(paths[-1]):
                paths[-1].write_bytes(plot.image)
        return paths

    def explain(self, model: str) -> str:
        """Why a model, given by its ID or its switches, won, lost or was never fitted."""
        mask = self._table.space.parse(model)
        return explanation.explain(
            self._table, mask, self.status == "optimal" and self.grade != "weak"
        )

    def export(self, path: StrPath, format: str = "petab", *, model: str | None = None) -> Path:
        """Write a model as PEtab, SBML or Antimony, all as PEtab Select YAML, or the dense mask."""
        format, path = choose(format, EXPORTS, "The export format"), Path(path)
        if path.exists() and not (format == "petab" and path.is_dir() and not any(path.iterdir())):
            raise InputError(f"{path} exists already. Remove it, or choose another name with -o.")
        if format == "mask":
            chunks = export.dense_mask(self._table)
            with writing(path), path.open("wb") as file:
                file.writelines(chunks)
            return path
        problem, entries = self._run.whole_problem(), self._entries(model)
        if format == "petab":
            files = export.petab_problem(problem, entries[0])
            files = without_reserved_names(files) if problem.details.tabulated else files
            texts = {path / name: text for name, text in files.texts().items()}
        elif format in ("sbml", "antimony"):
            written = model_text.sbml if format == "sbml" else model_text.antimony_text
            texts = {path: written(export.petab_problem(problem, entries[0]))}
        else:
            texts = {
                path: export.select_models(problem, self._table, entries, self.directory, path)
            }
        for target, text in texts.items():
            with writing(target):
                target.write_text(text, encoding="utf-8")
        return path / "petab.yaml" if format == "petab" else path

    def _entries(self, model: str | None) -> list[Entry]:
        table = self._table
        entries = table.plausible()
        if model is not None:
            entry = table.entries.get(Key(table.space.parse(model), False))
            entries = [entry] if entry and entry.candidate and entry.nll < float("inf") else []
        if not entries:
            raise InputError(
                f"{f'Model {model}' if model else 'The run'} has no fit to export. "
                "`boundsel report` lists fitted models, and `boundsel resume --delta 10` fits more."
            )
        return entries
