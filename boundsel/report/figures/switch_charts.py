"""Figures of what the data say about each hypothesis."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from boundsel.report.data.hypotheses import label
from boundsel.report.data.summary import CLOSE, Json
from boundsel.report.figures.style import BLUE, GREY, ORANGE, PALE_BLUE, legend_above, shortened
from boundsel.report.text.headline import amount, verdict_on

MOST_MODELS_DRAWN = 200


def brief(item: Json, most: int) -> str:
    """A long label gives way to the name, before anything is cut."""
    return shortened(label(item) if len(label(item)) <= most else item["name"], most + 20)


def _label_switches(axes: Axes, switches: list[Json]) -> None:
    axes.set_yticks(range(len(switches)), [brief(item, 40) for item in switches])
    axes.set_ylim(len(switches) - 0.5, -0.5)


def _by_weight(report: Json) -> list[Json]:
    return sorted(report["switches"], key=lambda item: -round(item["weight"], 6))


def models(axes: Axes, report: Json) -> None:
    switches, models = _by_weight(report), report["plausible"][:MOST_MODELS_DRAWN]
    grid = [[item["name"] in model["switches"] for model in models] for item in switches]
    columns, rows = np.arange(len(models) + 1) + 0.5, np.arange(len(switches) + 1) - 0.5
    colours = ListedColormap(["#eef1f4", BLUE])
    axes.pcolormesh(
        columns, rows, grid, cmap=colours, vmin=0, vmax=1, edgecolors="w", linewidth=0.3
    )
    _label_switches(axes, switches)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("Rank")


def weights(axes: Axes, report: Json) -> None:
    switches = _by_weight(report)
    colours = [BLUE if item["in"] == "all" else PALE_BLUE for item in switches]
    axes.barh(range(len(switches)), [item["weight"] for item in switches], color=colours)
    _label_switches(axes, switches)
    axes.set(xlim=(0, 1), xlabel="Summed weight (dark: on in every plausible model)")


def support(axes: Axes, report: Json) -> None:
    switches = sorted(
        (s for s in report["switches"] if s["support"]), key=lambda s: -s["support"]["value"]
    )
    colours = {
        "supported": BLUE,
        "slightly favoured": GREY,
        "not needed": ORANGE,
        "forced by the rules": PALE_BLUE,
    }
    answers = [item["support"] for item in switches]
    axes.axvspan(-CLOSE, CLOSE, color="#f1f3f5", zorder=0)
    for verdict, colour in colours.items():
        if rows := [row for row, answer in enumerate(answers) if verdict_on(answer) == verdict]:
            axes.barh(
                rows, [answers[row]["value"] for row in rows], 0.7, color=colour, label=verdict
            )
    for row, answer in enumerate(answers):
        side = 1 if answer["value"] >= 0 else -1
        if not answer["exact"]:
            axes.plot(answer["value"], row, ">" if side > 0 else "<", color="#333333", markersize=5)
        align = "left" if side > 0 else "right"
        place: dict[str, Any] = {
            "xytext": (6 * side, 0),
            "textcoords": "offset points",
            "ha": align,
            "va": "center",
        }
        axes.annotate(amount(answer), (answer["value"], row), fontsize=8, **place)
    values = [-CLOSE, CLOSE, *(answer["value"] for answer in answers)]
    margin = 0.28 * (max(values) - min(values))
    axes.axvline(0, color="#333333", linewidth=0.8)
    axes.set_xlim(min(values) - margin, max(values) + margin)
    axes.set_xlabel(f"Best {report['criterion']} without it, minus the best with it")
    _label_switches(axes, switches)
    legend_above(axes)


def folds(axes: Axes, report: Json) -> None:
    """From the best model, or in brackets from the best plausible one that has the difference."""
    items = [item for item in report["switches"] if item["kind"] == "difference"]
    rows, columns = (
        list(dict.fromkeys(item[key] for item in items)) for key in ("parameter", "group")
    )
    grid = np.zeros((len(rows), len(columns)))
    for item in items:
        row, column = rows.index(item["parameter"]), columns.index(item["group"])
        model = next((m for m in report["plausible"] if item["name"] in m["switches"]), None)
        text, fold = "same", model["parameters"][item["name"]] if model else 1
        if model:
            own = model is report["plausible"][0]
            text = f"× {float(f'{fold:.3g}'):g}"
            text = text if own else f"({text})"
            grid[row, column] = math.copysign(0.6 + min(abs(math.log10(fold)), 1), fold - 1) * (
                1 if own else 0.3
            )
        axes.text(
            column, row, text, ha="center", va="center", color="black" if model else "#55606b"
        )
    edges = (np.arange(len(names) + 1) - 0.5 for names in (columns, rows))
    axes.pcolormesh(*edges, grid, cmap="RdBu_r", vmin=-3, vmax=3, edgecolors="w", linewidth=2)
    axes.set_xticks(range(len(columns)), [shortened(name, 14) for name in columns])
    axes.set_yticks(range(len(rows)), [shortened(name, 30) for name in rows])
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
