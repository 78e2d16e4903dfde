"""Simulates a test's null distribution, from seeds that do not depend on the number of cores."""

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.jit.progress import run_jobs
from monitor.stats.base import Test
from monitor.stats.keys import seed_for, uniform
from monitor.stats.samples import Samples, rows_at_once

_DRAW_COUNTS = (19_999, 9_999, 4_999, 1_999, 999)
_FEWEST_DRAWS = 199
_EFFORT = 2e6  # microseconds of Test.cost for one table
_MOST_EFFORT = 3e7
_JOBS = 40
LIMIT_DRAWS = 20_000


@kernel(nogil=True, fastmath=True)
def shuffles(n: int, seed: int, first: int, count: int) -> Ints:
    """Draw permutations number `first` and on, by Fisher and Yates."""
    order = np.empty((count, n), np.int32)
    for row in range(count):
        for i in range(n):  # each place's partner, in a loop of its own so that it is vectorised
            order[row, i] = np.int32(uniform(seed, (first + row) * n + i) * np.int32(i + 1))
        for i in range(n):
            j = np.uint32(order[row, i])
            order[row, i] = order[row, j]
            order[row, j] = i
    return order


@kernel(nogil=True, fastmath=True)
def uniforms(n: int, seed: int, first: int) -> Floats:
    out = np.empty(n)
    for i in range(n):
        out[i] = uniform(seed, first + i)
    return out


def draw_count(test: Test, n: int, *, sorting: bool = False) -> int:
    """Choose how many samples of n to draw. With `sorting`, each has to be ranked afresh."""
    cost = test.cost(n) + (0.08 if sorting else 0.002) * n
    fewer = _DRAW_COUNTS[-1] if _DRAW_COUNTS[-1] * cost <= _MOST_EFFORT else _FEWEST_DRAWS
    return next((count for count in _DRAW_COUNTS if count * cost <= _EFFORT), fewer)


def finite_sample_draws(test: Test, n: int, start: int) -> Floats:
    """Simulate the evidence in IID samples of n, for a test that does not read raw values."""
    seed = seed_for(f"{test!r} {n}")

    def samples(draws: range) -> Samples:
        starts = [start] * len(draws)
        if test.basis in ("signs", "uniform"):
            noise = uniforms(n * len(draws), seed, n * draws[0]).reshape(-1, n) - (0.5 if test.basis == "signs" else 0)
            return Samples(noise, noise, starts)
        order = shuffles(n, seed, draws[0], len(draws))
        unread = np.empty(order.shape)  # ranks need no values
        return Samples(unread, unread, starts, order)

    def work(draws: range) -> Floats:
        step = rows_at_once(n)
        batches = (samples(draws[first : first + step]) for first in range(0, len(draws), step))
        with np.errstate(all="ignore"):
            return np.concatenate([test.evidence(test.statistics(batch), batch) for batch in batches])

    count = draw_count(test, n)
    jobs = [range(job * count // _JOBS, (job + 1) * count // _JOBS) for job in range(_JOBS)]
    description = f"simulating the null of {test.name} for {n:,} returns"
    return np.concatenate(run_jobs(work, jobs, description, threads=True))


def limit_draws(test: Test) -> Floats:
    def work(job: int) -> Floats:
        draws = test.limit_draws(np.random.default_rng([seed_for(repr(test)), job]), LIMIT_DRAWS // _JOBS)
        assert draws is not None
        return draws

    return np.concatenate(run_jobs(work, range(_JOBS), f"simulating the limit of {test.name}", threads=False))
