"""The one place where users' bytes become text, and their numbers become floats."""

import codecs
import hashlib
import re
from pathlib import Path

from boundsel.errors import Faults, InputError, suggest

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?\.?inf(inity)?", re.I | re.A)
COMMA_NUMBER = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.I | re.A)
GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+({decimal}\d*)?", re.A)
    for mark, group, decimal in ((",", ",", r"\."), (".", r"\.", ","), (" ", "[ '’]", "[.,]"))
}
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "}
)


def read_text(path: Path, faults: Faults, limit: int | None = None) -> str:
    """A file's text with Unix line ends, whatever Windows or a spreadsheet did to it."""
    try:
        if limit is not None and path.is_file() and path.stat().st_size > limit:
            raise InputError(f"{path}: the file is larger than the limit of {limit // 10**6} MB.")
        raw = path.read_bytes()
    except FileNotFoundError:
        near = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, near)
        raise InputError(
            f"{path}: no such file. {hint if hint.startswith('Did') else 'Check the path.'}"
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Give a readable file.") from None
    faults.sources[str(path.resolve())] = hashlib.sha256(raw).hexdigest()
    text = _decode(raw, path, faults).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text or raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: not a text file. Save a workbook as CSV or tab-separated text.")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _decode(raw: bytes, path: Path, faults: Faults) -> str:
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path}: byte {error.start} is not valid {encoding}. Save the file as UTF-8."
            ) from None
        line = raw.count(b"\n", 0, error.start) + 1
        faults.warn(
            f"{path}, line {line}: not UTF-8, so read as Windows-1252. "
            "If names look wrong, save the file as UTF-8."
        )
        return raw.decode("cp1252", errors="replace")


def tidy(cell: str) -> str:
    """A cell with typographic minus signs and spaces made plain."""
    return cell if cell.isascii() else cell.translate(_SPELLINGS)


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The number in a cell, or None. `decimal` is the file's decimal mark, "?" if unknown.

    Raises `ValueError` where a mark could be a decimal mark or a thousands separator.
    """
    cell = tidy(cell).strip()
    if GROUPED[" "].fullmatch(cell):
        return float(re.sub("[ '’]", "", cell).replace(",", "."))
    for mark, other in (",.", ".,"):
        if GROUPED[mark].fullmatch(cell):
            if other in cell or cell.count(mark) > 1:
                return float(cell.replace(mark, "").replace(",", "."))
            if decimal != mark and (mark == "," or decimal == ","):
                plain, fraction = cell.replace(mark, ""), cell.replace(",", ".")
                raise ValueError(
                    f"'{cell}' could mean {plain} or {fraction}. "
                    "Use one decimal mark throughout, and no thousands separators."
                )
    if NUMBER.fullmatch(cell):
        return float(cell.lower().replace(".inf", "inf"))
    return float(cell.replace(",", ".")) if COMMA_NUMBER.fullmatch(cell) else None
