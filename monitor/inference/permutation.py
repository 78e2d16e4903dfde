"""The null of a test of raw values: the sample itself, shuffled. Samples of one size share their shuffles."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.threads import Pool, usable_cores
from monitor.inference.simulate import shuffles
from monitor.inference.table import ROUNDING, NullTable
from monitor.jit.progress import track
from monitor.stats.base import Test
from monitor.stats.samples import Samples, arrange, rows_at_once

_ROUNDS = 20
_FEWEST_IN_A_ROUND = 3_000_000  # returns shuffled. Less takes milliseconds, so that stopping would gain nothing
_MOST_THREADS = 8
_MOST_KEPT = 8_000_000  # statistics of shuffles, of 8 bytes each


def enough_to_stop(draws: int) -> int:
    """How many must have reached the statistic. So a p-value under 0.1 always has every draw.

    A larger one is good to about 0.01, or to 0.025 where a sample is so long as to get only 999.
    """
    return max(250, draws // 10)


def permutation_pvalues(
    tests: Sequence[Test], values: Floats, evidence: Floats, draws: int, seed: int, *, may_stop: bool
) -> Floats:
    """`evidence` has a row for each sample in `values`, and a column for each test. Where it is NaN, so is p.

    A p-value depends on neither the other samples, nor the other tests, nor the number of cores.
    """
    if len(values) > 1 and evidence.size * draws > _MOST_KEPT:
        halves = zip(np.array_split(values, 2), np.array_split(evidence, 2), strict=True)
        parts = [permutation_pvalues(tests, x, own, draws, seed, may_stop=may_stop) for x, own in halves]
        return np.concatenate(parts)
    n, ascending = values.shape[1], np.sort(values)
    found, going = np.full((*evidence.shape, draws), np.nan), np.isfinite(evidence)

    def work(numbers: range) -> None:
        order = shuffles(n, seed, numbers.start, len(numbers))
        for row in np.flatnonzero(going.any(axis=1)).tolist():
            permuted = arrange(ascending[row], order)
            samples = Samples(permuted, permuted, [0] * len(order), order)
            with np.errstate(all="ignore"):
                for test, own in compress(zip(tests, found[row], strict=True), going[row]):
                    own[numbers.start : numbers.stop] = test.evidence(test.statistics(samples), samples)

    at_once, in_a_round = rows_at_once(n), max(draws // _ROUNDS, _FEWEST_IN_A_ROUND // n) + 1
    names = ", ".join(dict.fromkeys(test.name for test in tests))
    with (
        track(f"shuffling {n:,} returns for {names}", draws) as advance,
        Pool(min(usable_cores(), _MOST_THREADS)) as pool,
    ):
        for first in range(0, draws, in_a_round):
            numbers = range(first, min(first + in_a_round, draws))
            jobs = [numbers[start : start + at_once] for start in range(0, len(numbers), at_once)]
            list(pool.map(work, jobs if going.any() else ()))
            if may_stop:
                reached = found[..., : numbers.stop] >= (evidence - ROUNDING * np.abs(evidence))[..., None]
                going &= reached.sum(axis=-1) < enough_to_stop(draws)
            advance(len(numbers))
    pvalues = np.full(evidence.shape, np.nan)
    for row, column in np.argwhere(np.isfinite(evidence)):
        pvalues[row, column] = _pvalue(found[row, column], evidence[row, column])
    return pvalues


def _pvalue(draws: Floats, evidence: float) -> float:
    """A few outliers can give permutations a tail of any weight, so p is never less than the draws can show."""
    tables = NullTable.from_draws(draws), NullTable.from_counts(draws)
    return max(float(table.pvalues(np.array([evidence]))[0]) for table in tables)
