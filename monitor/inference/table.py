"""Tabulates a null distribution's upper tail, and looks p-values up in it."""

import math
import sys
from typing import Self

import msgspec
import numpy as np

from monitor.core.arrays import Floats
from monitor.jit.compiled import step

SMALLEST_PVALUE = sys.float_info.min

ROUNDING = 1e-9  # a discrete statistic must meet its own value in the table
_TRUSTED_DRAWS = 10


class StoredNull(msgspec.Struct):
    """The table as it is cached: little-endian doubles."""

    values: bytes
    survival: bytes
    tail_scale: float


@step(nogil=True)
def _look_up(values: Floats, survival: Floats, tail_scale: float, evidence: Floats, pvalues: Floats) -> None:
    for row, found in enumerate(evidence):
        place = np.searchsorted(values, found - ROUNDING * abs(found))
        if place < len(values):
            pvalues[row] = survival[place]
        else:
            pvalues[row] = max(survival[-1] * math.exp(min(values[-1] - found, 0.0) / tail_scale), SMALLEST_PVALUE)


class NullTable:
    """P(evidence ≥ value) at rising values, then an exponential tail with the given scale."""

    def __init__(self, values: Floats, survival: Floats, tail_scale: float) -> None:
        self._values = np.array(values, np.float64)
        self._survival = np.array(survival, np.float64)
        self._tail_scale = tail_scale

    @classmethod
    def from_draws(cls, draws: Floats, extended: bool = True) -> Self:
        """Tabulate p = (1 + draws at or above) / (1 + draws). Past the last draw, that is only a bound.

        An `extended` table stops ten draws short, and goes on by the mean excess of the top 1% (at least 50). Where the
        true tail thins out at least exponentially, that errs towards larger p-values.
        """
        draws = np.sort(draws[np.isfinite(draws)])
        count = len(draws)
        if not extended:
            values, first = np.unique(np.append(draws, sys.float_info.max), return_index=True)
            return cls(values, (1 + count - first) / (1 + count), math.inf)
        if count <= 50:  # the statistic is all but never defined
            return cls(np.zeros(1), np.ones(1), math.inf)
        values, first = np.unique(draws[: count - _TRUSTED_DRAWS + 1], return_index=True)
        top = max(50, count // 100)
        scale = max(draws[-top:].mean() - draws[-top - 1], draws.std() / 10)
        return cls(values, (1 + count - first) / (1 + count), float(scale) or math.inf)

    @classmethod
    def from_chances(cls, values: Floats, chances: Floats) -> Self:
        order = np.argsort(values[chances > 0])
        survival = np.cumsum(chances[chances > 0][order][::-1])[::-1]
        return cls(values[chances > 0][order], np.clip(survival, SMALLEST_PVALUE, 1.0), ROUNDING)

    def pvalues(self, evidence: Floats) -> Floats:
        pvalues = np.empty(len(evidence))
        _look_up(self._values, self._survival, self._tail_scale, evidence, pvalues)
        return pvalues

    def critical_value(self, level: float) -> float:
        """Find the smallest tabulated evidence whose p-value is at most `level`."""
        return float(self._values[min(int(np.count_nonzero(self._survival > level)), len(self._values) - 1)])

    def store(self) -> StoredNull:
        values, survival = (np.array(column, "<f8").tobytes() for column in (self._values, self._survival))
        return StoredNull(values, survival, self._tail_scale)

    @classmethod
    def load(cls, stored: StoredNull) -> Self:
        return cls(np.frombuffer(stored.values, "<f8"), np.frombuffer(stored.survival, "<f8"), stored.tail_scale)
