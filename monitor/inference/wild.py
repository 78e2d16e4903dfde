"""The wild bootstrap: each return keeps its size and place, and gets a random sign.

Changing volatility survives that, and anything that predicts direction does not.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import numpy as np

from monitor.core.arrays import Floats
from monitor.inference.simulate import shuffles
from monitor.inference.table import ROUNDING
from monitor.jit.compiled import long_kernel
from monitor.jit.progress import track
from monitor.stats.base import Test
from monitor.stats.keys import seed_for, uniform
from monitor.stats.samples import Samples, rows_at_once

_SIGNS_IN_A_DRAW = 32
_SMALLEST_BATCH = 32  # enough to outweigh the work that a test does once for each batch
_MOST_CELLS = 2_000_000
_MOST_SKEW = 1.0


@long_kernel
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


def _is_lopsided(sample: Samples) -> bool:
    x = sample.centred("raw").x[0]
    squares = x * x
    return bool(abs((squares * x).mean()) > _MOST_SKEW * squares.mean() ** 1.5)


def wild_pvalue(test: Test, sample: Samples, evidence: float, draws: int, enough: int, description: str = "") -> float:
    """Besag and Clifford's sequential p-value, which stops early once `enough` draws have reached `evidence`.

    It is as valid as one from all the draws, and spends them only where p is small. Given a `description`, long
    work shows its progress.
    """
    resample, seed = test.resampler(sample), seed_for(f"{test!r} {sample.n} wild")
    largest = max(rows_at_once(sample.n), min(_SMALLEST_BATCH, _MOST_CELLS // sample.n))

    def pvalue(redraw: Callable[[int, range, Floats], Floats], advance: Callable[[int], None]) -> float:
        done = reached = 0
        while done < draws:
            batch = range(done, min(done + min(max(2 * enough, done), largest), draws))
            # A draw whose statistic is undefined counts against rejecting.
            places = np.flatnonzero(~(resample(partial(redraw, seed, batch)) < evidence - ROUNDING * abs(evidence)))
            if reached + len(places) >= enough:
                return enough / (done + 1 + int(places[enough - reached - 1]))
            done, reached = batch.stop, reached + len(places)
            advance(len(batch))
        return (1 + reached) / (1 + draws)

    # Reflecting takes away skew, and with much of it rejects IID returns too often. Shuffles keep it, so must agree.
    ways = (_reflect, _shuffle) if test.basis == "values" and _is_lopsided(sample) else (_reflect,)
    with track(description, draws * len(ways)) if description else nullcontext(lambda _: None) as advance:
        return max(pvalue(way, advance) for way in ways)
