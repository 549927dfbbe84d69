"""Two indexes over bitmasks: one of all fits, and one of the bounds."""

from collections.abc import Sequence

import numpy as np

from boundsel.space import Space, bits


def unpack(masks: Sequence[int], n_bits: int) -> np.ndarray:
    """Masks as the rows of a 0/1 matrix."""
    width = (n_bits + 7) // 8
    raw = np.frombuffer(b"".join(mask.to_bytes(width, "little") for mask in masks), np.uint8)
    return np.unpackbits(raw.reshape(len(masks), width), axis=1, count=n_bits, bitorder="little")


class FitIndex:
    """The masks and NLLs of all fits as arrays, for nesting queries over all at once."""

    def __init__(self, n_bits: int) -> None:
        self._n_bits, self._width, self._count = n_bits, (n_bits + 63) // 64, 0
        self._masks: np.ndarray = np.zeros((64, self._width), np.uint64)
        self._covers: np.ndarray = self._masks.copy()
        self._nll: np.ndarray = np.zeros(64)

    @property
    def nll(self) -> np.ndarray:
        return self._nll[: self._count]

    def append(self, mask: int, cover: int) -> None:
        if self._count == len(self._nll):
            self._masks, self._covers, self._nll = (
                np.concatenate([array, array]) for array in (self._masks, self._covers, self._nll)
            )
        row, self._count = self._count, self._count + 1
        self._masks[row], self._covers[row] = self._words(mask), self._words(cover)
        self._nll[row] = np.inf

    def within(self, cover: int) -> np.ndarray:
        """Which fits are nested in a cover."""
        return ~(self._masks[: self._count] & ~self._words(cover)).any(axis=1)

    def around(self, mask: int) -> np.ndarray:
        """Which fits a model is nested in."""
        return ~(~self._covers[: self._count] & self._words(mask)).any(axis=1)

    def beyond(self, cover: int) -> np.ndarray:
        """For each fit, how many of its bits lie outside a cover."""
        return np.bitwise_count(self._masks[: self._count] & ~self._words(cover)).sum(axis=1)

    def matrix(self, rows: np.ndarray) -> np.ndarray:
        raw = self._masks[: self._count][rows].astype("<u8").view(np.uint8)
        return np.unpackbits(raw, axis=1, count=self._n_bits, bitorder="little")

    def _words(self, mask: int) -> np.ndarray:
        return np.frombuffer(mask.to_bytes(8 * self._width, "little"), "<u8")


class CoverIndex:
    """Which bounds exclude a model, as the intersection of one bitset per bit and one per size."""

    def __init__(self, space: Space, bounds: Sequence[tuple[int, int]]) -> None:
        """Each bound is its cover and the first size that it excludes."""
        self._space, self._count = space, len(bounds)
        firsts = np.array([first for _, first in bounds], dtype=int)
        covers = unpack([cover for cover, _ in bounds], space.n_bits)
        self.holding = [_bitset(column) for column in covers.T]
        self._reaching = [_bitset(firsts <= size) for size in range(space.max_size + 1)]

    def add(self, cover: int, first: int) -> None:
        flag, self._count = 1 << self._count, self._count + 1
        for bit in bits(cover):
            self.holding[bit] |= flag
        for size in range(first, len(self._reaching)):
            self._reaching[size] |= flag

    def excluding(self, mask: int, size: int | None = None) -> int:
        """The bitset of the bounds that exclude a model."""
        alive = self._reaching[self._space.size(mask) if size is None else size]
        while mask and alive:
            low = mask & -mask
            alive &= self.holding[low.bit_length() - 1]
            mask ^= low
        return alive


def _bitset(flags: np.ndarray) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
