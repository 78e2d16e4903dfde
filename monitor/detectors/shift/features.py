"""Sums up how random a window of returns is, in a few numbers that `shift` compares with the symbol's past."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.jit.compiled import kernel
from monitor.stats.gr import GeneralizedRuns
from monitor.stats.qs import QuantileSymbols
from monitor.stats.samples import Samples, lag_products
from monitor.stats.si import ExtremeCounts

SIZE = 500
_LONGEST_RHYTHM = 12

_WORDS, _RUNS, _EXTREMES = QuantileSymbols(3, 3), GeneralizedRuns(p=0.2), ExtremeCounts()


class Meaning(NamedTuple):
    finding: str
    words: str
    guess: str = ""  # at what could have caused it


# A feature has one meaning for a rise and one for a fall, and two more if they differ below its IID mean.
_SMOOTHED, _RESAMPLED = "A smoothed or lagging feed can do this", "A change of tick size or of sampling can do this"
_CORRELATION = (
    Meaning("momentum", "It has more momentum than usual", _SMOOTHED),
    Meaning("less_momentum", "It has less momentum than usual"),
    Meaning("less_reversal", "It bounces less than usual", _SMOOTHED),
    Meaning("reversal", "It bounces more than usual", "A feed that mixes two venues can do this"),
)
_SIZES = (
    Meaning("clustering", "Its big moves bunch together more than usual"),
    Meaning("less_clustering", "Its big moves bunch together less than usual"),
    Meaning("less_alternation", "Its big and small moves alternate less than usual"),
    Meaning("alternation", "Its big and small moves alternate more than usual"),
)
_BUNCHING = (_SIZES[3]._replace(finding="pattern"), _SIZES[2], _SIZES[1], _SIZES[0])
_RHYTHM = (
    Meaning("rhythm", "It moves to more of a fixed rhythm than usual", "A throttled feed can do this"),
    Meaning("rhythm", "It moves to less of a fixed rhythm than usual"),
)
_STILLNESS = tuple(Meaning("zeros", f"It moves {way} often than usual", _RESAMPLED) for way in ("less", "more"))
_PATTERN = tuple(Meaning("pattern", f"Its returns follow patterns {way} than usual") for way in ("more", "less"))


class Feature(NamedTuple):
    name: str
    iid_mean: float  # in SIZE returns
    iid_sd: float
    meanings: tuple[Meaning, ...]
    shown: Callable[[float], str] = "{:+z.2f}".format
    lag: int | None = None

    def change(self, before: float, after: float) -> Meaning:
        """Words a change of the feature."""
        is_on_neither_side = self.shown(after) == self.shown(self.iid_mean)  # as a reader sees it
        is_below = (before if is_on_neither_side else after) <= self.iid_mean
        return self.meanings[(2 * is_below + (after <= before)) % len(self.meanings)]


# Roots and an arcsine make a feature's spread about the same at any level.
FEATURES = (
    Feature("autocorrelation at lag 1", 0, 0.044, _CORRELATION, lag=1),
    Feature("autocorrelation at lag 2", 0, 0.044, _CORRELATION, lag=2),
    Feature("autocorrelation summed over lags 3 to 5", 0, 0.078, _CORRELATION),
    Feature("the autocorrelation of return sizes", 0, 0.044, _SIZES),
    Feature("the rhythm's strength", 0.1, 0.033, _RHYTHM, "{:.2f}".format),
    Feature("the share of zero returns", 0, 0.03, _STILLNESS, lambda x: f"{math.sin(x) ** 2:.0%}"),
    Feature("the inefficiency index (QS)", 0.14, 0.026, _PATTERN, lambda x: f"{-math.expm1(-x * x):.3f}"),
    Feature("the generalized runs statistic (GR)", 0.17, 0.06, _PATTERN, lambda x: f"{x * x:.3f}"),
    Feature("the z of extreme counts (SI)", 0, 1.26, _BUNCHING, "{:+z.1f}".format),
)
COUNT = len(FEATURES)
LAG_1 = 0
ZEROS = 5  # IID returns can have any share of zeros
IID_MEAN = np.array([each.iid_mean for each in FEATURES], float)
IID_SD = np.array([each.iid_sd for each in FEATURES], float)


@kernel(nogil=True, fastmath=True)
def _features(values: Floats, scores: Floats, words: Floats, runs: Floats, extremes: Floats) -> Floats:
    n = values.shape[1]
    series, out = np.empty((2, n)), np.empty((len(values), COUNT))
    for row in range(len(values)):
        # Zeros count as zeros here, since the random order that their keys give them would only add noise.
        total = size = zeros = 0.0
        for t in range(n):
            series[0, t] = score = scores[row, t] if values[row, t] else 0.0
            total, size, zeros = total + score, size + abs(score), zeros + (values[row, t] == 0)
        for t in range(n):
            series[0, t], series[1, t] = series[0, t] - total / n, abs(series[0, t]) - size / n
        signed, sizes = lag_products(series[:1], 5)[0], lag_products(series[1:], _LONGEST_RHYTHM)[0]
        out[row, 0], out[row, 1] = signed[1] / signed[0], signed[2] / signed[0]
        out[row, 2], out[row, 3] = (signed[3] + signed[4] + signed[5]) / signed[0], sizes[1] / sizes[0]
        # Sizes that cluster correlate less at each longer lag. A throttled feed has one lag that stands out.
        rise = sizes[2] - sizes[1]
        for lag in range(3, _LONGEST_RHYTHM + 1):
            rise = max(rise, sizes[lag] - sizes[lag - 1])
        out[row, 4], out[row, ZEROS] = rise / sizes[0], math.asin(math.sqrt(zeros / n))
        out[row, 6], out[row, 7], out[row, 8] = math.sqrt(words[row] / (2 * n - 4)), math.sqrt(runs[row]), extremes[row]
        for i in range(COUNT):
            out[row, i] = out[row, i] if math.isfinite(out[row, i]) else 0.0
    return out


def features(samples: Samples) -> Floats:
    """Computes a row of features for each sample, with 0 for any that is undefined."""
    words, runs, extremes = _WORDS.statistics(samples), _RUNS.statistics(samples), _EXTREMES.statistics(samples)
    return _features(samples.values, samples.scores("normal"), words, runs, extremes)
