"""How often tests reject noise, and intervals cover the truth. Rewrites its table in docs/evidence.md.

python -m benchmarks.sizes [RUNS]
"""

import sys
import warnings
import zlib

import numpy as np

import monitor
from benchmarks.markdown import publish, table
from harness import intervals
from monitor.stats import TESTS
from monitor.stats.processes import garch
from monitor.stats.spec import parse_spec

N, BURN_IN = 500, 500
SPECS = [*TESTS, "qs(m=3,d=2)", "ljung_box(h=10,squared=True)", "lo_mackinlay(robust=False)", "wald_break(lags=1)"]
IID = {
    "normal": lambda rng: rng.standard_normal(N),
    "t(3)": lambda rng: rng.standard_t(3, N),
    "skewed": lambda rng: rng.exponential(size=N) - 1,
    "60% zeros, on a grid": lambda rng: np.rint(0.6 * rng.standard_normal(N)),
    "98% zeros": lambda rng: rng.standard_normal(N) * (rng.random(N) < 0.02),
    "one outlier of 1,000σ": lambda rng: np.where(np.arange(N) == rng.integers(N), 1000, rng.standard_normal(N)),
}
CHANGING_VOLATILITY = {
    "GARCH(0.1, 0.88)": lambda rng: garch(rng.standard_normal(N + BURN_IN), 0.1, 0.88, 0.0)[BURN_IN:],
    "volatility that triples": lambda rng: rng.standard_normal(N) * np.where(np.arange(N) < 0.7 * N, 1, 3),
}


def row(what, shares, worst=max):
    """From a share for each case."""
    case = worst(shares, key=shares.get)
    print(what, {name: round(100 * float(share), 1) for name, share in shares.items()}, file=sys.stderr)
    return [what, f"{np.median(list(shares.values())):.1%}", f"{shares[case]:.1%}: {case}"]


def rejections(runs):
    for name, process in (IID | CHANGING_VOLATILITY).items():
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        specs = [text for text in SPECS if name in IID or parse_spec(text).for_size(N).test.ignores_volatility]
        found = monitor.evaluate_many(
            np.column_stack([process(rng) for _ in range(runs)]) / 1e4, specs, input="returns"
        )
        shares = (found["pvalue"].to_numpy().reshape(runs, -1) <= 0.05).mean(axis=0)
        yield row(f"rejects: {name}", {f"`{text}`": share for text, share in zip(specs, shares, strict=True)})


def others(runs):
    def by_case(names, texts, measure):
        return {f"`{text}`, {name}": share for name in names for text, share in zip(texts, measure(name), strict=True)}

    models, splits = [*intervals.MODELS, *intervals.TIED], ("ljung_box", "lo_mackinlay(k=5)", "chow_denning")
    residuals = by_case(models, intervals.OF_RESIDUALS, lambda name: intervals.residual_sizes(name, 1000, runs // 2))
    yield row("rejects: a true model's residuals", residuals)
    verdicts = by_case(
        intervals.UNPREDICTABLE, ("direction", "break"), lambda name: intervals.false_answers(name, 1000, runs)
    )
    yield row("a false yes in the verdict", verdicts)
    for what, phi, worst in (("rejects: no change at a split", 0, max), ("finds a change from 0 to 0.15", 0.15, min)):
        yield row(
            what, {f"`{text}`": np.mean(intervals.differences(text, phi, 4 * runs) <= 0.05) for text in splits}, worst
        )
    told = {f"`{text}`": intervals.power_if_told(text, 0.15, 4 * runs) for text in splits}
    yield row("finds it, if told the true 5% point", told, min)
    for n in (250, 2500):
        covered = by_case(
            intervals.PROCESSES, intervals.HORIZONS, lambda name, n=n: intervals.coverage(name, n, 2 * runs)
        )
        yield row(f"a 95% interval covers, n = {n:,}", covered, min)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*set aside")
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    publish("evidence.md", "sizes", table(["", "median case", "worst case"], [*rejections(runs), *others(runs)]))
