"""Progress on stderr: a live panel on a terminal, plain lines anywhere else."""

import math
import sys
import threading
import time
from types import TracebackType
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

import boundsel
from boundsel.report.text.phrases import count, duration, printable

if TYPE_CHECKING:
    from boundsel import FitProgress, Progress, StepProgress

LOG_SECONDS = 8.0
WIDTH = 40
BARS = "▁▂▃▄▅▆▇█"


class _Stderr:
    last_line = -math.inf  # its time


def say(message: str) -> None:
    _Stderr.last_line = time.monotonic()
    print(printable(message), file=sys.stderr, flush=True)


class Display:
    """A thread keeps it alive while nothing reports, as in the set-up or the final check."""

    def __init__(self, activity: str = "setting up") -> None:
        console = Console(stderr=True)
        interactive = console.is_terminal and not console.is_dumb_terminal
        self._live = (
            Live(console=console, auto_refresh=False, transient=True) if interactive else None
        )
        self._facts, self._share, self._value = {"At": activity}, 0.0, math.inf
        self._began = time.monotonic()  # of the set-up, and then of the search
        self._history: list[tuple[float, float, float]] = []  # seconds, best value, lower bound
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_alive, daemon=True)

    def __enter__(self) -> "Display":
        if self._live:
            self._live.start()
        _Stderr.last_line = time.monotonic()
        self._thread.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._ended.set()
        self._thread.join()
        if self._live:
            self._live.stop()

    def update(self, progress: "Progress | FitProgress | StepProgress") -> None:
        facts, value, share = _describe(progress)
        gap = getattr(progress, "gap", None)
        if self._live and gap is not None and value is not None:
            self._history.append((progress.seconds, value, value - gap))
            if len(self._history) > 4000:
                del self._history[1::2]
            facts |= _trends(self._history)
        self._facts, self._share = facts, share
        self._began = time.monotonic() - progress.seconds
        if self._live or (value is not None and value < self._value - 1e-3):
            self._value = self._value if value is None else value
            self._show()

    def _keep_alive(self) -> None:
        while not self._ended.wait(1):
            if self._live or time.monotonic() > _Stderr.last_line + LOG_SECONDS:
                self._show()

    def _show(self) -> None:
        facts = {"Time": duration(time.monotonic() - self._began)} | self._facts
        if self._live:
            self._live.update(_panel(facts, self._share), refresh=True)
        else:
            say(", ".join(f"{name.lower()} {fact}" for name, fact in facts.items() if name != "On"))


def _describe(
    progress: "Progress | FitProgress | StepProgress",
) -> tuple[dict[str, str], float | None, float]:
    """The facts to show, the value that is being lowered, and the share that is done."""
    facts: dict[str, str] = {}
    if isinstance(progress, boundsel.FitProgress):
        facts["Best"] = "none yet" if progress.nll is None else f"NLL {progress.nll:.4f}"
        facts |= {"Starts": count(progress.starts), "Hits": count(progress.hits)}
        return facts, progress.nll, progress.share
    if isinstance(progress, boundsel.StepProgress):
        facts |= {"At": progress.subject, "Done": f"{progress.done} of {progress.total}"}
        return (
            facts | {"Fitted": count(progress.fitted)},
            math.inf,
            progress.done / max(progress.total, 1),
        )
    few = not progress.open and progress.gap != 0
    facts |= {
        "Best": "none yet"
        if progress.value is None
        else f"{progress.criterion} {progress.value:.3f}",
        "On": "" if progress.best is None else ", ".join(progress.best) or "nothing",
        "Gap": "unknown" if progress.gap is None else f"{progress.gap:.3f}",
        "Fitted": count(progress.fitted),
        "Excluded": count(progress.excluded, progress.estimated),
        "Open": "few" if few else count(progress.open, progress.estimated),
        "Starts": count(progress.starts),
    }
    # The open models shrink by orders of magnitude.
    return facts, progress.value, 1 - math.log(progress.open + 1) / math.log(progress.space + 1)


def _trends(history: list[tuple[float, float, float]]) -> dict[str, str]:
    """The best value and the lower bound over time, on one scale."""
    points = [history[len(history) * i // WIDTH] for i in range(WIDTH - 1)] + history[-1:]
    low, high = min(point[2] for point in points), max(point[1] for point in points)

    def line(column: int) -> str:
        shares = ((point[column] - low) / (high - low or 1) for point in points)
        return (
            "".join(BARS[round(share * (len(BARS) - 1))] for share in shares)
            + f" {history[-1][column]:.3f}"
        )

    return {"Best value": line(1), "Lower bound": line(2)}


def _panel(facts: dict[str, str], share: float) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for name, fact in facts.items():
        grid.add_row(name, Text(printable(fact)[:400]))
    grid.add_row("", ProgressBar(1, share, width=WIDTH))
    return grid
