"""Numbers and lists as they read in a sentence."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any


def printable(text: str) -> str:
    """Control characters could steer a terminal or break a row."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in text)


def count(number: int, estimated: bool = False) -> str:
    text = f"{number:,}" if number < 10**15 else f"{number:.3e}"
    return f"about {text}" if estimated else text


def plural(number: int, noun: str) -> str:
    return f"{count(number)} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def figure(value: float | None, digits: int = 5) -> str:
    return "" if value is None else f"{value:.{digits}g}"


def joined(items: Iterable[str], most: int = 8, word: str = "and") -> str:
    listed = list(items)
    if len(listed) > most + 1:
        listed[most:] = [f"{len(listed) - most} more"]
    return f"{', '.join(listed[:-1])} {word} {listed[-1]}" if len(listed) > 1 else "".join(listed)


def scenario_name(item: Mapping[str, Any]) -> str:
    """A condition, with what is set in it."""
    changes = ", ".join(f"{name} = {value:g}" for name, value in item["set"].items())
    condition = item["condition"] or "the experiment"
    return f"{condition} with {changes}" if changes else condition
