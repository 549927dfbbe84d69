"""Predictions with their bands, and the worth of a measurement over time."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boundsel.report.data.summary import Json
from boundsel.report.figures.style import COLOURS, WIDTH, scale_axis, shortened
from boundsel.report.text.phrases import scenario_name

PER_ROW, MOST_PANELS = 3, 24


def _panels(figure: Figure, items: list[Json]) -> Iterator[tuple[Axes, list[Json]]]:
    """One for each quantity, and more where it has more lines than there are colours."""
    groups = [
        [i for i in items if i["of"] == name] for name in dict.fromkeys(i["of"] for i in items)
    ]
    size = len(COLOURS)
    panels = [g[first : first + size] for g in groups for first in range(0, len(g), size)][
        :MOST_PANELS
    ]
    columns, rows = min(len(panels), PER_ROW) or 1, -(-len(panels) // PER_ROW) or 1
    lines = max(map(len, panels), default=0)
    figure.set_size_inches(WIDTH if columns > 1 else 6.5, rows * (2.9 + 0.15 * lines))
    for cell, own in zip(
        figure.subfigures(rows, columns, squeeze=False).flat, panels, strict=False
    ):
        axes = cell.add_subplot(xlabel="Time")
        cell.suptitle(shortened(own[0]["of"], 36), fontsize=9)
        yield axes, own
        cell.legend(loc="outside lower center", fontsize=7.5, labelspacing=0.25)


def bands(facts: Json) -> Figure:
    figure = Figure()
    for axes, items in _panels(figure, facts["predictions"]):
        for item, colour in zip(items, COLOURS, strict=False):
            times, marker = item["times"], "o" if len(item["times"]) < 12 else ""
            axes.fill_between(times, item["low"], item["high"], color=colour, alpha=0.2, lw=0)
            for values in list(item["models"].values())[:20]:
                axes.plot(times, values, color=colour, linewidth=0.5, alpha=0.6)
            label = shortened(scenario_name(item), 44)
            axes.plot(times, item["mean"], color=colour, marker=marker, ms=3, label=label)
        axes.set_ylabel(f"Mean, with its {100 * facts['level']:g}% band")
        scale_axis(axes, "x", [], False)
        scale_axis(axes, "y", [], False)
    return figure


def scores(facts: Json) -> Figure:
    figure, lines = Figure(), dict[tuple[str, str], Json]()
    for item in facts["experiments"]:
        line = lines.setdefault((item["of"], scenario_name(item)), item | {"points": []})
        line["points"].append((item["time"], item["score"]))
    for axes, items in _panels(figure, list(lines.values())):
        for item, colour in zip(items, COLOURS, strict=False):
            label = shortened(scenario_name(item), 44)
            axes.plot(*zip(*sorted(item["points"]), strict=True), ".-", color=colour, label=label)
        axes.set(ylabel="Score", ylim=(0, 1.05 * max(facts["experiments"][0]["score"], 1)))
        scale_axis(axes, "x", [], False)
        scale_axis(axes, "y", [], False)
    if not lines:
        figure.text(
            0.5, 0.5, "There is one plausible model, so nothing to tell apart.", ha="center"
        )
    return figure
