"""Seeded draws from a test's null distribution. The result does not depend on the number of cores."""

import numpy as np

from monitor.arrays import Floats, Ints
from monitor.compiled import long_kernel
from monitor.progress import run_jobs
from monitor.stats.base import Test
from monitor.stats.keys import seed_for, uniform
from monitor.stats.sample import Sample, arrange

_DRAW_COUNTS = (19_999, 9_999, 4_999, 1_999, 999)
_FEWEST_DRAWS = 199
_EFFORT = 2e6  # microseconds of Test.cost for one table
_MOST_EFFORT = 3e7
_JOBS = 40
_WORTH_A_THREAD = 30.0
_LIMIT_DRAWS = 20_000


@long_kernel
def shuffled(n: int, seed: int, draw: int) -> Ints:
    order = np.zeros(n, np.int32)
    for i in range(n):
        j = np.uint32(uniform(seed, draw * n + i) * (i + 1))
        order[i] = order[j]
        order[j] = i
    return order


@long_kernel
def uniforms(n: int, seed: int, draw: int) -> Floats:
    out = np.empty(n)
    for i in range(n):
        out[i] = uniform(seed, draw * n + i)
    return out


def draw_count(test: Test, n: int) -> int:
    cost = test.cost(n) + 0.002 * n
    fewer = _DRAW_COUNTS[-1] if _DRAW_COUNTS[-1] * cost <= _MOST_EFFORT else _FEWEST_DRAWS
    return next((count for count in _DRAW_COUNTS if count * cost <= _EFFORT), fewer)


def finite_sample_draws(test: Test, n: int, start: int, values: Floats | None = None) -> Floats:
    """The evidence in IID samples of n; or, for a test of raw values, in permutations of `values`."""
    seed = seed_for(f"{test!r} {n}")
    ascending = np.zeros(n) if values is None else np.sort(values)

    def sample(draw: int) -> Sample:
        if test.basis in ("signs", "uniform"):
            return Sample(uniforms(n, seed, draw) - (0.5 if test.basis == "signs" else 0.0), start=start)
        order = shuffled(n, seed, draw)
        return Sample(ascending if values is None else arrange(ascending, order), start=start, order=order)

    def work(draws: range) -> list[float]:
        return [test.evidence(test.statistic(each), each) for each in map(sample, draws)]

    count = draw_count(test, n)
    jobs = [range(job * count // _JOBS, (job + 1) * count // _JOBS) for job in range(_JOBS)]
    description = f"simulating the null of {test.name} for {n:,} returns"
    return np.concatenate(run_jobs(work, jobs, description, threads=test.cost(n) >= _WORTH_A_THREAD))


def limit_draws(test: Test) -> Floats:
    def work(job: int) -> Floats:
        draws = test.limit_draws(np.random.default_rng([seed_for(repr(test)), job]), _LIMIT_DRAWS // _JOBS)
        assert draws is not None
        return draws

    return np.concatenate(run_jobs(work, range(_JOBS), f"simulating the limit of {test.name}", threads=False))
