"""`exclusions.bitmask`: each bound's cover and fit, from which the excluded sizes follow."""

import struct
import zlib
from collections.abc import Iterable

MAGIC, VERSION = b"BOUNDSEL", 1
_HEADER = struct.Struct("<8sHHQ")  # magic, version, bits per cover, records


def encode(n_bits: int, bounds: Iterable[tuple[int, float]]) -> bytes:
    records = [
        cover.to_bytes(_width(n_bits), "little") + struct.pack("<d", nll) for cover, nll in bounds
    ]
    header = _HEADER.pack(MAGIC, VERSION, n_bits, len(records))
    return b"".join(part + struct.pack("<I", zlib.crc32(part)) for part in [header, *records])


def decode(raw: bytes, n_bits: int) -> list[tuple[int, float]] | None:
    """None if anything is damaged."""
    width, start = _width(n_bits), _HEADER.size + 4
    bounds = [
        (
            int.from_bytes(raw[at : at + width], "little"),
            struct.unpack_from("<d", raw, at + width)[0],
        )
        for at in range(start, len(raw) - width - 11, width + 12)
    ]
    return bounds if encode(n_bits, bounds) == raw else None


def _width(n_bits: int) -> int:
    return (n_bits + 7) // 8
