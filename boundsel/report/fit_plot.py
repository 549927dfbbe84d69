"""The best model against the data: time courses, steady states, or predicted against observed."""

import math
from collections import defaultdict

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boundsel.report.markup import printable
from boundsel.report.summary import Json

BLUE, ORANGE, GREY = "#1f6aa5", "#f0a23b", "#9aa3ad"
PER_ROW = 3


def fit_to_data(series: list[Json]) -> Figure:
    """A panel per time course. Single time points of one observable or condition share one."""
    panels: dict[tuple[str, str], list[Json]] = defaultdict(list)
    for item in series:
        times = list(dict.fromkeys(item.get("time", ())))
        finite = [time for time in times if time is not None]
        if "time" not in item:
            panels["scatter", item["observable"]].append(item)
        if len(finite) > 1:
            panels[
                "course", ", ".join(filter(None, [item["observable"], item["condition"]]))
            ].append(item)
        for time in [time for time in times if time is None or len(finite) == 1]:
            rows = [index for index, other in enumerate(item["time"]) if other == time]
            part = {key: [item[key][row] for row in rows] for key in ("observed", "predicted")}
            title = "Steady state" if time is None else f"Time {time:g}"
            panels["levels", title].append(item | part)
    columns = min(len(panels), PER_ROW) if len(panels) != 4 else 2
    rows_needed = math.ceil(len(panels) / columns)
    size = (6.5, 4.0) if len(panels) == 1 else (3.2 * columns, 2.5 * rows_needed)
    figure = Figure(figsize=size)
    for index, ((kind, title), items) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows_needed, columns, index)
        {"scatter": _scatter, "course": _course, "levels": _levels}[kind](axes, items)
        axes.set_title(printable(title)[:48], fontsize=9)
        if all(item.get("log") for item in items):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            low, high = axes.get_ylim()
            axes.yaxis.set_minor_formatter("{x:g}" if high < 8 * low else "")
        if index == 1 and kind != "scatter":
            axes.legend()
    return figure


def _data(axes: Axes, x: list[float], y: list[float]) -> None:
    axes.plot(x, y, "o", color="#444444", markerfacecolor="none", markersize=4, label="data")


def _course(axes: Axes, items: list[Json]) -> None:
    for item in items:
        rows = sorted((t, i) for i, t in enumerate(item["time"]) if t is not None)
        times = [time for time, _ in rows]
        _data(axes, times, [item["observed"][index] for _, index in rows])
        if "curve" in item:
            axes.plot(*item["curve"], color=BLUE, label="model")
        else:
            axes.plot(
                times, [item["predicted"][i] for _, i in rows], "_", color=BLUE, ms=9, label="model"
            )
    axes.set_xlabel("Time")


def _levels(axes: Axes, items: list[Json]) -> None:
    x = [float(index) for index, item in enumerate(items) for _ in item["observed"]]
    _data(axes, x, [value for item in items for value in item["observed"]])
    predicted = [value for item in items for value in item["predicted"]]
    axes.plot(x, predicted, "_", color=BLUE, markersize=16, markeredgewidth=2, label="model")
    keys = [key for key in ("observable", "condition") if len({item[key] for item in items}) > 1]
    labels = [
        printable(", ".join(item[key] for key in keys or ["observable"]))[:30] for item in items
    ]
    axes.set_xticks(range(len(items)), labels, rotation=45, ha="right", fontsize=7.5)
    axes.set_xlim(-0.7, len(items) - 0.3)


def _scatter(axes: Axes, items: list[Json]) -> None:
    for item in items:
        ends = [min(item["observed"]), max(item["observed"])]
        axes.plot(ends, ends, color=GREY, linewidth=1)
        axes.plot(item["observed"], item["predicted"], "o", color=BLUE, markersize=4, alpha=0.6)
    axes.set(xlabel="Observed", ylabel="Predicted")
