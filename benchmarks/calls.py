"""Calls of the public library and of its peers, for speed.py. Each runs in a new process, and prints its seconds.

python -P benchmarks/calls.py NAME SIZE
"""

import math
import sys
import time

import numpy as np
import polars as pl

import monitor

START = 1_700_000_000
SIX = [*(f"lo_mackinlay(k={k})" for k in (2, 5, 10)), "ljung_box(h=5)", "ljung_box(h=10,squared=True)", "runs"]
RATIOS = [(k, robust) for k in (2, 5, 10) for robust in (False, True)]
IN_A_WINDOW = ["ljung_box(5)", "durbin_watson", "runs", "permutation_entropy(4)"]
WINDOWS = {
    "series": {"input": "returns"},
    "windows": [{"tests": [*(f"lo_mackinlay({k},{robust})" for k, robust in RATIOS), *IN_A_WINDOW]}],
    "alerts": {"enabled": False},
}
# Named for the sake of a release in which `Monitor` did not run them all by default.
EVERY_FAMILY = {"alerts": {"families": ["direction", "dependence", "shift", "tradable", "feed"]}}


def noise(*shape):
    return np.random.default_rng(2).standard_t(5, shape) / 1000


def walks(*shape):
    return 100 * np.exp(noise(*shape).cumsum(axis=0))


def frame(rows, symbols=1):
    return pl.DataFrame(walks(rows, symbols)).with_columns(time=pl.from_epoch(START + pl.int_range(rows)))


def new_monitor():
    return monitor.Monitor(None if hasattr(monitor.Monitor, "advance") else EVERY_FAMILY)


def scan(ticks):
    data = frame(ticks)
    return lambda: monitor.scan(data)


def update_many(ticks):
    times, prices = START + np.arange(ticks), walks(ticks)
    return lambda: new_monitor().update_many("X", times, prices)


def update(ticks):
    def work():
        take = new_monitor().update
        for second, price in enumerate(prices, START):
            take("X", second, price)

    prices = walks(ticks).tolist()
    return work


def river(returns, detector=None):
    def work():
        take = (detector or monitor.InefficiencyDetector)().update
        for x in values:
            take(x)

    values = noise(returns).tolist()
    return work


def adwin(returns):
    from river.drift import ADWIN

    return river(returns, ADWIN)


def evaluate_many(symbols):
    data = frame(2501, symbols)
    return lambda: monitor.evaluate_many(data, SIX)["statistic"]


def many_by_peers(symbols):
    from arch.unitroot import VarianceRatio
    from statsmodels.sandbox.stats.runs import runstest_1samp
    from statsmodels.stats.diagnostic import acorr_ljungbox

    def work():
        found = []
        for levels in np.log(walks(2501, symbols)).T:
            x = np.diff(levels)
            found += [VarianceRatio(levels, k).stat for k in (2, 5, 10)]
            found += [acorr_ljungbox(x, [5]).iloc[0, 0], acorr_ljungbox(x * x, [10]).iloc[0, 0]]
            found += [runstest_1samp(x, "median", correction=False)[0]]
        return found

    np.testing.assert_allclose(evaluate_many(symbols)(), work(), rtol=1e-6, atol=1e-8)
    return work


def windows(count):
    x = noise(950 + 50 * count)
    return lambda: [result.statistic for result in monitor.Monitor(WINDOWS).update_many("X", np.arange(len(x)), x)]


def windows_by_peers(count):
    import ordpy
    from arch.unitroot import VarianceRatio
    from statsmodels.sandbox.stats.runs import runstest_1samp
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import durbin_watson

    def work(count=count):
        found = []
        for x in np.lib.stride_tricks.sliding_window_view(noise(950 + 50 * count), 1000)[::50]:
            found += [VarianceRatio(np.r_[0, x.cumsum()], k, robust=robust).stat for k, robust in RATIOS]
            found += [acorr_ljungbox(x, [5]).iloc[0, 0], durbin_watson(x), runstest_1samp(x, "median", False)[0]]
            found += [2 * 997 * math.log(24) * (1 - ordpy.permutation_entropy(x, dx=4))]
        return found

    np.testing.assert_allclose(windows(20)(), work(20), rtol=1e-8, atol=1e-10)
    return work


if __name__ == "__main__":
    make, size = globals()[sys.argv[1]], int(sys.argv[2])
    make(max(size // 10, 1))()  # which loads the libraries and the kernels
    work, times = make(size), []
    while sum(times) < 1 and len(times) < 5:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    print(np.median(times))
