"""Speed, against the usual Python stack and against the last release. Rewrites its tables in docs/performance.md.

python -m benchmarks.speed [against_peers] [against_release] [whole_samples]
"""

import compileall
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import ordpy
import polars as pl
from arch.unitroot import VarianceRatio
from statsmodels.sandbox.stats.runs import runstest_1samp
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import durbin_watson
from statsmodels.tsa.stattools import bds

from benchmarks.markdown import publish, table
from benchmarks.panels import prices
from benchmarks.streams import as_ticks
from monitor.config import load_config
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from tests.servers import EFFMON, ROOT

SIZE, HOP = 1000, 50
RATIOS = [(k, robust) for k in (2, 5, 10) for robust in (False, True)]
TESTS = [
    *(f"lo_mackinlay({k},{robust})" for k, robust in RATIOS),
    "ljung_box(5)",
    "durbin_watson",
    "runs",
    "permutation_entropy(4)",
    "bds(3)",
]
ROUNDS = 5
RELEASE = "c81a9fb"
ALL_FOUR = ["--families", "direction,dependence,shift,tradable"]
ALL_FIVE = ["--families", "direction,dependence,shift,tradable,feed"]


def median_seconds(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peers(x, with_bds):
    found = []
    for end in range(SIZE, len(x) + 1, HOP):
        window = x[end - SIZE : end]
        levels = np.r_[0, window.cumsum()]
        found += [VarianceRatio(levels, k, robust=robust).stat for k, robust in RATIOS]
        found += [
            acorr_ljungbox(window, [5]).iloc[0, 0],
            durbin_watson(window),
            runstest_1samp(window, "median", False)[0],
        ]
        found += [2 * (SIZE - 3) * math.log(24) * (1 - ordpy.permutation_entropy(window, dx=4))]
        found += [bds(window, 3)[0][1]] if with_bds else []
    return found


def against_peers(_):
    x, rows = np.random.default_rng(0).standard_normal(200_000), []
    for with_bds in (True, False):
        plan = make_plan(
            load_config({"windows": [{"tests": TESTS if with_bds else TESTS[:-1]}], "alerts": {"enabled": False}})
        )
        short = x[: SIZE + 49 * HOP]
        ours = [result.statistic for result in Engine(plan).process(as_ticks(short))]
        np.testing.assert_allclose(ours, peers(short, with_bds), rtol=1e-8, atol=1e-10)
        theirs = median_seconds(lambda: peers(short, with_bds), 3) / 50  # noqa: B023
        own = median_seconds(lambda: Engine(plan).process(as_ticks(x))) / ((len(x) - SIZE) // HOP + 1)  # noqa: B023
        rows.append(
            [
                "with BDS" if with_bds else "without BDS",
                f"{1e3 * theirs:.1f} ms",
                f"{1e6 * own:.0f} µs",
                f"{theirs / own:.0f}×",
            ]
        )
    publish("performance.md", "peers", table(["one window", "arch, statsmodels and ordpy", "effmon", "ratio"], rows))


@cache
def versions(folder):
    """The roots of the release's code, from this clone's history, and of today's. Both use the same libraries."""
    (folder / "release").mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "monitor"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder / "release"], input=archive, check=True)
    for root in (folder / "release", ROOT):
        compileall.compile_dir(root / "monitor", quiet=1)
    return folder / "release", ROOT


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def run(root, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(root)} | variables
    quiet, start = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}, time.perf_counter()
    process = subprocess.Popen([*EFFMON, *arguments], cwd=root, env=environment, **quiet)
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return Usage(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)


def in_turn(*works, rounds=ROUNDS):
    """For each work, what it gave in each round. A slow spell of the machine then falls on all of them."""
    found = np.array([[work() for work in works] for _ in range(rounds)]).swapaxes(0, 1)
    print(found.round(2).tolist(), flush=True)
    return found


def compared(name, before, after, unit):
    ratios, digits = before / after, 2 if np.median(after) < 3 else 1 if np.median(after) < 100 else 0
    gain = f"{np.median(ratios):.2f}× ({min(ratios):.1f}–{max(ratios):.1f})"
    return [name, *(f"{np.median(each):.{digits}f} {unit}" for each in (before, after)), gain]


def write_tape(path, rows, symbols):
    steps = np.random.default_rng(1).standard_normal((rows // symbols, symbols)) / 1000
    times = np.datetime64("2024-01-01", "ms") + np.arange(rows) // symbols * 1000
    names = np.tile([f"S{i}" for i in range(symbols)], rows // symbols)
    pl.DataFrame(
        {"time": times, "symbol": names, "price": (100 * np.exp(steps.cumsum(axis=0))).ravel().round(6)}
    ).write_csv(path)
    return path


def write_apart(*arguments):
    """In another process, since a child's peak memory starts from that of its parent."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(write_tape, *arguments).result()


def first_replays(folder):
    tape = Path(os.environ["EFFMON_SHARED"], "tapes/brent_daily_eia.csv")

    def cold(root):
        empty = tempfile.mkdtemp(dir=folder)
        return run(root, "replay", tape, EFFMON_CACHE_DIR=empty, NUMBA_CACHE_DIR=empty).seconds

    yield compared("first replay of Brent's daily prices", *in_turn(*(partial(cold, r) for r in versions(folder))), "s")
    warm = in_turn(*(partial(run, root, "replay", tape) for root in versions(folder)), rounds=2 * ROUNDS + 2)
    yield compared("the same again", *warm[:, 1:, 0], "s")


def long_replays(folder):
    def replay(root, families):
        return partial(run, root, "replay", folder / "tape.csv", "--format", "jsonl", *families)

    old, new = versions(folder)
    works = replay(old, ALL_FOUR), replay(new, ALL_FOUR), replay(new, ALL_FIVE)
    write_apart(folder / "tape.csv", 200_000, 1)
    in_turn(*works, rounds=1)  # which compiles whatever else a long replay needs
    write_apart(folder / "tape.csv", 6_000_000, 1)
    before, four, five = in_turn(*works)[..., 0]
    yield compared("6 million returns, four families", before, four, "s")
    yield compared("with `feed` too", before, five, "s")
    write_apart(folder / "tape.csv", 20_000_000, 10_000)
    before, after = in_turn(works[0], works[2])
    yield compared("20 million over 10,000 symbols", before[:, 0], after[:, 0], "s")
    yield compared("its peak memory", before[:, 2], after[:, 2], "MB")


UPDATES = """
import time, numpy as np, monitor
prices = (100 * np.exp(np.random.default_rng(0).standard_normal(105_000).cumsum() / 1000)).tolist()
for _ in range(2):  # the first pass loads every kernel
    update, start = monitor.Monitor().update, time.perf_counter()
    for second, price in enumerate(prices, 1_700_000_000):
        update("X", second, price)
print(1e6 * (time.perf_counter() - start) / len(prices))
"""


def updates(folder):
    def microseconds(root):
        return float(subprocess.check_output([sys.executable, "-c", UPDATES], cwd=root))

    works = (partial(microseconds, root) for root in versions(folder))
    yield compared("`Monitor.update`", *in_turn(*works, rounds=2 * ROUNDS + 1), "µs")


def against_release(folder):
    rows = [*first_replays(folder), *long_replays(folder), *updates(folder)]
    publish("performance.md", "release", table(["by the clock", RELEASE, "now", "gain"], rows))


def whole_samples(folder):
    def cpu_seconds(root):
        return run(root, "test", tape, EFFMON_CACHE_DIR=tempfile.mkdtemp(dir=folder)).cpu_seconds

    rows, tape, works = [], folder / "tape.parquet", [partial(cpu_seconds, root) for root in versions(folder)]
    prices(1, 1500).write_parquet(tape)
    in_turn(*works, rounds=1)  # which compiles the kernels
    for name, symbols, returns in (("50 symbols of 1,500", 50, 1500), ("a million returns", 1, 1_000_000)):
        prices(symbols, returns).write_parquet(tape)
        rows.append(compared(name, *in_turn(*works), "s"))
    publish("performance.md", "whole samples", table(["`effmon test`, in CPU time", RELEASE, "now", "gain"], rows))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (against_peers, against_release, whole_samples):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(Path(scratch))
