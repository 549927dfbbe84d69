"""Which measurements share a panel of the fit plot, and what its x axis is.

PEtab's visualization table decides where it speaks. Otherwise each observable gets a panel: of time
courses; of a dose-response, if its conditions differ in a number; or else of levels by condition.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from boundsel.report.data.summary import Json

T = TypeVar("T")
MOST_LINES, MOST_LEVELS = 6, 12  # in one panel
DECADES = 100  # data that span this factor get a log axis
TIME, LEVELS, SCATTER = "time", "(levels)", "(scatter)"  # what else x can be than a setting
_COLUMNS = ("time", "observed", "predicted", "noise")


@dataclass
class Panel:
    title: str
    x: str
    lines: dict[str, list[Json]]  # series by label
    x_label: str = ""
    y_label: str = ""
    log_x: bool | None = None  # None leaves it to the values
    log_y: bool = field(default=False)


def panels_of(series: list[Json], visualization: list[Json]) -> list[Panel]:
    if "time" not in series[0]:
        return [Panel(item["observable"], SCATTER, {"": [item]}) for item in series]
    parts = [part for item in series for part in _parts(item)]
    panels = [
        p
        for rows in _grouped(visualization, lambda row: row["plotId"])
        for p in _stated(rows, parts)
    ]
    shown = {id(item) for panel in panels for items in panel.lines.values() for item in items}
    loose: list[Json] = []
    for items in _grouped(
        (p for p in parts if id(p) not in shown), lambda item: item["observable"]
    ):
        name, single = items[0]["observable"], [item for item in items if not _is_course(item)]
        if courses := [item for item in items if _is_course(item)]:
            panels.append(Panel(name, TIME, _labelled(courses)))
        for setting, group in _doses(single):
            panels.append(Panel(name, setting, _labelled(group, setting)))
            single = [item for item in single if all(item is not other for other in group)]
        if len(single) > 1:
            panels.append(Panel(name, LEVELS, _labelled(single)))
        loose += single if len(single) == 1 else []
    for items in _grouped(loose, lambda item: (item["condition"], item["time"][0], item["log"])):
        title = ", ".join(filter(None, [items[0]["condition"], _when(items[0])]))
        panels.append(Panel(title, LEVELS, {item["observable"]: [item] for item in items}))
    return [piece for panel in panels for piece in _pieces(panel)]


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _parts(item: Json) -> Iterator[Json]:
    """A steady state is set apart from the times before it."""
    for rows in _grouped(range(len(item["time"])), lambda row: item["time"][row] is None):
        yield item | {key: [item[key][row] for row in rows] for key in _COLUMNS if key in item}


def _is_course(item: Json) -> bool:
    return len(set(item["time"])) > 1


def _when(item: Json) -> str:
    return "steady state" if item["time"][0] is None else f"time {item['time'][0]:g}"


def _others(item: Json, setting: str) -> str:
    return ", ".join(
        f"{name} {value:g}" for name, value in item["settings"].items() if name != setting
    )


def _doses(items: list[Json]) -> Iterator[tuple[str, list[Json]]]:
    """Groups whose conditions differ in one number only, which takes three values or more."""
    for setting in dict.fromkeys(name for item in items for name in item.get("settings", {})):
        having = (item for item in items if setting in item["settings"])
        groups = _grouped(having, lambda i, s=setting: (i["time"][0], i["variant"], _others(i, s)))  # type: ignore[misc]
        if found := [
            i for g in groups if len({item["settings"][setting] for item in g}) > 2 for i in g
        ]:
            yield setting, found
            items = [item for item in items if all(item is not other for other in found)]


def _labelled(items: list[Json], setting: str | None = None) -> dict[str, list[Json]]:
    """Each label names what differs between the lines."""
    aspects: list[Callable[[Json], str]] = [
        lambda item: item["observable"],
        lambda item: "" if _is_course(item) else _when(item),
        lambda item: _others(item, setting) if setting else item["condition"],
        lambda item: item.get("variant", ""),
    ]
    telling: list[Callable[[Json], str]] = []
    for aspect in aspects:
        if any(
            len(set(map(aspect, g))) > 1
            for g in _grouped(items, lambda i: tuple(a(i) for a in telling))
        ):
            telling.append(aspect)
    groups = _grouped(items, lambda item: ", ".join(aspect(item) for aspect in telling))
    return {", ".join(aspect(group[0]) for aspect in telling): group for group in groups}


def _stated(rows: list[Json], parts: list[Json]) -> Iterator[Panel]:
    first, lines = rows[0], dict[str, list[Json]]()
    x = first.get("xValues") or TIME
    for row in rows:
        wanted = {"dataset": row.get("datasetId"), "observable": row.get("yValues")}
        items = [
            p for p in parts if all(p.get(key) == value for key, value in wanted.items() if value)
        ]
        items = [
            p
            for p in items
            if (p["time"][0] is not None if x == TIME else x in p["settings"] and not _is_course(p))
        ]
        for label, group in _labelled(items, None if x == TIME else x).items():
            entry = row.get("legendEntry") or (row.get("datasetId", "") if len(rows) > 1 else "")
            lines.setdefault(", ".join(filter(None, [entry, label])), []).extend(group)
    if lines:
        title = first.get("plotName") or first.get("yValues") or first["plotId"]
        log_x, log_y = (first.get(key, "").startswith("log") for key in ("xScale", "yScale"))
        yield Panel(title, x, lines, first.get("xLabel", ""), first.get("yLabel", ""), log_x, log_y)


def _pieces(panel: Panel) -> Iterator[Panel]:
    labels, most = list(panel.lines), MOST_LEVELS if panel.x == LEVELS else MOST_LINES
    count = -(-len(labels) // most)
    for piece in range(count):
        lines = {
            n: panel.lines[n]
            for n in labels[len(labels) * piece // count : len(labels) * (piece + 1) // count]
        }
        log = panel.log_y or all(item["log"] for items in lines.values() for item in items)
        values = [y for items in lines.values() for item in items for y in item["observed"]]
        log = log or 0 < DECADES * min(values) < max(values)
        title = panel.title + (f" ({piece + 1}/{count})" if count > 1 else "")
        yield Panel(title, panel.x, lines, panel.x_label, panel.y_label, panel.log_x, log)
