"""Domínguez and Lobato's test of the martingale difference hypothesis."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from msgspec import Meta

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats.base import SHORTEST, Resampler, WildTest
from monitor.stats.samples import Samples, centre


@kernel(nogil=True, fastmath=True)
def _squared_sums(pasts: Floats, reach: Ints, errors: Floats) -> Floats:
    """Give ΣSₜ² for each column of `errors`, where Sₜ sums the errors whose past is nowhere above that of t.

    Rows are in order of the latest return, which is at most that of row t in the first `reach[t]` of them.
    """
    count, series = errors.shape
    squares, sums, below = np.zeros(series), np.empty(series), np.empty(count, np.bool_)
    for t in range(count):
        below[:] = True
        for lag in range(1, len(pasts)):
            for u in range(reach[t]):
                below[u] &= pasts[lag, u] <= pasts[lag, t]
        sums[:] = 0.0
        for other in np.flatnonzero(below[: reach[t]]):
            for column in range(series):
                sums[column] += errors[other, column]
        for column in range(series):
            squares[column] += sums[column] ** 2
    return squares


class DominguezLobato(WildTest, frozen=True, cache_hash=True):
    """Cp, a Cramér-von Mises statistic of whether the mean return depends on the last `lags` returns in any way."""

    name = "dominguez_lobato"

    lags: Annotated[int, Meta(ge=1, le=10)] = 1

    @property
    def looks_for(self) -> str:
        past = "return" if self.lags == 1 else f"{self.lags} returns"
        return f"a mean that depends on the last {past}, linearly or not"

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 5 * self.lags)

    @property
    def maximum(self) -> int | None:
        return None if self.lags == 1 else 20_000

    def _given(self, x: Floats) -> Callable[[Floats], Floats]:
        """Make the function that gives Cp for rows of errors, each conditioned on the past of `x`."""
        pasts = np.array([x[self.lags - lag : -lag] for lag in range(1, self.lags + 1)])
        order = np.argsort(pasts[0], kind="stable")
        pasts = np.ascontiguousarray(pasts[:, order])
        reach = np.searchsorted(pasts[0], pasts[0], side="right")

        def measure(errors: Floats) -> Floats:
            arranged = errors.take(self.lags + order, axis=1)
            if self.lags == 1:
                squares = np.square(arranged.cumsum(axis=1).take(reach - 1, axis=1)).sum(axis=1)
            else:
                squares = _squared_sums(pasts, reach, np.ascontiguousarray(arranged.T))
            return np.asarray(squares / (len(order) * np.square(errors).sum(axis=1)))

        return measure

    def statistics(self, samples: Samples) -> Floats:
        rows = zip(samples.values, samples.centred("raw").x, strict=True)
        return np.concatenate([self._given(x)(errors[None]) for x, errors in rows])

    def resampler(self, sample: Samples) -> Resampler:
        """Keep the past as it was, as the paper does, and redraw only what follows it."""
        measure, errors = self._given(sample.values[0]), sample.centred("raw").x[0]
        return lambda redraw: measure(centre(redraw(errors)))

    def cost(self, n: int) -> float:
        return 2 + 0.01 * n + (0 if self.lags == 1 else 1e-4 * n * n)
