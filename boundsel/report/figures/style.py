"""What all figures share. Labels are level and at least 7 points, so that none is hard to read."""

import math
import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from boundsel.report.text.phrases import printable

BLUE, PALE_BLUE, ORANGE, GREY = "#1f6aa5", "#8fb8d8", "#f0a23b", "#9aa3ad"
COLOURS = (
    BLUE,
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#b8860b",
    "#555555",
)  # apart for the colour-blind
WIDTH = 9.6  # inches; the page shows a figure this wide at its own size
STYLE = {
    "text.parse_math": False,  # names with $ stay text
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 4),
    "legend.frameon": False,
    "svg.hashsalt": "boundsel",
    "figure.constrained_layout.use": True,
}


def shortened(text: str, most: int) -> str:
    """Names often differ at their ends, so the middle goes."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def wrapped(text: str, width: int = 34) -> str:
    return "\n".join(textwrap.wrap(shortened(text, 2 * width - 4), width))


def legend_above(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2)


def plain_ticks(axis: Axis) -> None:
    """A log axis writes its labels as mathematics, which `STYLE` turns off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def scale_axis(axes: Axes, name: str, values: Sequence[float], log: bool, most: int = 4) -> None:
    """With few, plain ticks. A log axis that must show zero is linear below its least value."""
    axis, scale = (axes.xaxis, axes.set_xscale) if name == "x" else (axes.yaxis, axes.set_yscale)
    positive = [value for value in values if 0 < value < math.inf]
    axis.set_major_locator(MaxNLocator(most))
    if log and positive and min(values) >= 0:
        low, high, zero = min(positive), max(positive), 0 in values
        scale(
            "symlog", linthresh=low, linscale=max(math.log10(high / low) / 4, 0.5)
        ) if zero else scale("log")
        decades = range(math.ceil(math.log10(low) - 1e-9), math.floor(math.log10(high) + 1e-9) + 1)
        ticks = [10.0**power for power in decades[:: (len(decades) + zero - 1) // most + 1]]
        if len(ticks) < 2 and high > 3 * low:
            ticks = [
                m * 10.0**p for p in range(decades.start - 1, decades.stop + 1) for m in (1, 3)
            ]
        axis.set_major_locator(
            FixedLocator([0] * zero + ticks) if ticks[1:] else MaxNLocator(most - 1)
        )
        axis.set_minor_locator(NullLocator())
    plain_ticks(axis)
