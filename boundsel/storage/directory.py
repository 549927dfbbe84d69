"""The run directory: self-contained, movable, and written by one process at a time.

`run.json` is written last and renamed into place, so a directory either is a run or holds nothing
of value. The journal is the source of truth; everything else can be derived from it.
"""

import hashlib
import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from boundsel.errors import InputError, StorageError
from boundsel.fitting.records import Fit
from boundsel.problem.record import (
    Details,
    Problem,
    settings_from_json,
    space_from_json,
    space_to_json,
)
from boundsel.problem.settings import Settings
from boundsel.search.bounds.certificate import Certificate
from boundsel.search.bounds.fit_table import FitTable
from boundsel.space.counting import Census
from boundsel.space.model_space import Space
from boundsel.storage import bitmask, journal
from boundsel.storage.journal import Record

FORMAT_VERSION = 3
HEADER = "run.json"
JOURNAL = "journal"
BITMASK = "exclusions.bitmask"
INPUTS = "inputs"
LOCK = "run.lock"


@contextmanager
def storing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not (path / HEADER).exists():
            raise InputError(
                f"{path}: cannot create the run directory ({error.strerror}). "
                "Free some space, or choose another place with --out."
            ) from None
        raise StorageError(
            f"{path}: cannot write ({error.strerror}). Every finished fit up to here is stored. "
            f"Free some space or fix the permissions, then run `boundsel resume {path}`."
        ) from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The operating system releases the lock when its process dies, so none is ever stale."""
    lock = FileLock(path / LOCK, timeout=0)
    with storing(path):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{path} is in use by another boundsel process. Wait for it or stop it; "
                "`boundsel report` works meanwhile."
            ) from None
    try:
        yield
    finally:
        lock.release()


def require_vacant(path: Path) -> None:
    if (path / HEADER).exists():
        raise InputError(
            f"{path} already holds a run. Continue it with `boundsel resume {path}`, "
            "or choose another directory with --out."
        )
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give --out a new or empty directory.")
    with storing(path):
        names = {child.name for child in path.iterdir()} if path.exists() else set()
    begun = JOURNAL in names and not (path / JOURNAL).stat().st_size  # killed while being created
    leftovers = {JOURNAL, INPUTS, *(n for n in names if n.startswith(HEADER))} if begun else set()
    if names - leftovers - {LOCK}:
        raise InputError(f"{path} holds other files. Give --out a new or empty directory.")


def require_run(path: Path) -> None:
    if not (path / HEADER).is_file():
        raise InputError(
            f"{path}: no run here. Name the directory that `boundsel run` wrote, or start a run."
        )


def create(path: Path, problem: Problem, settings: Settings) -> None:
    with storing(path):
        (path / JOURNAL).touch()
        for name, text in problem.files.items():
            (path / INPUTS / name).parent.mkdir(parents=True, exist_ok=True)
            replace_file(path / INPUTS / name, text.encode())
        header = {
            "format_version": FORMAT_VERSION,
            "name": problem.name,
            "kind": problem.kind,
            "space": space_to_json(problem.space),
            "options": problem.details.to_json(),
            "inputs": {name: _sha256(text.encode()) for name, text in problem.files.items()},
            "sources": {
                os.path.relpath(name, path.resolve()): digest
                for name, digest in problem.sources.items()
            },
            "settings": asdict(settings),
            "warnings": [_portable(warning) for warning in problem.warnings],
        }
        replace_file(path / HEADER, json.dumps(header, indent=1).encode())


def discard(path: Path) -> None:
    """Undo `create` for a run that could not start."""
    shutil.rmtree(path / INPUTS, ignore_errors=True)
    for name in (HEADER, JOURNAL, LOCK):
        (path / name).unlink(missing_ok=True)


def replace_file(path: Path, content: bytes) -> None:
    scratch = path.with_name(f"{path.name}.{os.getpid()}.new")
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _portable(warning: str) -> str:
    """A warning starts with a path, of which a report that is passed on should show the name."""
    place, _, rest = warning.partition(": ")
    return f"{Path(place).name}: {rest}" if rest else warning


def replayed(
    problem: Problem, criterion: str, delta: float, ceiling: float, fits: Iterable[Fit]
) -> FitTable:
    table = FitTable(problem.criterion(criterion), delta, problem.abilities.closed_form, ceiling)
    table.replay(fits)
    return table


class StoredRun:
    """A snapshot of a run directory. Reading needs no lock."""

    def __init__(self, path: Path) -> None:
        require_run(path)
        self.path = path
        try:
            self._header: dict[str, Any] = json.loads((path / HEADER).read_bytes())
            if self._header["format_version"] not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{path}: the run has format version {self._header['format_version']}; this "
                    f"boundsel reads up to version {FORMAT_VERSION}. Upgrade boundsel."
                )
            name, kind, options = (self._header[key] for key in ("name", "kind", "options"))
            space, warnings = space_from_json(self._header["space"]), self._header["warnings"]
            self.problem = Problem(
                name, kind, space, details=Details(**options), warnings=tuple(warnings)
            )
            self.journal = journal.read(path / JOURNAL)
            stated = self.last("settings") or self._header
            self.settings = settings_from_json(stated["settings"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path}: the run is damaged ({error}). Restore {HEADER} and {JOURNAL} from a "
                "copy, or start a new run."
            ) from None

    def records(self, kind: str) -> list[Record]:
        return [record for record in self.journal.records if record["type"] == kind]

    def last(self, kind: str) -> Record | None:
        return next((r for r in reversed(self.journal.records) if r["type"] == kind), None)

    def since(self, kind: str) -> list[Record]:
        """The last record of a kind and all that follow it."""
        records = self.journal.records
        first = next((i for i in reversed(range(len(records))) if records[i]["type"] == kind), None)
        return [] if first is None else records[first:]

    @property
    def format_version(self) -> int:
        return int(self._header["format_version"])

    def upgrade(self, problem: Problem) -> None:
        """Before anything of today's format is appended."""
        self._header |= {"format_version": FORMAT_VERSION, "options": problem.details.to_json()}
        self._header["space"] = space_to_json(problem.space)
        self.problem = replace(self.problem, space=problem.space, details=problem.details)
        with storing(self.path):
            replace_file(self.path / HEADER, json.dumps(self._header, indent=1).encode())

    def valid_fits(self) -> list[Record]:
        """The fit records, less those that were discarded or could not be reproduced."""
        retracted, kept = set(), []
        tier = max((record.get("tier", 0) for record in self.journal.records), default=0)
        for record in reversed(self.journal.records):
            if record["type"] == "discard":
                break
            if record.get("tier", tier) < tier:  # version 1 marks discarded fits this way
                continue
            if record["type"] == "retraction":
                retracted.add((record["mask"], record["hull"]))
            elif record["type"] == "fit" and (record["mask"], record["hull"]) not in retracted:
                kept.append(record)
        return kept[::-1]

    @property
    def status(self) -> str:
        """A verdict stands only as the journal's last word on all of its fits."""
        aside = ("support", "profile", "bootstrap", "replicate")  # these change no fit
        last = next(
            (r for r in reversed(self.journal.records) if r["type"] not in aside), {"type": ""}
        )
        whole = last["type"] == "end" and last["fits"] == len(self.records("fit"))
        return str(last["status"]) if whole else "stopped"

    @cached_property
    def census(self) -> Census:
        return Census(self.problem.space)

    def table(self) -> FitTable:
        table = self.table_of(self.problem.space, self.settings.delta)
        table.certificate = self.certificate(self.settings.criterion)
        table.set_reserve(self.reserve)
        return table

    @property
    def reserve(self) -> float:
        """That of the last proof, if the run has ended with one."""
        return (self.last("end") or {}).get("reserve", 0.0) if self.status == "optimal" else 0.0

    def certificate(self, criterion: str) -> Certificate | None:
        """The grounds of the lower bound, if the last ones stored are for this criterion."""
        record, *later = self.since("certificate") or [{}]
        stands = record.get("criterion") == criterion and all(r["type"] != "discard" for r in later)
        return Certificate.from_json(record) if stands else None

    def table_of(self, space: Space, delta: float, ceiling: float = math.inf) -> FitTable:
        fits = map(journal.record_to_fit, self.valid_fits())
        return replayed(
            replace(self.problem, space=space), self.settings.criterion, delta, ceiling, fits
        )

    def whole_problem(self) -> Problem:
        """The problem with its input files, which must be as they were stored."""
        files = {}
        for name, digest in self._header["inputs"].items():
            path, content = self.path / INPUTS / name, b""
            with suppress(OSError):
                content = path.read_bytes()
            if _sha256(content) != digest:
                raise InputError(
                    f"{path} is missing or was changed, so the stored fits no longer belong to it. "
                    "Restore it, or start a new run with the changed problem."
                )
            files[name] = content.decode()
        return replace(self.problem, files=files)

    def changed_sources(self) -> list[str]:
        """The user's files that are still where they were, but no longer what the run read."""
        changed = []
        for name, digest in self._header.get("sources", {}).items():
            with suppress(OSError):
                path = Path(os.path.normpath(self.path.resolve() / name))
                if path.is_file() and _sha256(path.read_bytes()) != digest:
                    changed.append(os.path.relpath(path))
        return changed

    def stored_bounds(self) -> list[tuple[int, float]] | None:
        """The bitmask file's records, or None if it is missing or damaged."""
        try:
            return bitmask.decode((self.path / BITMASK).read_bytes(), self.problem.space.n_bits)
        except OSError:
            return None

    def write_bounds(self, table: FitTable) -> None:
        bounds = ((entry.cover, entry.nll) for entry in table.bounds())
        with storing(self.path):
            replace_file(self.path / BITMASK, bitmask.encode(table.space.n_bits, bounds))


class Recorder:
    """Appends to a locked run's journal."""

    def __init__(self, run: StoredRun) -> None:
        self._path = run.path
        self.fits = len(run.records("fit"))
        self._records = run.journal.records
        with storing(run.path):
            self._writer = journal.Writer(run.path / JOURNAL, run.journal.length)

    def append(self, record: Record) -> None:
        with storing(self._path):
            self._writer.append(record)
        if record["type"] == "fit":
            self.fits += 1
        if record["type"] in ("details", "profile", "discard"):  # later steps look them up
            self._records.append(record)

    def end(self, status: str, reserve: float) -> None:
        self.append({"type": "end", "status": status, "fits": self.fits, "reserve": reserve})

    def close(self) -> None:
        self._writer.close()
