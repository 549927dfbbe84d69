"""The report's figures. Those that have nothing to show for a run are left out."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boundsel.report.data.summary import Json, details
from boundsel.report.figures import network, profiles, search_progress, switch_charts, time_courses
from boundsel.report.figures.panels import panels_of
from boundsel.report.figures.style import STYLE, WIDTH
from boundsel.search.bounds.fit_table import FitTable
from boundsel.storage.directory import StoredRun

MOST_LATTICE_MODELS = 64
Drawn = tuple[str, str, str, Figure]  # a name, a section, a caption


@dataclass(frozen=True)
class Plot:
    name: str
    section: str  # the part of the report that it belongs to
    caption: str
    image: bytes


def plots(run: StoredRun, table: FitTable, report: Json, image_format: str) -> list[Plot]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        return [
            Plot(name, section, caption, _image(figure, image_format))
            for name, section, caption, figure in _figures(run, table, report)
        ]


def drawn(draw: Callable[[], Figure], image_format: str) -> bytes:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        return _image(draw(), image_format)


def _image(figure: Figure, image_format: str) -> bytes:
    out = io.BytesIO()
    metadata = {"Date": None} if image_format == "svg" else None
    figure.savefig(out, format=image_format, dpi=150, metadata=metadata)
    return out.getvalue()


def _single(draw: Callable[[Axes], None], width: float = 6.5, height: float = 3.0) -> Figure:
    figure = Figure(figsize=(width, height))
    draw(figure.add_subplot())
    return figure


def _tall(rows: int) -> float:
    return 1.1 + 0.19 * rows


def _paged(name: str, section: str, caption: str, figures: Iterator[Figure]) -> Iterator[Drawn]:
    for page, figure in enumerate(figures, 1):
        yield (
            (f"{name}-{page}", section, "Continued.", figure)
            if page > 1
            else (name, section, caption, figure)
        )


def _figures(run: StoredRun, table: FitTable, report: Json) -> Iterator[Drawn]:
    for best in table.plausible()[:1]:
        yield from _of_estimates(details(run, best), report)
        yield from _of_hypotheses(run, report) if report["switches"] else ()
        values = sorted(filter(math.isfinite, [*best.ends, *best.other_ends]))
        if len(values) > 1 and not run.problem.exact:
            caption = "Where the best model's starts ended. A long flat foot is a good sign."
            yield (
                "waterfall",
                "evidence",
                caption,
                _single(partial(search_progress.waterfall, values=values)),
            )
    yield (
        "sizes",
        "cost",
        "Models fitted and excluded, by size.",
        _single(lambda a: search_progress.sizes(a, report)),
    )
    history = [r for r in run.records("progress") if r["criterion"] == report["criterion"]]
    if history := [record for record in history if record["best"] is not None]:
        caption = "The best value and the lower bound over time. The proof is done when they meet."
        yield "progress", "cost", caption, _single(lambda a: search_progress.progress(a, history))
    widest = max(size["space"] for size in report["sizes"]) * (table.space.stated.bit_count() + 2)
    if run.census.total <= MOST_LATTICE_MODELS and widest <= 130:
        caption = "Every model. A line joins a model to those with one switch more."
        yield (
            "lattice",
            "cost",
            caption,
            _single(lambda a: search_progress.lattice(a, run, table), WIDTH, 4.2),
        )


def _of_estimates(stored: Json, report: Json) -> Iterator[Drawn]:
    if series := stored.get("series"):
        caption = "The best model against the data."
        if noisy := [item for item in series if "noise" in item]:
            caption += (
                " Circles are measurements; bands and bars span one noise level to each side."
            )
        yield from _paged(
            "fit",
            "fit" if noisy else "estimates",
            caption,
            time_courses.pages(panels_of(series, stored.get("visualization", []))),
        )
        if noisy:
            caption = (
                "Measurement minus prediction, in noise levels. About 95% should lie in the band."
            )
            yield "residuals", "fit", caption, time_courses.residuals(noisy)
    for item in report["profiles"]:
        own = item["id"] == report["best"]["id"]
        caption = (
            f"Profile likelihoods of model {item['id']}. The {100 * item['level']:g}% interval is "
            "shaded, and an arrow marks a side that stays open up to the parameter's bound."
        )
        name, section = (
            ("profiles", "estimates")
            if own
            else (f"profiles-{item['id']}", f"intervals-{item['id']}")
        )
        yield from _paged(name, section, caption, profiles.pages(item))


def _of_hypotheses(run: StoredRun, report: Json) -> Iterator[Drawn]:
    switches = report["switches"]
    tall, wide = _tall(len(switches)), min(4.5 + 0.3 * len(report["plausible"]), WIDTH)
    caption = "The switches that are on (blue) in each plausible model, best on the left."
    several = len(report["plausible"]) > 1
    if several:
        yield (
            "models",
            "models",
            caption,
            _single(lambda a: switch_charts.models(a, report), wide, tall),
        )
    if known := sum(item["support"] is not None for item in switches):
        caption = (
            "The support of each hypothesis. An arrowhead marks one that is proven to lie beyond."
        )
        yield (
            "support",
            "switches",
            caption,
            _single(lambda a: switch_charts.support(a, report), 7, _tall(known + 2)),
        )
    if folds := [item for item in switches if item["kind"] == "difference"]:
        caption = (
            "Each parameter's fold in each group, against the reference, in the best model. "
            "A fold in brackets is from another plausible model."
        )
        groups = len({item["group"] for item in folds})
        size = min(2.2 + 1.2 * groups, WIDTH), 0.6 + 0.3 * len(folds) / groups
        yield "folds", "switches", caption, _single(lambda a: switch_charts.folds(a, report), *size)
    if edges := run.problem.details.network:
        caption = "The network, with each candidate reaction by how many plausible models have it."
        yield "network", "switches", caption, network.figure(edges, switches)
    caption = "Each switch's summed weight over the plausible models."
    if several:
        yield (
            "weights",
            "switches",
            caption,
            _single(lambda a: switch_charts.weights(a, report), 7, tall),
        )
