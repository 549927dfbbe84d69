"""Figures of the search itself: its starts, its progress, and what it fitted."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from boundsel.report.data.summary import Json
from boundsel.report.figures.style import BLUE, GREY, ORANGE, legend_above, plain_ticks
from boundsel.search.bounds.fit_table import FitTable
from boundsel.storage.directory import StoredRun


def waterfall(axes: Axes, values: list[float]) -> None:
    shown = slice(None, None, len(values) // 500 + 1)
    above = np.minimum(np.array(values) - values[0], 1e6)
    axes.plot(range(1, len(values) + 1)[shown], above[shown], "o", color=BLUE, ms=3.5)
    axes.set_yscale("symlog", linthresh=0.1)
    plain_ticks(axes.yaxis)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    top = max(3 * above[-1], 1)
    axes.set(xlabel="Start, sorted", ylabel="NLL above the best", ylim=(-0.02, top))


def sizes(axes: Axes, report: Json) -> None:
    kinds = [("fitted", ORANGE), ("excluded", GREY), ("open", BLUE)]
    kinds = [(kind, colour) for kind, colour in kinds if any(s[kind] for s in report["sizes"])]
    for index, (kind, colour) in enumerate(kinds):
        width = 0.8 / len(kinds)
        positions = [size["size"] + width * (index + 0.5) - 0.4 for size in report["sizes"]]
        heights = [float(size[kind]) for size in report["sizes"]]
        axes.bar(
            positions, heights, width, color=colour, label=kind, log=report["counts"]["space"] > 200
        )
    plain_ticks(axes.yaxis)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if axes.get_yscale() == "linear":
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Parameters switched on", ylabel="Models")
    legend_above(axes)


def progress(axes: Axes, history: list[Json]) -> None:
    seconds, final = [record["seconds"] for record in history], history[-1]["best"]
    for key, colour, label in (
        ("best", BLUE, "best value"),
        ("lower_bound", ORANGE, "lower bound"),
    ):
        values = [math.nan if record[key] is None else record[key] for record in history]
        axes.step(seconds, values, where="post", color=colour, label=label, marker=".", ms=3)
    lowest = min((r["lower_bound"] for r in history if r["lower_bound"] is not None), default=final)
    span = max(final - lowest, 2)
    axes.set(xlabel="Seconds", ylabel=history[-1]["criterion"], xlim=(0, None))
    axes.set_ylim(final - 1.1 * span, final + 1.1 * span)
    legend_above(axes)


def lattice(axes: Axes, run: StoredRun, table: FitTable) -> None:
    space, rows = table.space, dict[int, list[int]]()
    for level in run.census.counts:
        rows.setdefault(level[1], []).extend(run.census.models(level))
    places = {
        mask: ((index + 0.5) / len(row), size)
        for size, row in rows.items()
        for index, mask in enumerate(sorted(row, key=space.model_id, reverse=True))
    }
    best = {entry.key.mask for entry in table.plausible()[:1]}
    colours = {"best": BLUE, "fitted": ORANGE, "excluded": "#d5d9de", "open": "white"}
    size = 8 if max(map(len, rows.values())) <= 10 else 7
    for mask, (x, y) in places.items():
        for other, (u, v) in places.items():
            if not other & ~space.cover(mask) and (mask & ~other & space.stated).bit_count() == 1:
                axes.plot([x, u], [y, v], color="#d5d9de", linewidth=0.6, zorder=0)
        state = "open" if table.is_open(mask) else "fitted" if mask in table.fitted else "excluded"
        state = "best" if mask in best else state
        box = {
            "boxstyle": "round",
            "facecolor": colours[state],
            "edgecolor": GREY,
            "linewidth": 0.5,
        }
        ink = "white" if state == "best" else "black"
        axes.text(
            x, y, space.model_id(mask), ha="center", va="center", bbox=box, color=ink, size=size
        )
    for state, colour in colours.items():
        axes.plot([], [], "s", color=colour, markeredgecolor=GREY, label=state)
    axes.set(xlim=(0, 1), ylim=(min(rows) - 0.5, max(rows) + 0.5), xticks=[], yticks=list(rows))
    axes.set_ylabel("Parameters switched on")
    axes.spines["bottom"].set_visible(False)
    legend_above(axes)
