"""Two indexes over bitmasks: one of all fits, and one of the bounds."""

from collections.abc import Sequence

import numpy as np

from boundsel.space.model_space import Space, bits


def unpack(masks: Sequence[int], n_bits: int) -> np.ndarray:
    """Masks as the rows of a 0/1 matrix."""
    if n_bits <= 64:
        return unpack_words(np.array(masks, np.uint64)[:, None], n_bits)
    width = (n_bits + 63) // 64 * 8
    raw = b"".join(mask.to_bytes(width, "little") for mask in masks)
    return unpack_words(np.frombuffer(raw, "<u8").reshape(-1, width // 8), n_bits)


def unpack_words(words: np.ndarray, n_bits: int) -> np.ndarray:
    """The same for masks that are rows of 64-bit words."""
    raw = np.ascontiguousarray(words, "<u8").view(np.uint8)
    return np.unpackbits(raw, axis=1, count=n_bits, bitorder="little")


def pack(rows: np.ndarray) -> list[int]:
    """The inverse of `unpack`."""
    padded = np.zeros((len(rows), (rows.shape[1] + 63) // 64 * 64), np.uint8)
    padded[:, : rows.shape[1]] = rows
    masks, *higher = np.packbits(padded, axis=1, bitorder="little").view("<u8").T.tolist()
    for position, words in enumerate(higher, 1):
        masks = [mask | word << 64 * position for mask, word in zip(masks, words, strict=True)]
    return list(masks)


class FitIndex:
    """The masks and NLLs of all fits as arrays, for nesting queries over all at once."""

    def __init__(self, n_bits: int) -> None:
        self._width, self._count = (n_bits + 63) // 64 or 1, 0
        self._masks: np.ndarray = np.zeros((self._width, 64), np.uint64)  # a row for each word
        self._gaps: np.ndarray = self._masks.copy()  # the bits outside each cover
        self._nll: np.ndarray = np.zeros(64)

    @property
    def nll(self) -> np.ndarray:
        return self._nll[: self._count]

    def append(self, mask: int, cover: int) -> None:
        if self._count == len(self._nll):
            self._masks, self._gaps, self._nll = (
                np.hstack([array, array]) for array in (self._masks, self._gaps, self._nll)
            )
        row, self._count = self._count, self._count + 1
        self._masks[:, row], self._gaps[:, row] = self._words(mask), self._words(~cover)
        self._nll[row] = np.inf

    def within(self, cover: int) -> np.ndarray:
        """The rows of the fits that are nested in a cover."""
        return self._disjoint(self._masks, ~cover)

    def around(self, mask: int) -> np.ndarray:
        """The rows of the fits that a model is nested in."""
        return self._disjoint(self._gaps, mask)

    def beyond(self, cover: int) -> np.ndarray:
        """For each fit, how many of its bits lie outside a cover."""
        outside = np.array(self._words(~cover), np.uint64)[:, None]
        return np.bitwise_count(self._masks[:, : self._count] & outside).sum(axis=0)

    def below(self, nll: float) -> np.ndarray:
        """The masks of the fits below an NLL, for `unpack_words`."""
        return self._masks.take((self.nll < nll).nonzero()[0], axis=1).T

    def _disjoint(self, table: np.ndarray, mask: int) -> np.ndarray:
        first, *others = self._words(mask)
        shared = table[0, : self._count] & first
        for row, word in enumerate(others, 1):
            shared |= table[row, : self._count] & word
        return np.asarray((shared == 0).nonzero()[0])

    def _words(self, mask: int) -> list[int]:
        return [mask >> 64 * word & (1 << 64) - 1 for word in range(self._width)]


class CoverIndex:
    """Which bounds exclude a model, as the intersection of one bitset per bit and one per size."""

    def __init__(self, space: Space, bounds: Sequence[tuple[int, int]]) -> None:
        """Each bound is its cover and the first size that it excludes."""
        self._space, self._bounds = space, list(bounds)
        self._covers: dict[int, list[int]] = {}
        firsts = np.array([first for _, first in bounds], dtype=int)
        covers = unpack([cover for cover, _ in bounds], space.n_bits)
        self.holding = [_bitset(column) for column in covers.T]
        self._reaching = [_bitset(firsts <= size) for size in range(space.max_size + 1)]

    def add(self, cover: int, first: int) -> None:
        flag = 1 << len(self._bounds)
        for bit in bits(cover):
            self.holding[bit] |= flag
        for size in range(first, len(self._reaching)):
            self._reaching[size] |= flag
        self._bounds.append((cover, first))
        for size, covers in self._covers.items():
            covers += [cover] if first <= size else []

    def reaching(self, size: int) -> list[int]:
        """The covers of the bounds that exclude a size."""
        if size not in self._covers:
            self._covers[size] = [cover for cover, first in self._bounds if first <= size]
        return self._covers[size]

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
