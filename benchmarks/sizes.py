"""How often each test rejects at 5% when direction is unpredictable. Rewrites its table in docs/evidence.md.

python -m benchmarks.sizes
"""

import math
import sys
import zlib

import numpy as np

from benchmarks.markdown import publish, table
from monitor.inference.nulls import CalibratedTest
from monitor.stats.keys import sort_keys
from monitor.stats.processes import garch
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec

N, RUNS, LEVEL = 500, 1000, 0.05
TOLERANCE = 3.29  # standard errors
BURN_IN = 500

IID = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "tied": lambda rng, n: np.rint(0.6 * rng.standard_normal(n)),
    "skewed": lambda rng, n: rng.exponential(size=n) - 1,
}
CHANGING_VOLATILITY = {
    "GARCH": lambda rng, n: garch(rng.standard_normal(n + BURN_IN), 0.1, 0.88, 0.0)[BURN_IN:],
    "step": lambda rng, n: rng.standard_normal(n) * np.where(np.arange(n) < 0.7 * n, 1, 3),
}

USUAL = [
    *("qs(m=3,d=3)", "qs(m=3,d=2)", "gr", "si", "runs", "permutation_entropy", "bds", "ljung_box", "durbin_watson"),
    *("lo_mackinlay", "lo_mackinlay(robust=False)", "chow_denning", 'wright("r1")', 'wright("s1")', 'wright("s2")'),
    *(f'wright("{kind}",k=[2,5,10])' for kind in ("r1", "r2", "s1")),
    *(f'kernel_entropy("{kind}")' for kind in ("hong_white", "skaug_tjostheim", "robinson")),
    *("auto_portmanteau", "auto_variance_ratio", "chen_deo", "dominguez_lobato", "dominguez_lobato(lags=2)"),
    *("generalized_spectral", 'hurst("rs")', 'hurst("dfa")', 'hurst("lo")', "bai"),
    *(
        f'{name}("{kind}",lags={lags})'
        for name, kinds in [("cusum", "ols recursive"), ("fluctuation", "max range"), ("wald_break", "sup avg exp")]
        for kind in kinds.split()
        for lags in (0, 1)
    ),
]
CASES = [
    *((text, "exact") for text in USUAL),
    *((text, "wild") for text in ("lo_mackinlay", "chow_denning", "runs")),
    *((text, "asymptotic") for text in ("auto_portmanteau", "auto_variance_ratio", "chen_deo")),
    *((text, "asymptotic") for text in ('fluctuation("max",lags=1)', 'wald_break("sup",lags=1)')),
]


def draw(name, n, runs):
    rng, process = np.random.default_rng(zlib.crc32(name.encode())), (IID | CHANGING_VOLATILITY)[name]
    values = np.array([process(rng, n) for _ in range(runs)])
    keys = sort_keys(values.ravel(), np.zeros(values.size), 0, 0).reshape(values.shape)
    return Samples(values, keys, [0] * runs)


def rejection_rate(judge, samples):
    return float(np.mean(judge.columns(samples).pvalues <= LEVEL))


def main(runs):
    samples = {name: draw(name, N, runs) for name in IID | CHANGING_VOLATILITY}
    highest, rows = LEVEL + TOLERANCE * math.sqrt(LEVEL * (1 - LEVEL) / runs), []
    for text, null in CASES:
        judge = CalibratedTest.rolling(parse_spec(text).for_size(N).test, N, null)
        rates = [rejection_rate(judge, each) for each in samples.values()]
        cells = [f"**{100 * rate:.1f}**" if rate > highest else f"{100 * rate:.1f}" for rate in rates]
        rows.append([f"`{text}`", judge.null, *cells])
        print(*rows[-1], file=sys.stderr)
    publish("evidence.md", "sizes", table(["test", "null", *samples], rows))


if __name__ == "__main__":
    main(RUNS)
