"""The journal: one checksummed line of JSON per record, only ever appended to.

A record counts once its line is whole. A torn tail is ignored by readers and cut by the next
writer, so a kill at any moment loses at most the record being written.
"""

import json
import math
import os
import time
import zlib
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any

from boundsel.fitting.records import Ending, Fit, Key, Origin, Outcome

Record = dict[str, Any]
SYNC_SECONDS = 5.0
_PLAIN = ("point", "confirmed", "evaluations", "note", "purpose")
_TIMES = ("cpu_seconds", "simulation_seconds")


@dataclass(frozen=True)
class Contents:
    records: list[Record]
    length: int  # in bytes, up to the end of the last good record
    damaged: int  # unreadable lines before that


def read(path: Path) -> Contents:
    records, length, position, damaged, pending = [], 0, 0, 0, 0
    with path.open("rb") as file:
        for line in file:
            position += len(line)
            if line.endswith(b"\n") and line[:9] == b"%08x " % zlib.crc32(line[9:-1]):
                records.append(json.loads(line[9:]))
                length, damaged, pending = position, damaged + pending, 0
            else:
                pending += 1
    return Contents(records, length, damaged)


def encode(record: Record) -> bytes:
    text = json.dumps(record, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


class Writer:
    def __init__(self, path: Path, length: int) -> None:
        self._file = path.open("ab", buffering=0)
        self._length, self._synced, self._torn = length, time.monotonic(), True

    def append(self, record: Record) -> None:
        if self._torn:
            self._file.truncate(self._length)
        line, self._torn = encode(record), True
        rest = memoryview(line)
        while rest:
            rest = rest[self._file.write(rest) :]
        self._length, self._torn = self._length + len(line), False
        if (
            record["type"] not in ("fit", "replicate")
            or time.monotonic() - self._synced > SYNC_SECONDS
        ):
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()


def fit_to_record(fit: Fit) -> Record:
    hops = [ending.hops for ending in fit.endings]
    return {
        "type": "fit",
        "mask": f"{fit.key.mask:x}",
        "hull": fit.key.relaxed,
        "outcome": fit.outcome.value,
        "nll": finite(fit.nll),
        "converged": fit.converged,
        "origins": "".join(ending.origin for ending in fit.endings),
        "numbers": [ending.number for ending in fit.endings],
        "values": [finite(round(ending.nll, 4)) for ending in fit.endings],
        **({"hops": hops} if any(hops) else {}),
        **{name: getattr(fit, name) for name in _PLAIN},
        **{name: round(getattr(fit, name), 6) for name in _TIMES},
    }


def record_to_fit(record: Record) -> Fit:
    """Version 1 does not say where its starts came from, so none counts as independent."""
    values = [math.inf if value is None else value for value in record["values"]]
    if "origins" in record:
        hops = record.get("hops", repeat(0))
        endings = map(Ending, map(Origin, record["origins"]), record["numbers"], values, hops)
    else:
        values = (values + [math.inf] * record["starts"])[: record["starts"]]
        endings = map(Ending, repeat(Origin.WARM), repeat(1), values)
    return Fit(
        Key(int(record["mask"], 16), record["hull"]),
        Outcome(record["outcome"]),
        math.inf if record["nll"] is None else record["nll"],
        endings=tuple(endings),
        converged=bool(record.get("converged", record["confirmed"] and record.get("hits"))),
        **{name: record[name] for name in _PLAIN + _TIMES},
    )


def finite(value: float) -> float | None:
    """JSON has no infinities."""
    return value if math.isfinite(value) else None
