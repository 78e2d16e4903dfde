"""How often intervals cover the truth, tests reject a true model's residuals, and a split finds a change."""

import zlib
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

import monitor
from monitor.inference.nulls import IN_A_WINDOW
from monitor.inference.whole_sample import difference, evaluate_samples
from monitor.stats.processes import autoregress, garch
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec

BURN_IN = 500
HORIZONS = {"ljung_box": None, "lo_mackinlay(k=2)": 2, "lo_mackinlay(k=5)": 5, "lo_mackinlay(k=10)": 10}


def arma_garch(rng, n, ar=0.0, ma=0.0, alpha=0.083, beta=0.909):
    """By default with the S&P 500's volatility, whose returns have no finite kurtosis."""
    errors = garch(rng.standard_t(6, n + BURN_IN) / np.sqrt(1.5), alpha, beta, 0.0)
    return lfilter([1, ma], [1, -ar], errors)[BURN_IN:]


def sticky_ticks(rng, n, stay):
    """Moves of one tick, four in five of them zero. Each repeats the one before with the chance `stay`."""
    fresh = np.maximum.accumulate(np.where(rng.random(n) < stay, 0, np.arange(n)))
    return rng.choice([-1.0, 0.0, 1.0], n, p=[0.1, 0.8, 0.1])[fresh]


# Each process, with its true autocorrelation at a lag.
PROCESSES = {
    "GARCH": (arma_garch, lambda lag: 0.0),
    "AR(0.1)-GARCH": (lambda rng, n: arma_garch(rng, n, 0.1), lambda lag: 0.1**lag),
    "AR(0.5)-GARCH": (lambda rng, n: arma_garch(rng, n, 0.5), lambda lag: 0.5**lag),
    "AR(-0.3)-GARCH": (lambda rng, n: arma_garch(rng, n, -0.3, 0, 0.15, 0.8), lambda lag: (-0.3) ** lag),
    "88% zeros": (lambda rng, n: rng.standard_t(4, n) * (rng.random(n) > 0.88), lambda lag: 0.0),
    "ticks that repeat": (lambda rng, n: sticky_ticks(rng, n, 0.2), lambda lag: 0.2**lag),
    "bid-ask bounce": (
        lambda rng, n: np.diff(rng.integers(0, 2, n + 1)) + sticky_ticks(rng, n, 0),
        lambda lag: -0.25 / 0.7 * (lag == 1),
    ),
}
UNPREDICTABLE = ("GARCH", "88% zeros")


def coverage(name, n, runs):
    """For each test of `HORIZONS`."""
    rng, (process, correlation) = np.random.default_rng(zlib.crc32(name.encode())), PROCESSES[name]
    values = np.array([process(rng, n) for _ in range(runs)])
    samples, covered = Samples(values, values, [0] * runs), []
    for text, k in HORIZONS.items():
        truth = sum(2 * (1 - lag / k) * correlation(lag) for lag in range(1, k)) if k else correlation(1)
        _, lows, highs = parse_spec(text).test.effects(samples)
        covered.append(float(np.mean((lows <= truth) & (truth <= highs))))
    return covered


MODELS = {
    "GARCH": {},
    "AR(0.08)": {"ar": 0.08},
    "MA(-0.4)": {"ma": -0.4},
    "ARMA(0.5, -0.3)": {"ar": 0.5, "ma": -0.3},
    "ARMA(0.9, -0.8)": {"ar": 0.9, "ma": -0.8},
    "ARMA(-0.7, 0.5)": {"ar": -0.7, "ma": 0.5, "alpha": 0.2, "beta": 0.7},
}
OF_RESIDUALS = ("lo_mackinlay(k=2)", "ljung_box(h=5)", "ljung_box(h=10,squared=True)", "runs", "gr", "qs(m=3,d=3)")


# Prices whose returns tie.
TIED = {
    "IID ticks, 38% zeros": lambda rng, n: (100 + rng.standard_normal(n + 1).round().cumsum() / 100).round(2),
    "GARCH, 10% zeros": lambda rng, n: np.exp((arma_garch(rng, n + 1) * (rng.random(n + 1) > 0.1)).cumsum() / 1000),
    "GARCH, 50% zeros": lambda rng, n: np.exp((arma_garch(rng, n + 1) * (rng.random(n + 1) > 0.5)).cumsum() / 1000),
}


def residual_sizes(name, n, runs):
    """How often each test of `OF_RESIDUALS` rejects at 5%."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    series = [TIED[name](rng, n) if name in TIED else arma_garch(rng, n, **MODELS[name]) / 100 for _ in range(runs)]
    given = "prices" if name in TIED else "returns"
    found = monitor.evaluate_many(np.column_stack(series), OF_RESIDUALS, residuals="arma-garch", input=given)
    return (found["pvalue"].to_numpy().reshape(runs, -1) <= 0.05).mean(axis=0).tolist()


def false_answers(name, n, runs):
    """How often the quick verdict says yes to direction, and to a break."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    returns = np.column_stack([PROCESSES[name][0](rng, n) for _ in range(runs)]) / 100
    found = monitor.evaluate_many(returns, input="returns")
    return [(found[f"verdict_{question}"] == "yes").mean() for question in ("direction", "break")]


@lru_cache(maxsize=2)
def split_samples(phi, runs):
    """Before and after a change to `phi`, under GARCH with heavy tails whose volatility doubles at the split."""
    rng = np.random.default_rng(7)
    x = np.array([garch(rng.standard_t(5, 4000) * 0.6**0.5, 0.08, 0.9, 0.0) for _ in range(runs)])
    sides = x[:, :2000].copy(), np.array([autoregress(2 * row, phi, 0, 2000) for row in x[:, 2000:]])
    return [Samples(side, side, [0] * runs) for side in sides]


def differences(text, phi, runs):
    """The p-values of that change."""
    found = (evaluate_samples(side, parse_spec(text), "asymptotic", IN_A_WINDOW) for side in split_samples(phi, runs))
    return np.array([each.evaluation.pvalue or 1 for each in map(difference, *found)])


def power_if_told(text, phi, runs):
    """How often the difference of the effects passes its true 5% point, which no real test is told."""
    effects = parse_spec(text).test.effects
    none, changed = (np.abs(np.subtract(*(effects(x).estimates for x in split_samples(own, runs)))) for own in (0, phi))
    return np.mean(changed > np.quantile(none, 0.95))
