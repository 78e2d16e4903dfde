"""The papers' formulas, written literally and slowly, with no code from the package."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
from scipy import linalg, special, stats


def ranks(x):
    return np.argsort(np.argsort(x, kind="stable")) + 1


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
    surface = []
    for level in ps:
        lengths, counts = np.unique(run_lengths(x, level, cdf, inclusive), return_counts=True)
        surface.append(counts @ (ss ** lengths[:, None] - ss * level / (1 - ss * (1 - level))))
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


def fit(design, y):
    return np.linalg.lstsq(design, y)[0]


def misfit(design, y):
    return np.sum((y - design @ fit(design, y)) ** 2)


def break_statistic(design, y, kind):
    """Of a regression of y on the columns of `design`, refitted at every t."""
    n, k = design.shape
    sigma = math.sqrt(misfit(design, y) / (n - k))
    if kind == "ols":
        return np.abs(np.cumsum(y - design @ fit(design, y))).max() / (sigma * math.sqrt(n))
    if kind == "recursive":
        errors = [y[t] - design[t] @ fit(design[:t], y[:t]) for t in range(k, n)]
        w = errors / np.sqrt([1 + np.sum(fit(design[:t].T, design[t]) ** 2) for t in range(k, n)])
        return (
            max(abs(w[:j].sum()) / (1 + 2 * j / len(w)) for j in range(1, len(w) + 1)) / w.std(ddof=1) / len(w) ** 0.5
        )
    if kind in ("max", "range"):
        root, whole = linalg.sqrtm(design.T @ design), fit(design, y)
        paths = np.array([t / (sigma * n) * root @ (fit(design[:t], y[:t]) - whole) for t in range(k, n + 1)])
        return np.abs(paths).max() if kind == "max" else np.ptp(paths, axis=0).max()
    h = 15 * n // 100
    split = np.array([misfit(design[:t], y[:t]) + misfit(design[t:], y[t:]) for t in range(h, n - h + 1)])
    walds = (n - 2 * k) * (misfit(design, y) - split) / split
    return {"sup": walds.max(), "avg": walds.mean(), "exp": special.logsumexp(walds / 2, b=1 / len(walds))}[kind]


def pasts(x, lags):
    return np.array([x[t - lags : t][::-1] for t in range(lags, len(x))])


def cusum(x, kind, lags=0):
    return break_statistic(np.column_stack([np.ones(len(x) - lags), pasts(x, lags)]), x[lags:], kind)


fluctuation = wald_break = cusum


def bai(x):
    n, counts = len(x), np.cumsum(x[:, None] <= x, axis=0)
    return np.abs(counts - np.arange(1, n + 1)[:, None] / n * counts[-1]).max() / math.sqrt(n)


def kernel_entropy(x, kind):
    n, u = len(x), (ranks(x) - 0.5) / len(x)
    h = u.std(ddof=1) * n ** (-1 / 6)

    def quartic(v):
        return 15 / 16 * (1 - v**2) ** 2 * (np.abs(v) <= 1)

    def area(r):
        return (r + 1) ** 3 * (3 * r**2 - 9 * r + 8) / 16

    def moment(r):
        return 5 * (r**2 - 1) ** 3 / (32 * area(r))

    def weights(point):
        v, r = (u - point) / h, min(point, 1 - point) / h
        if r >= 1:
            return quartic(v) / h
        a = 2 - r
        c = moment(r) / (a * moment(r / a) - moment(r))
        return ((1 + c) * quartic(v) / area(r) - c * quartic(v / a) / (a * area(r / a))) / h

    w = np.array([weights(point) for point in u]) * (1 - np.eye(n))
    g, f = w.sum(axis=1) / (n - 1), (w[1:, 1:] * w[:-1, :-1]).sum(axis=1) / (n - 2)
    if kind == "skaug_tjostheim":
        return np.mean(f - g[1:] * g[:-1])
    if kind == "hong_white":
        return sum(math.log(f[t - 1] / (g[t] * g[t - 1])) for t in range(1, n) if f[t - 1] > 0) / (n - 1)
    terms = ((1 + (-1) ** t / 2) * math.log(f[t - 2] / g[t - 2] ** 2) for t in range(2, n + 1) if f[t - 2] > 0)
    return sum(terms) / (n - 1)


def auto_portmanteau(x, h=10):
    n, e = len(x), x - x.mean()
    terms = [n * (e[j:] @ e[:-j] / n) ** 2 / np.mean(e[j:] ** 2 * e[:-j] ** 2) for j in range(1, h + 1)]
    penalty = math.log(n) if max(terms) <= 2.4 * math.log(n) else 2
    return sum(terms[: max(range(1, h + 1), key=lambda p: sum(terms[:p]) - penalty * p)])


def auto_variance_ratio(x):
    n, e = len(x), x - x.mean()
    (a,) = fit(e[:-2, None], e[1:-1])
    bandwidth = 1.3221 * (4 * a**2 * n / (1 - a) ** 4) ** 0.2
    w, rho = 6 * math.pi * np.arange(1, n) / (5 * bandwidth), np.correlate(e, e, "full")[n:] / (e @ e)
    return math.sqrt(n / (2 * bandwidth)) * 6 * np.sum(rho * (np.sin(w) / w - np.cos(w)) / w**2)


def chen_deo(x, k=(2, 5, 10)):
    n, e, k, s = len(x), x - x.mean(), np.array(k), x.std(ddof=1)
    lambdas, c, j = 2 * math.pi * np.arange(1, (n - 1) // 2 + 1)[:, None] / n, n / (n - k), np.arange(1, k.max() + 1)
    w = np.sin(k * lambdas / 2) ** 2 / (k * np.sin(lambdas / 2) ** 2)
    v = 2 * c * (np.abs(np.exp(-1j * lambdas * np.arange(n)) @ e) ** 2 @ w) / (n * s) ** 2
    beta = 1 - 2 / 3 * w.sum(axis=0) * (w**3).sum(axis=0) / (w**2).sum(axis=0) ** 2
    a = ((n - j) * np.array([e[i:] ** 2 @ e[:-i] ** 2 / (s**4 * (n - i - 4)) for i in j]) + j) / n**2
    g = np.diag([*a, 2 / n**2])
    g[-1, :-1] = g[:-1, -1] = 2 * a / n
    h = np.vstack([2 * c * np.maximum(1 - j[:, None] / k, 0), n / (n - 1) - k * c])
    d = v**beta - 1 - beta * (beta - 1) * np.diag(h.T @ g @ h) / 2
    return d @ np.linalg.inv(np.outer(beta, beta) * (h.T @ g @ h)) @ d


def dominguez_lobato(x, lags=1):
    e, past = x - x.mean(), pasts(x, lags)
    return sum(e[lags:][(past <= own).all(axis=1)].sum() ** 2 for own in past) / (len(past) * (e @ e))


def generalized_spectral(x):
    n, e = len(x), (x - x.mean()) / x.std(ddof=1)
    near = np.exp(-((e[:, None] - e) ** 2) / 2)
    return sum(e[j:] @ near[:-j, :-j] @ e[j:] / ((n - j + 1) * (j * math.pi) ** 2) for j in range(1, n))


def hurst(x, kind, sizes=(), corrected=True, q=10):
    e = x - x.mean()
    if kind == "lo":
        variance = e @ e + 2 * sum((1 - j / (q + 1)) * (e[j:] @ e[:-j]) for j in range(1, q + 1))
        return np.ptp(e.cumsum()) / math.sqrt(variance)
    assert kind == "dfa" or not corrected

    def measure(m):
        blocks = (e if kind == "rs" else e.cumsum())[: len(x) // m * m].reshape(-1, m)
        if kind == "rs":
            return np.mean([np.ptp(np.cumsum(b - b.mean())) / b.std(ddof=1) for b in blocks if np.ptp(b)])
        return math.sqrt(misfit(np.vander(np.arange(m), 2), blocks.T) / blocks.size)

    return np.polyfit(np.log(sizes), np.log([measure(m) for m in sizes]), 1)[0]


def literal(spec, x):
    """The oracle for a parsed spec."""
    return globals()[spec.test.name](x, **{name: getattr(spec.test, name) for name in spec.shown})
