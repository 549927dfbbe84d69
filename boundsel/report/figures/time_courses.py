"""The best model against the data, and its residuals."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boundsel.report.data.adequacy import standardised
from boundsel.report.data.summary import Json
from boundsel.report.figures.panels import LEVELS, SCATTER, TIME, Panel
from boundsel.report.figures.style import BLUE, COLOURS, GREY, WIDTH, scale_axis, shortened, wrapped

PER_ROW, ROWS_PER_PAGE, MOST_RESIDUAL_PANELS = 3, 3, 12
HEIGHT, LEGEND_LINE = 2.5, 0.15  # inches
_BASES = {"log": math.e, "log10": 10.0}


def pages(panels: list[Panel]) -> Iterator[Figure]:
    """Each panel is a subfigure with its legend below it, so none can reach into another."""
    columns = min(len(panels), PER_ROW) if len(panels) != 4 else 2
    rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
    for first in range(0, len(rows), ROWS_PER_PAGE):
        page = rows[first : first + ROWS_PER_PAGE]
        legends = [max(len(p.lines) * _has_legend(p) for p in row) * LEGEND_LINE for row in page]
        heights = [HEIGHT * (1.4 if columns == 1 else 1) + legend for legend in legends]
        figure = Figure(figsize=(WIDTH if columns > 1 else 6.5, sum(heights)))
        cells = figure.subfigures(len(page), columns, squeeze=False, height_ratios=heights)
        for row, own in zip(page, cells, strict=True):
            for panel, cell in zip(row, own, strict=False):
                axes = cell.add_subplot()
                {SCATTER: _scatter, LEVELS: _levels}.get(panel.x, _lines)(axes, panel)
                cell.suptitle(wrapped(panel.title, 36 * PER_ROW // max(columns, 2)), fontsize=9)
                axes.tick_params(labelsize=8)
                if _has_legend(panel):
                    cell.legend(
                        loc="outside lower center", fontsize=7.5, labelspacing=0.25, borderaxespad=0
                    )
        yield figure


def _has_legend(panel: Panel) -> bool:
    return panel.x not in (LEVELS, SCATTER) and any(panel.lines)


def _band(item: Json, y: Sequence[float], noise: Sequence[float]) -> np.ndarray:
    steps = np.outer([-1, 1], noise)
    base = _BASES.get(item["transformation"])
    return np.asarray(np.array(y) * base ** np.clip(steps, -5, 5) if base else np.array(y) + steps)


def _lines(axes: Axes, panel: Panel) -> None:
    xs, ys = list[float](), list[float]()
    for (label, items), colour in zip(panel.lines.items(), COLOURS, strict=False):

        def places(item: Json) -> list[float]:
            return (
                item["time"] if panel.x == TIME else [item["settings"][panel.x]] * len(item["time"])
            )

        x, observed, predicted = (
            [v for i in items for v in get(i)] for get in (places, _observed, _predicted)
        )
        axes.plot(
            x,
            observed,
            "o",
            color=colour,
            mfc="none",
            ms=3.5,
            mew=0.8,
            label=shortened(label, 44) or " ",
        )
        xs, ys = xs + x, ys + observed + predicted
        for item in items:
            curve = item.get("curve", []) if panel.x == TIME else []
            if curve:
                axes.plot(*curve[:2], color=colour, linewidth=1.3)
            if len(curve) > 2:
                axes.fill_between(
                    curve[0], *_band(item, *curve[1:]), color=colour, alpha=0.15, linewidth=0
                )
            elif "noise" in item:
                axes.vlines(
                    places(item),
                    *_band(item, item["predicted"], item["noise"]),
                    color=colour,
                    alpha=0.3,
                    linewidth=3,
                )
            if not curve:
                axes.plot(places(item), item["predicted"], "_", color=colour, ms=7, mew=1.5)
        if panel.x != TIME:
            axes.plot(
                *zip(*sorted(zip(x, predicted, strict=True)), strict=True),
                color=colour,
                linewidth=1.3,
            )
    positive = [value for value in xs if value > 0]
    spread = panel.x != TIME and bool(positive) and max(positive) > 50 * min(positive)
    scale_axis(axes, "x", xs, spread if panel.log_x is None else panel.log_x)
    if panel.log_y and min(ys) > 0:  # a curve that starts at zero must not squeeze the data
        margin = max(max(ys) / min(ys), 2) ** 0.15
        ys += [min(ys) / margin, max(ys) * margin]
        axes.set_ylim(ys[-2], ys[-1])
    scale_axis(axes, "y", ys, panel.log_y and min(ys) > 0)
    axes.set_xlabel(
        shortened(panel.x_label or ("Time" if panel.x == TIME else panel.x), 36), fontsize=8
    )
    axes.set_ylabel(wrapped(panel.y_label, 22), fontsize=8)


def _observed(item: Json) -> list[float]:
    return list(item["observed"])


def _predicted(item: Json) -> list[float]:
    return list(item["predicted"])


def _levels(axes: Axes, panel: Panel) -> None:
    values: list[float] = []
    for row, items in enumerate(panel.lines.values()):
        for item in items:
            rows = [row] * len(item["observed"])
            axes.plot(item["observed"], rows, "o", color="#444444", mfc="none", ms=3.5, mew=0.8)
            axes.plot(item["predicted"], rows, "|", color=BLUE, ms=9, mew=2)
            values += item["observed"] + item["predicted"]
            if "noise" in item:
                band = _band(item, item["predicted"][:1], item["noise"][:1])
                axes.hlines(row, *band, color=BLUE, alpha=0.2, linewidth=7)
    axes.set_yticks(range(len(panel.lines)), [shortened(label, 22) for label in panel.lines])
    axes.set_ylim(len(panel.lines) - 0.5, -0.5)
    scale_axis(axes, "x", values, panel.log_y, most=3)


def _scatter(axes: Axes, panel: Panel) -> None:
    (item,) = panel.lines[""]
    ends = [min(item["observed"]), max(item["observed"])]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    axes.plot(item["observed"], item["predicted"], "o", color=BLUE, markersize=4, alpha=0.6)
    axes.set(xlabel="Observed", ylabel="Predicted")


def residuals(series: list[Json]) -> Figure:
    """Over time, for the observables that fit worst. A steady state is drawn at the last time."""
    groups: dict[str, list[Json]] = {}
    for item in series:
        groups.setdefault(item["observable"], []).append(item)
    if len(groups) > MOST_RESIDUAL_PANELS:
        sizes = {n: np.mean([z * z for i in g for z in standardised(i)]) for n, g in groups.items()}
        worst = sorted(groups, key=sizes.__getitem__)[-MOST_RESIDUAL_PANELS:]
        groups = {name: items for name, items in groups.items() if name in worst}
    columns, rows = min(len(groups), PER_ROW), -(-len(groups) // PER_ROW)
    figure = Figure(figsize=(WIDTH if columns > 1 else 6.5, 2.0 * rows))
    for index, (name, items) in enumerate(groups.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        last = max((time for item in items for time in item["time"] if time is not None), default=0)
        for item, colour in zip(items, cycle(COLOURS)):
            times = [last if time is None else time for time in item["time"]]
            axes.plot(times, standardised(item), "o", color=colour, ms=3, alpha=0.7, mew=0)
        axes.axhspan(-2, 2, color="#f1f3f5", zorder=0)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_title(wrapped(name, 36), fontsize=9)
        axes.set_xlabel("Time", fontsize=8)
        axes.set_ylabel("" if index % columns else "Residual", fontsize=8)
        axes.tick_params(labelsize=8)
        for side in "xy":
            scale_axis(axes, side, [], False)
    return figure
