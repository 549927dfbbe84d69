"""Progress on stderr: a live panel on a terminal, plain lines anywhere else."""

import math
import sys
from types import TracebackType
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from boundsel.report.markup import printable
from boundsel.report.sections import count, duration

if TYPE_CHECKING:
    from boundsel import Progress

LOG_SECONDS = 10.0


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


class Display:
    def __init__(self) -> None:
        console = Console(stderr=True)
        interactive = console.is_terminal and not console.is_dumb_terminal
        self._live = (
            Live(console=console, auto_refresh=False, transient=True) if interactive else None
        )
        self._logged, self._value = -math.inf, None if interactive else math.inf

    def __enter__(self) -> "Display":
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        if self._live:
            self._live.stop()

    def update(self, progress: "Progress") -> None:
        facts = _facts(progress)
        if self._live:
            self._live.update(_panel(progress, facts), refresh=True)
        elif progress.value is not None and (
            progress.value < (self._value or math.inf) - 1e-3
            or progress.seconds > self._logged + max(LOG_SECONDS, self._logged / 10)
        ):
            self._logged, self._value = progress.seconds, progress.value
            say(", ".join(f"{name.lower()} {fact}" for name, fact in facts.items() if name != "On"))


def _facts(progress: "Progress") -> dict[str, str]:
    best = "none yet" if progress.value is None else f"{progress.criterion} {progress.value:.3f}"
    return {
        "Time": duration(progress.seconds),
        "Best": best,
        "On": "" if progress.best is None else ", ".join(progress.best) or "nothing",
        "Gap": "unknown" if progress.gap is None else f"{progress.gap:.3f}",
        "Fitted": count(progress.fitted),
        "Excluded": count(progress.excluded, progress.estimated),
        "Open": "few"
        if progress.estimated and not progress.open
        else count(progress.open, progress.estimated),
    }


def _panel(progress: "Progress", facts: dict[str, str]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for name, fact in facts.items():
        grid.add_row(name, Text(printable(fact)[:400]))
    orders = math.log(progress.space + 1)  # the open models shrink by orders of magnitude
    grid.add_row("", ProgressBar(orders, orders - math.log(progress.open + 1), width=40))
    return grid
