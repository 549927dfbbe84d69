"""The reaction network, with species on a circle and each candidate reaction numbered."""

import cmath
import math
from collections import Counter
from itertools import product
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from boundsel.report.data.summary import Json
from boundsel.report.figures.style import BLUE, GREY, ORANGE, WIDTH, shortened
from boundsel.report.figures.switch_charts import brief

MOST_SPECIES = 24  # beyond that, only those of the candidates are drawn
_LOOKS: dict[str, tuple[str, Any]] = {
    "all": (BLUE, "-"),
    "some": (ORANGE, "-"),
    "none": ("#555555", ":"),
    "certain": ("#c8ced5", "-"),
}


def figure(edges: list[Json], switches: list[Json]) -> Figure:
    candidates = {item["name"]: item for item in switches if item["kind"] == "reaction"}

    def species(chosen: list[Json]) -> list[str]:
        return list(
            dict.fromkeys(name for edge in chosen for name in edge["reactants"] + edge["products"])
        )

    names = species(edges)
    names = (
        names
        if len(names) <= MOST_SPECIES
        else species([e for e in edges if e["name"] in candidates])
    )
    places = {
        name: cmath.exp(1j * math.pi * (1 - 2 * i / len(names))) for i, name in enumerate(names)
    }
    result = Figure(
        figsize=(WIDTH, max(min(3.5 + 0.12 * len(names), 6.5), 1.2 + 0.2 * len(candidates)))
    )
    axes = result.add_subplot(aspect=1, xlim=(-1.25, 1.25), ylim=(-1.25, 1.25))
    axes.set_axis_off()
    for name, place in places.items():
        axes.plot(place.real, place.imag, "o", color="#333333", markersize=6)
        axes.text(
            1.07 * place.real,
            (1.07 + 0.12 * place.imag**8) * place.imag,
            shortened(name, 14),
            ha="left" if place.real > 0 else "right",
            va="center",
        )
    numbers = {name: i for i, name in enumerate(candidates, 1)}
    used = Counter[object]()
    taken = list[complex]()
    for edge in sorted(edges, key=lambda edge: edge["name"] in candidates):
        share, spots = candidates.get(edge["name"] or "", {"in": "certain"})["in"], []
        for ends in product(edge["reactants"] or [None], edge["products"] or [None]):
            if ends[0] != ends[1] and all(end is None or end in places for end in ends):
                used[key := ends if all(ends) else ends[0] or ends[1]] += 1
                ends_at = [places.get(end or "") for end in ends]
                spots += _arrow(axes, ends_at, used[key], share, edge.get("reversible", False))
        if spots and edge["name"] in numbers:
            taken.append(
                spot := max(spots, key=lambda s: min([0.25, *(abs(s - t) for t in taken)]))
            )
            box = {
                "boxstyle": "circle,pad=0.15",
                "facecolor": "white",
                "edgecolor": _LOOKS[share][0],
            }
            axes.text(
                spot.real,
                spot.imag,
                str(numbers[edge["name"]]),
                ha="center",
                va="center",
                bbox=box,
                fontsize=8,
            )
    entries = [
        (f"{numbers[n]}  {brief(item, 36)}: in {item['in']}", item["in"])
        for n, item in candidates.items()
    ]
    entries.append(("not in doubt", "certain"))
    handles = [
        Line2D([], [], color=_LOOKS[s][0], linestyle=_LOOKS[s][1], label=text)
        for text, s in entries
    ]
    result.legend(
        handles=handles,
        loc="outside right center",
        fontsize=8.5,
        labelcolor="black",
        edgecolor=GREY,
    )
    return result


def _arrow(
    axes: Axes, ends: list[complex | None], repeat: int, share: str, reversible: bool
) -> list[complex]:
    """Returns places on it for its number. A source or a sink lies a little way into the circle."""
    anchor = next(end for end in ends if end is not None)
    outside = anchor * (1 - 0.42 * cmath.exp(0.55j * (-1) ** repeat * (repeat // 2)))
    start, end = (outside if place is None else place for place in ends)
    bend = 0.0 if None in ends else 0.14 * repeat
    colour, style = _LOOKS[share]
    looks: dict[str, Any] = {
        "color": colour,
        "linestyle": style,
        "linewidth": 1.0 if share == "certain" else 1.7,
    }
    looks |= {"arrowstyle": "<|-|>" if reversible else "-|>"}
    looks |= {"mutation_scale": 12, "shrinkA": 6, "shrinkB": 6}
    tail, head = (start.real, start.imag), (end.real, end.imag)
    axes.add_patch(FancyArrowPatch(tail, head, connectionstyle=f"arc3,rad={bend}", **looks))
    control = (start + end) / 2 - 1j * bend * (end - start)
    return [
        (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
        for t in (0.5, 0.35, 0.65, 0.25, 0.75)
    ]
