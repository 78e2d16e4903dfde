"""Estimates by how long one price follows another, from ticks that are not synchronised.

The contrast U(θ) is the Hayashi-Yoshida covariance: the sum of ΔX ΔY over every two intervals between ticks that
overlap once Y's times are moved on by θ. The lag is where it peaks (Hoffmann, Rosenbaum and Yoshida, "Estimation of the
lead-lag parameter from non-synchronous data"). Its top is flat for about one interval, so the peak's centre is taken,
which is far steadier than its highest point. The peak is found on a coarse grid, and then on finer ones.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.core.threads import map_together
from monitor.jit.compiled import kernel
from monitor.ticks.times import SECOND

_COARSEST, _FINEST, _ZOOM = 16 * SECOND, SECOND // 10_000, 4  # steps of the grid
_FIRST_REACH, _REACH = 128, 28  # points on each side of its middle
_TOP, _RESOLVED = 0.8, 12  # the peak is what lies above this share of its height, and should span this many points
_BLOCKS, _RESAMPLES = 50, 400
_SIGNIFICANT = 4.2  # standard errors, in a sign test over the blocks, for the best of hundreds of lags
_Z = 2.1  # for a 95% interval from so many blocks
_FEWEST_TICKS, _SHORTEST_PAUSE = 30, 120 * SECOND
_WORTH_A_THREAD = 20_000  # moves


class LogPrices(NamedTuple):
    times: Ints  # in order
    logs: Floats

    def thinned(self, width: int) -> "LogPrices":
        """Keeps the last tick of every `width` nanoseconds."""
        kept = np.flatnonzero(np.diff(self.times // width, append=self.times[-1:] // width + 1))
        return LogPrices(self.times[kept], self.logs[kept])

    def usual_gap(self) -> int:
        return int(np.median(np.diff(self.times))) if len(self.times) > 1 else 0

    def stretches(self) -> tuple[Ints, Ints]:
        """Gives the starts and ends of the stretches in which it ticked with no pause."""
        pauses, count = np.diff(self.times) > max(_SHORTEST_PAUSE, 5 * self.usual_gap()), len(self.times)
        return self.times[np.r_[True, pauses][:count]], self.times[np.r_[pauses, True][:count]]

    def is_quoting(self, times: Ints) -> NDArray[np.bool_]:
        starts, ends = self.stretches()
        return np.searchsorted(starts, times, "right") > np.searchsorted(ends, times)


class LeadLag(NamedTuple):
    """In seconds, and positive when X follows Y. There is no lag unless the two are seen to move together."""

    lag: float | None = None
    low: float | None = None
    high: float | None = None
    correlation: float | None = None


@kernel(nogil=True)
def _contrasts(x: LogPrices, moves: Ints, y: LogPrices, lags: Ints) -> Floats:
    out, last, first_start, first_end = np.zeros((_BLOCKS, len(lags))), len(y.times) - 1, 0, 0
    for move, i in enumerate(moves):
        start, end, block = first_start, first_end, move * len(out) // len(moves)
        for k in range(len(lags) - 1, -1, -1):
            while start < last and y.times[start + 1] + lags[k] <= x.times[i - 1]:
                start += 1
            while end < last and y.times[end] + lags[k] < x.times[i]:
                end += 1
            if k == len(lags) - 1:
                first_start, first_end = start, end
            out[block, k] += (x.logs[i] - x.logs[i - 1]) * (y.logs[end] - y.logs[start])
    return out


def contrasts(x: LogPrices, y: LogPrices, lags: Ints) -> Floats:
    """Computes U at rising lags, with a row for each block of X's moves."""
    moves = np.flatnonzero(np.diff(x.logs)) + 1
    halves = np.array_split(lags, 2)
    return np.hstack(map_together(partial(_contrasts, x, moves, y), halves, threads=len(moves) > _WORTH_A_THREAD))


def _shared(prices: LogPrices, other: LogPrices) -> LogPrices:
    """Keeps the moves that were made while both feeds were quoting, and clips the wildest thousandth."""
    is_kept = other.is_quoting(prices.times[1:]) & ~np.isin(prices.times[1:], prices.stretches()[0])
    moves = np.diff(prices.logs) * is_kept
    most = np.quantile(abs(moves[moves != 0]), 0.999) if moves.any() else 0
    return LogPrices(prices.times, np.r_[0, moves.clip(-most, most).cumsum()])


def _peaks(contrast: Floats) -> Floats:
    """Gives each point's height above `_TOP` of its row's highest, or 0 if a dip parts it from that."""
    highest = contrast.max(-1, keepdims=True)
    heights = contrast - _TOP * highest
    runs = np.cumsum(heights < -(1 - _TOP) * highest, -1)
    return np.where(runs == np.take_along_axis(runs, contrast.argmax(-1, keepdims=True), -1), heights.clip(1e-300), 0)


def lead_lag(x: LogPrices, y: LogPrices) -> LeadLag:
    """Estimates how far X is behind Y, with a 95% interval from a bootstrap over blocks of time."""
    if min(len(x.times), len(y.times)) < _FEWEST_TICKS:
        return LeadLag()
    x, y, span = _shared(x, y), _shared(y, x), min(int(own.times[-1] - own.times[0]) for own in (x, y))
    # Where both feeds tick on one clock the peak has sheer sides, so the grid must fit that clock to be centred on it.
    width = max(x.usual_gap() // 2, y.usual_gap() // 2, _FINEST)
    width <<= (min(_COARSEST, span // 500) // width // 2).bit_length()
    coarse, lags = (x.thinned(width), y.thinned(width)), width * np.arange(-_FIRST_REACH, _FIRST_REACH + 1)
    if not (scale := np.sqrt(np.prod([np.square(np.diff(own.logs)).sum() for own in coarse]))):
        return LeadLag()
    blocks = contrasts(*coarse, lags)
    best = blocks[:, blocks.sum(0).argmax()]
    if np.sign(best).sum() <= _SIGNIFICANT * np.count_nonzero(best) ** 0.5:
        return LeadLag(correlation=float(np.clip(blocks[:, _FIRST_REACH].sum() / scale, -1, 1)))
    while np.sum((peak := _peaks(blocks.sum(0))) > 1e-300) < _RESOLVED and width > _FINEST:
        width //= _ZOOM
        lags = width * (round(np.average(lags, weights=peak) / width) + np.arange(-_REACH, _REACH + 1))
        blocks = contrasts(x.thinned(width), y.thinned(width), lags)
    lag = float(np.average(lags, weights=peak))
    resampled = np.random.default_rng(0).multinomial(_BLOCKS, np.full(_BLOCKS, 1 / _BLOCKS), _RESAMPLES) @ blocks
    centres = np.average(np.broadcast_to(lags, resampled.shape), 1, _peaks(resampled))
    reach = _Z * np.hypot(centres.std(), width / 4)  # the grid itself blurs the lag, by up to half a step
    correlation = np.clip(contrasts(*coarse, np.array([round(lag)])).sum() / scale, -1, 1)
    return LeadLag(lag / SECOND, float(lag - reach) / SECOND, float(lag + reach) / SECOND, float(correlation))
