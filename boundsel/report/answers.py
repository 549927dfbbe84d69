"""What `predict` and `suggest` return."""

import copy
import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from boundsel.errors import choose
from boundsel.report.data.summary import Json
from boundsel.report.formats import markup
from boundsel.report.result import StrPath, writing
from boundsel.report.text.phrases import figure, joined, plural, scenario_name
from boundsel.report.text.sections import Section

FORMAT_VERSION = 1
SUGGESTIONS_SHOWN = 10


def _where(item: Json) -> str:
    """Data without conditions have one, called all."""
    name = scenario_name(item)
    return name.removeprefix("all") if item["condition"] == "all" else f" in {name}"


class _Answer(ABC):
    def __init__(self, facts: Json) -> None:
        self._facts: Json = {"format_version": FORMAT_VERSION} | facts

    def to_dict(self) -> Json:
        return copy.deepcopy(self._facts)

    def to_frame(self) -> Any:
        """The rows of the TSV, as a pandas frame."""
        import pandas

        return pandas.DataFrame(self._rows())

    def report(self, format: str = "table", *, width: int = 80, color: bool = False) -> str:
        """As `table`, `json` or `tsv`."""
        format = choose(format, ("table", "json", "tsv"), "The format")
        if format == "json":
            return json.dumps(self._facts, indent=1) + "\n"
        if format == "tsv":
            return markup.rows_as_tsv(self._rows())
        return markup.table(self._sections(), width, color)

    def save_plot(self, path: StrPath) -> Path:
        """As PNG or SVG, by the name's ending."""
        from boundsel.report.figures import drawn

        path = Path(path)
        image = drawn(self._figure, choose(path.suffix[1:], ("png", "svg"), "The figure's ending"))
        with writing(path):
            path.write_bytes(image)
        return path

    def _repr_html_(self) -> str:
        return markup.html_fragment(self._sections())

    @abstractmethod
    def _rows(self) -> list[Json]: ...

    @abstractmethod
    def _sections(self) -> list[Section]: ...

    @abstractmethod
    def _figure(self) -> Any: ...


class Prediction(_Answer):
    """Time courses across the plausible models, each with its band."""

    def _rows(self) -> list[Json]:
        return [
            {"of": item["of"], "condition": scenario_name(item), "time": time}
            | {key: item[key][index] for key in ("mean", "low", "high")}
            | {f"model:{name}": values[index] for name, values in item["models"].items()}
            for item in self._facts["predictions"]
            for index, time in enumerate(item["times"])
        ]

    def _sections(self) -> list[Section]:
        facts = self._facts
        text = (
            f"The mean is over {plural(len(facts['models']), 'plausible model')}, by weight. The "
            f"{100 * facts['level']:g}% band holds the choice of model and the uncertainty of the "
            "estimates, but not the noise of a measurement."
        )
        sections = [Section("verdict", "Predictions", [text, *facts["notes"]], sound=True)]
        for item in facts["predictions"]:
            columns = zip(*(item[key] for key in ("times", "mean", "low", "high")), strict=True)
            rows = [[figure(value, 4) for value in row] for row in columns]
            title = item["of"] + _where(item)
            sections.append(
                Section("course", title, [], ["Time", "Mean", "Low", "High"], "nnnn", rows)
            )
        return sections

    def _figure(self) -> Any:
        from boundsel.report.figures import forecasts

        return forecasts.bands(self._facts)


class Suggestion(_Answer):
    """Measurements, by how well each would tell the plausible models apart."""

    def _rows(self) -> list[Json]:
        return [
            {"of": item["of"], "condition": scenario_name(item), "time": item["time"]}
            | {"score": item["score"], "separates": ";".join(map("/".join, item["separates"]))}
            for item in self._facts["experiments"]
        ]

    def _sections(self) -> list[Section]:
        facts, names = self._facts, {m["id"]: m["description"] for m in self._facts["models"]}
        listed = facts["experiments"][:SUGGESTIONS_SHOWN]
        useful, text = any(item["separates"] for item in listed), list(facts["notes"])
        if useful:
            text.append(
                f"Measure {listed[0]['of']} at time {listed[0]['time']:.4g}{_where(listed[0])}. "
                "A score is how much one measurement is expected to "
                "raise the criterion of a wrong model, after it has been refitted."
            )
        if pairs := [f"({names[a]}) from ({names[b]})" for a, b in facts["inseparable"]]:
            text.append(
                f"No single measurement on offer would tell {joined(pairs, 4, 'or')}. Offer other "
                "quantities with --of and --noise, or other conditions with --vary."
            )
        rows = [
            [item["of"], figure(item["time"], 4), scenario_name(item), figure(item["score"], 3)]
            + [str(len(item["separates"]))]
            for item in listed
        ]
        columns = ["Measure", "Time", "Condition", "Score", "Pairs separated"]
        return [Section("verdict", "What to measure next", text, columns, "tntnn", rows, useful)]

    def _figure(self) -> Any:
        from boundsel.report.figures import forecasts

        return forecasts.scores(self._facts)
