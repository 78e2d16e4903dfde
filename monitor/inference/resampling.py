"""Computes p-values by resampling the returns.

A permutation shuffles the returns. The wild bootstrap keeps each one's size and place, and gives it a random sign:
changing volatility survives that, and anything that predicts direction does not.
"""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.threads import map_ahead
from monitor.inference.simulate import shuffles
from monitor.inference.table import ROUNDING
from monitor.jit.compiled import kernel
from monitor.stats.base import Test
from monitor.stats.keys import seed_for, uniform
from monitor.stats.samples import Samples, arrange, rows_at_once

Draw = Callable[[range], Floats]  # gives the evidence in the redrawn samples with these numbers

_SIGNS_IN_A_DRAW = 32
_SMALLEST_BATCH = 32  # enough to outweigh the work that a test does once for each batch
_MOST_CELLS = 2_000_000
_MOST_SKEW = 1.0
_WORTH_A_THREAD = 400_000  # returns that must be redrawn in any case


@kernel(nogil=True, fastmath=True)
def _signs(n: int, seed: int, first: int, count: int) -> Floats:
    out, words = np.empty((count, n)), n // _SIGNS_IN_A_DRAW + 1
    for row in range(count):
        for word in range(words):
            bits = np.int64(uniform(seed, (first + row) * words + word) * 2.0**_SIGNS_IN_A_DRAW)
            part = out[row, word * _SIGNS_IN_A_DRAW : (word + 1) * _SIGNS_IN_A_DRAW]
            for bit in range(len(part)):
                part[bit] = 2.0 * ((bits >> bit) & 1) - 1.0
    return out


def _reflect(seed: int, draws: range, errors: Floats) -> Floats:
    return errors * _signs(len(errors), seed, draws.start, len(draws))


def _shuffle(seed: int, draws: range, errors: Floats) -> Floats:
    return errors.take(shuffles(len(errors), seed, draws.start, len(draws)))


def is_skewed(sample: Samples) -> bool:
    x = sample.centred("raw").x[0]
    squares = x * x
    return bool(abs((squares * x).mean()) > _MOST_SKEW * squares.mean() ** 1.5)


def wild_draws(test: Test, sample: Samples) -> list[Draw]:
    """Reflect the sample. That takes away skew, and with much of it rejects too often, so then shuffles must agree."""
    resample, seed = test.resampler(sample), seed_for(f"{test!r} {sample.n} wild")

    def draw(redraw: Callable[[int, range, Floats], Floats], numbers: range) -> Floats:
        return resample(partial(redraw, seed, numbers))

    ways = (_reflect, _shuffle) if test.basis == "values" and is_skewed(sample) else (_reflect,)
    return [partial(draw, way) for way in ways]


def permuted_draws(test: Test, sample: Samples) -> list[Draw]:
    """Shuffle the sample. Its days keep their lengths."""
    values, keys = sample.values[0, sample.order[0]], sample.keys[0, sample.order[0]]
    seed = zlib.crc32(sample.order.astype("<i4").data)  # or samples of one size would share one set of draws

    def draw(numbers: range) -> Floats:
        order = shuffles(sample.n, seed, numbers.start, len(numbers))
        x = np.empty(order.shape) if test.basis == "ranks" else arrange(values, order)
        samples = Samples(x, arrange(keys, order) if test.basis == "signs" else x, [0] * len(x), order, sample.days)
        return test.evidence(test.statistics(samples), samples)

    return [draw]


def sequential_pvalue(
    draw: Draw, evidence: float, n: int, draws: int, enough: int, advance: Callable[[int], None]
) -> float:
    """Give Besag and Clifford's p-value, which stops early once `enough` draws have reached `evidence`.

    It is as valid as one from all the draws, and spends them only where p is small. It is good to p / √enough.
    """
    largest, batches = max(rows_at_once(n), min(_SMALLEST_BATCH, _MOST_CELLS // n)), [range(0)]
    while (done := batches[-1].stop) < draws:
        batches.append(range(done, min(done + min(max(2 * enough, done), largest), draws)))
    reached, quietly = 0, np.errstate(all="ignore")(draw)
    found = map_ahead(quietly, batches[1:], threads=n * enough > _WORTH_A_THREAD)
    for batch, own in zip(batches[1:], found, strict=True):
        # A draw whose statistic is undefined counts against rejecting.
        places = np.flatnonzero(~(own < evidence - ROUNDING * abs(evidence)))
        if reached + len(places) >= enough:
            return enough / (batch.start + 1 + int(places[enough - reached - 1]))
        reached += len(places)
        advance(len(batch))
    return (1 + reached) / (1 + draws)
