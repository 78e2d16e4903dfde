"""`evaluate_many` beside a loop over arch and statsmodels. Rewrites its table in docs/performance.md."""

import time
from functools import partial

import numpy as np
import polars as pl
from arch.unitroot import VarianceRatio
from statsmodels.sandbox.stats.runs import runstest_1samp
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import bds

import monitor
from benchmarks.intervals import arma_garch
from benchmarks.markdown import publish, table
from monitor.inference.panel import Panel, Piece
from monitor.stats.spec import parse_spec

THEIRS = [*(f"lo_mackinlay(k={k})" for k in (2, 5, 10)), "ljung_box(h=5)", "ljung_box(h=10,squared=True)", "runs"]


def prices(symbols, returns):
    rng = np.random.default_rng(0)
    walks = {f"S{i}": 100 * np.exp(arma_garch(rng, returns + 1).cumsum() / 1000) for i in range(symbols)}
    return pl.DataFrame(walks).with_columns(time=pl.from_epoch(1_700_000_000 + 60 * pl.int_range(returns + 1)))


def loop(frame):
    found = []
    for column in frame.drop("time"):
        levels = np.log(column.to_numpy())
        x = np.diff(levels)
        found += [VarianceRatio(levels, k).stat for k in (2, 5, 10)]
        found += [acorr_ljungbox(x, [5]).iloc[0, 0], acorr_ljungbox(x * x, [10]).iloc[0, 0]]
        found += [runstest_1samp(x, "median", correction=False)[0]]
    return found


def loop_of_bds(frame):
    return [bds(np.diff(np.log(column.to_numpy())), 3)[0][1] for column in frame.drop("time")]


def tests_alone(frame):
    """What is left of `evaluate_many` once the prices have been read, checked and made into returns."""
    returns = {column.name: np.diff(np.log(column.to_numpy())) for column in frame.drop("time")}
    pieces = [Piece({"symbol": name}, x, x, np.arange(len(x))) for name, x in returns.items()]
    return partial(Panel(list(map(parse_spec, THEIRS)), "quick", False, False).run, pieces, print)


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def main():
    few, many = prices(50, 2500), prices(500, 2500)
    np.testing.assert_allclose(monitor.evaluate_many(few, THEIRS)["statistic"], loop(few), rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(monitor.evaluate_many(few, "bds(3)")["statistic"], loop_of_bds(few), rtol=1e-6)
    works = {
        "arch and statsmodels: six tests": partial(loop, many),
        "effmon: the same six": partial(monitor.evaluate_many, many, THEIRS),
        "without reading and checking the ticks": tests_alone(many),
        "effmon: BDS": partial(monitor.evaluate_many, many, "bds(3)"),
        "the usual nine, and the verdict": partial(monitor.evaluate_many, many),
        "those on 50 symbols": partial(monitor.evaluate_many, few),
    }
    times = np.median([list(map(seconds, works.values())) for _ in range(8)][1:], axis=0)
    rows = [[name, f"{own:.2f} s"] for name, own in zip(works, times, strict=True)]
    rows.insert(3, ["statsmodels: BDS, in one round", f"{seconds(partial(loop_of_bds, many)):.0f} s"])
    publish("performance.md", "panels", table(["500 symbols of 2,500 returns", "time"], rows))


if __name__ == "__main__":
    main()
