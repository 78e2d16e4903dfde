"""The days of a pooled sample, such as the first hour of each. No lag, word or run may reach from one to the next."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats, Ints


class Days:
    """How many returns each day has, in order. A sample that is not pooled is one long day."""

    def __init__(self, lengths: ArrayLike) -> None:
        self._lengths = np.asarray(lengths, np.int64)
        self.count = len(self._lengths)
        # For each return: its day, its place in the sample, and how many come before it in that day.
        self.numbers = np.repeat(np.arange(self.count, dtype=np.int32), self._lengths)
        self.positions = np.arange(len(self.numbers), dtype=np.int32)
        self.depths = self.positions - (self._lengths.cumsum() - self._lengths)[self.numbers]
        self._firsts: dict[tuple[int, int], Ints] = {}
        self._scales: dict[int, Floats] = {}

    def firsts(self, length: int, stride: int = 1) -> Ints:
        """Find where each stretch of `length` returns within a day begins, at every `stride` from the day's start."""
        if (length, stride) not in self._firsts:
            found = np.flatnonzero((self.depths + length <= self._lengths[self.numbers]) & (self.depths % stride == 0))
            self._firsts[length, stride] = found.astype(np.uint32)
        return self._firsts[length, stride]

    def pairs(self, lags: int) -> Ints:
        """Count the pairs of returns within a day at each lag from 0 to `lags`."""
        return np.asarray(np.maximum(self._lengths[:, None] - np.arange(lags + 1), 0).sum(axis=0))

    def scales(self, lags: int) -> Floats:
        """Give the factors that make up, at each lag from 0, for the pairs that are lost between days."""
        if lags not in self._scales:
            self._scales[lags] = np.maximum(len(self.numbers) - np.arange(lags + 1), 1) / self.pairs(lags).clip(1)
        return self._scales[lags]

    def apart(self, x: Floats, gap: int) -> Floats:
        """Put `gap` zeros between the days of each row, so that products at up to that lag stay within a day."""
        if self.count == 1:
            return x
        spaced = np.zeros((len(x), x.shape[1] + gap * (self.count - 1)))
        spaced[:, np.arange(x.shape[1]) + gap * self.numbers] = x
        return spaced


@lru_cache(maxsize=16)
def one_day(n: int) -> Days:
    return Days([n])
