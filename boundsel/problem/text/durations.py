"""Lengths of time as people type them."""

import re

from boundsel.errors import InputError

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def seconds(text: str, flag: str) -> float:
    """90, 90s, 1h30m or 1:30:00."""
    plain = text.lower().replace(" ", "")
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", plain):
        return float(int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3]))
    part = r"(\d+\.?\d*|\.\d+)(min|[smhd])"
    plain += "s" if re.fullmatch(r"[\d.]+", plain) else ""
    if not re.fullmatch(f"({part})+", plain):
        raise InputError(f"{flag} is '{text}'; write a time such as 90s, 30m, 2h or 1h30m.")
    return sum(float(number) * _UNITS[unit] for number, unit in re.findall(part, plain))
