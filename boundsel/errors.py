"""The failures boundsel expects. Anything else that is raised is a bug."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

MAX_FAULTS_SHOWN = 25
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # a terminal would act on these


class BoundselError(Exception):
    """The root of boundsel's exceptions."""


class InputError(BoundselError):
    """The user's input cannot be used. Each fault names the place, the value and the fix."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        hidden = len(self.faults) - MAX_FAULTS_SHOWN
        more = [f"... and {hidden} more faults."] if hidden > 0 else []
        text = "\n".join([*self.faults[:MAX_FAULTS_SHOWN], *more])
        return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


class StorageError(BoundselError):
    """The run directory could not be written. What it already holds can be resumed."""


class HostFault(InputError):
    """This machine lacks something that another may have."""


class Unavailable(InputError):
    """One of the simulators cannot take this problem. The message says why."""


class BuildFailed(Unavailable):
    """A compiler failed, which it may not do the next time."""


class Faults:
    """Collects input faults and warnings, so that one pass reports them all."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self.warnings: list[str] = []
        self.sources: dict[str, str] = {}  # each file that was read, with its SHA-256

    def add(self, message: str) -> None:
        if message not in self.faults[:1000]:
            self.faults.append(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep the faults that the block raises and carry on after it."""
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                self.add(fault)

    def raise_any(self) -> None:
        if self.faults:
            raise InputError(*self.faults)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest known word, or listing the choices."""
    names = {name.lower(): name for name in known if name}
    if near := difflib.get_close_matches(word.lower()[:200], names, n=1, cutoff=0.5):
        return f"Did you mean '{names[near[0]]}'?"
    return f"Choose from: {listing(names.values(), 12)}." if names else ""


def listing(names: Iterable[object], most: int = 6) -> str:
    """The first few names, joined by commas."""
    items = [str(name) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def choose(word: str, known: Iterable[str], what: str) -> str:
    """The known spelling of `word`, ignoring case and the difference between '-' and '_'."""
    names = list(known)
    for name in names:
        if name.lower().replace("_", "-") == word.strip().lower().replace("_", "-"):
            return name
    raise InputError(f"{what} '{word}' is unknown. {suggest(word, names)}".strip())
