"""The papers' formulas, written literally and slowly, with no code from the package."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
from scipy import stats


def ranks(x):
    return stats.rankdata(x, "ordinal").astype(int)


def words(x, m, d, step=1):
    symbols = ((ranks(x) - 1) * d // len(x)).tolist()
    return Counter(tuple(symbols[t : t + m]) for t in range(0, len(x) - m + 1, step))


def qs(x, m, d, overlap=True):
    counts = words(x, m, d, 1 if overlap else m)
    total = counts.total()
    return 2 * total * sum(count / total * math.log(d**m * count / total) for count in counts.values())


def run_lengths(x, p, cdf="empirical", inclusive=False):
    p = Fraction(str(p))
    below = x < float(p) if cdf == "known" else ranks(x) * p.denominator < p.numerator * len(x) + inclusive
    return np.diff(np.flatnonzero(below) + 1, prepend=0)


def gr(x, norm="l1", p=None, s=None, s_max=0.5, cdf="empirical", inclusive=False):
    ps = [p] if p else [i / 100 for i in range(1, 100)]
    ss = np.array([s] if s else [i / 100 for i in range(-round(100 * s_max), round(100 * s_max) + 1)])
    surface = [(ss ** run_lengths(x, p, cdf, inclusive)[:, None] - ss * p / (1 - ss * (1 - p))).sum(axis=0) for p in ps]
    size = np.abs(surface) / math.sqrt(len(x))
    return size.max() if norm == "sup" else size.sum() * (1 if p else 0.01) * (1 if s else 0.01)


def extremes_per_block(x, block=5, tail=0.025, start=0):
    r = ranks(x)
    low, high = np.round(np.quantile(r, [tail, 1 - tail]), 9)
    extreme = (r < low) | (r > high)
    return [int(extreme[t : t + block].sum()) for t in range(len(x) - block + 1) if (start + t) % block == 0]


def si(x, block=5, tail=0.025, correction=0.5, start=0):
    counts, pi = extremes_per_block(x, block, tail, start), 2 * tail
    occupied = sum(count > 0 for count in counts)
    share, d = counts.count(1) / occupied, block * pi * (1 - pi) ** (block - 1) / (1 - (1 - pi) ** block)
    return (share - d + (1 if share >= d else -1) * correction / occupied) / math.sqrt(d * (1 - d) / occupied)


def wright(x, kind="r1", k=2):
    n, r = len(x), stats.rankdata(x)

    def z(scores):
        ratio = (np.convolve(scores, np.ones(k), "valid") ** 2).sum() / (n * k) / (scores**2).mean()
        return (ratio - 1) / math.sqrt(2 * (2 * k - 1) * (k - 1) / (3 * k * n))

    if kind == "s2":
        outside = max(count for count in range(n // 2) if stats.binom.cdf(count - 1, n, 0.5) <= 0.005)
        return min(abs(z(np.where(r > below, 1.0, -1.0))) for below in range(outside, n - outside + 1))
    if kind == "s1":
        return z(np.where(x > 0, 1.0, -1.0))
    return z((r - (n + 1) / 2) / math.sqrt((n - 1) * (n + 1) / 12) if kind == "r1" else stats.norm.ppf(r / (n + 1)))


def lo_mackinlay(x, k=2, robust=False):
    assert not robust
    n, e = len(x), x - x.mean()
    long = (np.convolve(e, np.ones(k), "valid") ** 2).sum() / (k * (n - k + 1) * (1 - k / n))
    return (long / e.var(ddof=1) - 1) / math.sqrt(2 * (2 * k - 1) * (k - 1) / (3 * k * n))


def chow_denning(x, robust=False):
    return max(abs(lo_mackinlay(x, k, robust)) for k in (2, 5, 10))


def ljung_box(x, h=5):
    n, e = len(x), x - x.mean()
    return n * (n + 2) * sum((e[k:] @ e[:-k] / (e @ e)) ** 2 / (n - k) for k in range(1, h + 1))


def durbin_watson(x):
    return (np.diff(x) ** 2).sum() / (x @ x)


def literal(spec, x):
    """The oracle for a parsed spec."""
    return globals()[spec.test.name](x, **{name: getattr(spec.test, name) for name in spec.shown})
