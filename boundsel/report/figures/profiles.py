"""A profile likelihood for each estimate."""

from collections.abc import Iterator
from statistics import NormalDist

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boundsel.report.data.summary import Json
from boundsel.report.figures.style import BLUE, GREY, ORANGE, WIDTH, scale_axis, wrapped

PER_ROW, PER_PAGE = 4, 20


def pages(profile: Json) -> Iterator[Figure]:
    threshold = NormalDist().inv_cdf((1 + profile["level"]) / 2) ** 2 / 2
    for first in range(0, len(profile["estimates"]), PER_PAGE):
        items = profile["estimates"][first : first + PER_PAGE]
        columns, rows = min(len(items), PER_ROW), -(-len(items) // PER_ROW)
        figure = Figure(figsize=(WIDTH / PER_ROW * columns, 1.9 * rows))
        for index, item in enumerate(items):
            axes = figure.add_subplot(rows, columns, index + 1)
            _panel(axes, item, threshold)
            axes.set_ylabel("Rise in NLL" if index % columns == 0 else "", fontsize=8)
        yield figure


def _panel(axes: Axes, item: Json, threshold: float) -> None:
    (values, rises), (low, high) = item["profile"], item["interval"]
    span = (values[0] if low is None else low, values[-1] if high is None else high)
    axes.axvspan(*span, color=BLUE, alpha=0.1, linewidth=0)
    axes.axhline(threshold, color=GREY, linewidth=0.8, linestyle="--")
    axes.plot(values, rises, color=BLUE)
    axes.plot(item["value"], 0, "o", color=BLUE, markersize=4)
    for outcome, place, arrow in zip(item["sides"], span, "<>", strict=True):
        if outcome != "crossed":
            marker = arrow if outcome == "open" else "x"
            axes.plot(place, threshold, marker, color=ORANGE, markersize=7)
    scale_axis(axes, "x", values, values[0] > 0 and values[-1] > 10 * values[0], most=3)
    axes.set_ylim(-0.08 * threshold, 1.35 * threshold)
    axes.set_title(wrapped(item["name"], 24), fontsize=9)
    axes.tick_params(labelsize=8)
