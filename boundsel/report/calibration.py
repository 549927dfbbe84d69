"""One fitted model, as `fit` returns it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import Any

from boundsel.errors import choose
from boundsel.fitting.records import SAME_OPTIMUM
from boundsel.report.data.adequacy import adequacy
from boundsel.report.formats import markup
from boundsel.report.text.fit_quality import misfit_sentence, tests_sentence
from boundsel.report.text.phrases import count, duration, plural
from boundsel.report.text.sections import Section, estimates

FORMAT_VERSION = 1
STEPS = (SAME_OPTIMUM, 0.5, 2, 10, 100, float("inf"))  # of the waterfall, above the best NLL
LONGEST_BAR = 40


@dataclass(frozen=True)
class Calibration:
    """What `fit` found. The fields are the keys of its JSON."""

    problem: str
    model: str
    """Its ID; empty for a bare PEtab problem."""
    nll: float | None
    """With the priors. None if no start succeeded."""
    parameters: Mapping[str, float]
    estimates: tuple[Mapping[str, Any], ...]
    """Each with its `standard_error` and `flag`."""
    starts: int
    independent: int
    hits: int
    """Independent starts that reached the optimum."""
    grade: str
    doubt: str | None
    """Why the grade is weak."""
    waterfall: tuple[float, ...]
    """Where each start ended, best first."""
    evaluations: int
    """Points at which sensitivities were computed."""
    cpu_seconds: float
    simulation_seconds: float
    fast_paths: tuple[str, ...]
    referee_nll: float | None
    stock_nll: float | None
    interrupted: bool
    warnings: tuple[str, ...]
    adequacy: Mapping[str, Any] = field(default_factory=lambda: adequacy([], 0))
    """The `verdict` of the `tests` of fit."""
    residuals: tuple[Mapping[str, Any], ...] = ()

    @property
    def tables(self) -> dict[str, Any]:
        """`estimates` and `residuals`, as pandas frames."""
        import pandas

        return {key: pandas.DataFrame(getattr(self, key)) for key in ("estimates", "residuals")}

    def _repr_html_(self) -> str:
        return markup.html_fragment([self._verdict(), estimates(self.estimates, "Estimates", None)])

    def to_dict(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps({"format_version": FORMAT_VERSION} | asdict(self))))

    def report(self, format: str = "table", *, width: int = 80, color: bool = False) -> str:
        """As `table` or `json`."""
        if choose(format, ("table", "json"), "The format") == "json":
            return json.dumps(self.to_dict(), indent=1) + "\n"
        parts = [self._verdict()]
        if self.nll is not None:
            parts += [estimates(self.estimates, "Estimates", None), self._waterfall(self.nll)]
        parts += [Section("warnings", "Warnings", list(self.warnings))] if self.warnings else []
        return markup.table(parts, width, color)

    def _verdict(self) -> Section:
        name = self.problem + (f", model {self.model}" if self.model else "")
        if self.nll is None:
            return Section("verdict", "No fit", [f"{name} could not be fitted: {self.doubt}."])
        text = [
            f"{name}: the lowest negative log-likelihood is {self.nll:.4f}, reached by {self.hits} "
            f"of {plural(self.independent, 'independent start')}."
        ]
        misfit = misfit_sentence(dict(self.adequacy))
        text.append(misfit or tests_sentence(dict(self.adequacy)))
        if self.doubt:
            text.append(
                f"A better optimum may exist: {self.doubt}. Give it more --starts or --max-time."
            )
        seconds = (("libRoadRunner", self.referee_nll), ("stock pyPESTO", self.stock_nll))
        if confirmed := [f"{who} gets {nll:.4f}" for who, nll in seconds if nll is not None]:
            text.append(f"At the estimates, {' and '.join(confirmed)}.")
        text.append(
            f"{plural(self.starts, 'start')} and {plural(self.evaluations, 'evaluation')} took "
            f"{duration(self.cpu_seconds)} of CPU time."
        )
        title = f"Fitted, on {self.grade} evidence" + (", but it does not fit" if misfit else "")
        return Section("verdict", title, text, sound=not (self.doubt or misfit))

    def _waterfall(self, best: float) -> Section:
        counts = {
            f"over {low:g}" if high == STEPS[-1] else f"up to {high:g}": sum(
                low < nll - best <= high for nll in self.waterfall
            )
            for low, high in pairwise((-float("inf"), *STEPS))
        } | {"failed": self.starts - len(self.waterfall)}
        most = max(counts.values()) or 1
        rows = [[name, count(n), "█" * -(-LONGEST_BAR * n // most)] for name, n in counts.items()]
        text = ["Where the starts ended. A warm start that could not catch up was cut short."]
        return Section(
            "waterfall", "Waterfall", text, ["NLL above the best", "Starts", ""], "tnt", rows
        )
