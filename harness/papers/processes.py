"""The papers' data-generating processes. Each takes (rng, rows, n) and gives a sample in each row."""

from typing import NamedTuple

import numpy as np
from scipy import stats

BURN_IN = 200


def recursion(step, burn_in=BURN_IN):
    """`step(x, e, t)` gives x[t] from the columns before it and the shocks e."""

    def draw(rng, rows, n):
        e = rng.standard_normal((n + burn_in + 2, rows))
        x = np.zeros_like(e)
        for t in range(2, len(x)):
            x[t] = step(x, e, t)
        return x[-n:].T

    return draw


def volatility(variance):
    """`variance(h, x)` gives the next conditional variance from the last one and the last value."""

    def draw(rng, rows, n):
        x, h = rng.standard_normal((n + BURN_IN, rows)), np.ones(rows)
        for t in range(1, len(x)):
            h = variance(h, x[t - 1])
            x[t] *= np.sqrt(h)
        return x[-n:].T

    return draw


def normal(rng, rows, n):
    return rng.standard_normal((rows, n))


def logistic_map(rng, rows, n):
    x = rng.random((n, rows))
    for t in range(1, n):
        x[t] = 4 * x[t - 1] * (1 - x[t - 1])
    return x.T


ARCH = volatility(lambda h, x: 1 + 0.8 * x**2)

# Table 3 of the QS paper. The absolute value in 13, and h for h² in 15, mend garbled formulas.
QS = {
    "1": normal,
    "2": lambda rng, rows, n: rng.chisquare(3, (rows, n)),
    "3": lambda rng, rows, n: rng.standard_t(2, (rows, n)),
    "4": lambda rng, rows, n: rng.random((rows, n)),
    "5": lambda rng, rows, n: rng.beta(0.5, 0.5, (rows, n)),
    "6": lambda rng, rows, n: stats.truncnorm.rvs(-1.75, 1.75, size=(rows, n), random_state=rng),
    "7": recursion(lambda x, e, t: 0.3 * x[t - 1] + 0.4 * x[t - 2] + e[t]),
    "8": recursion(lambda x, e, t: 0.09 * x[t - 1] + 0.1 * e[t - 1] + 0.5 * e[t - 2] + e[t]),
    "9": recursion(lambda x, e, t: 0.5 * e[t - 2] + 0.4 * e[t - 1] * x[t - 2] + e[t]),
    "10": recursion(lambda x, e, t: 0.3 * np.sign(x[t - 2]) + e[t]),
    "11": logistic_map,
    "12": recursion(lambda x, e, t: 0.8 * e[t - 2] ** 2 + e[t]),
    "13": recursion(lambda x, e, t: 0.8 * np.abs(x[t - 2]) ** 0.5 + 0.6 * e[t]),
    "14": ARCH,
    "15": volatility(lambda h, x: 1 + 0.6 * x**2 + 0.3 * h),
    "16": lambda rng, rows, n: normal(rng, rows, n).cumsum(axis=1),
    "17": lambda rng, rows, n: 0.01 + 0.01 * np.arange(1, n + 1) + normal(rng, rows, n),
    "18": lambda rng, rows, n: 0.01 + np.arange(1, n + 1) ** 0.1 + normal(rng, rows, n),
}

regressor = recursion(lambda x, e, t: 0.5 * x[t - 1] + e[t])


class Fits(NamedTuple):
    residuals: np.ndarray  # by sample and time
    regressors: np.ndarray  # by sample, coefficient and time; for a nonlinear model, its gradient


def mean_fits(rng, rows, n):
    """Y stands for its own residuals, since no test of them sees a constant."""
    return Fits((np.arange(1, n + 1) > n // 2) + normal(rng, rows, n), np.ones((rows, 1, n)))


def linear_fits(slope):
    """OLS of Y on a constant and Z, where the true slope is `slope(t, n)`."""

    def draw(rng, rows, n):
        z = regressor(rng, rows, n)
        y = slope(np.arange(1, n + 1), n) * z + normal(rng, rows, n)
        regressors = np.stack([np.ones_like(z), z], axis=1)
        y, z = y - y.mean(axis=1, keepdims=True), z - z.mean(axis=1, keepdims=True)
        return Fits(y - z * ((y * z).sum(axis=1) / (z * z).sum(axis=1))[:, None], regressors)

    return draw


def exponential_fits(slope):
    """Least squares for Y = exp(βZ), by a search over ever finer grids."""

    def draw(rng, rows, n):
        z = regressor(rng, rows, n)
        y = np.exp(slope(np.arange(1, n + 1), n) * z) + normal(rng, rows, n)
        beta = np.zeros((rows, 1))
        for step in (0.25, 0.03, 0.004, 0.0005):
            tried = beta + step * np.arange(-6, 7)
            losses = [((y - np.exp(column[:, None] * z)) ** 2).sum(axis=1) for column in tried.T]
            beta = np.take_along_axis(tried, np.argmin(losses, axis=0)[:, None], axis=1)
        return Fits(y - np.exp(beta * z), (z * np.exp(beta * z))[:, None])

    return draw


def one_break(share):
    return lambda t, n: np.where(t <= int(share * n), 1, -1)


def breaks_every(length):
    return lambda t, n: np.where((t - 1) // length % 2 == 0, 1, -1)


# Section 5.2 of Cho and White.
GR = {
    "1.1": normal,
    "1.2": recursion(lambda x, e, t: 0.3 * x[t - 1] + e[t]),
    "1.3": ARCH,
    "1.4": volatility(lambda h, x: 0.25 + 0.6 * h + np.where(x < 0, 0.5, 0.2) * x**2),
    "1.5": recursion(lambda x, e, t: 0.8 * x[t - 1] * e[t - 1] + e[t]),
    "1.6": recursion(lambda x, e, t: 0.8 * e[t - 1] ** 2 + e[t]),
    "1.7": recursion(lambda x, e, t: np.where(x[t - 1] > 1, 0.4, -0.5) * x[t - 1] + e[t]),
    "1.8": recursion(lambda x, e, t: 0.8 * np.abs(x[t - 1]) ** 0.5 + e[t]),
    "1.9": recursion(lambda x, e, t: np.sign(x[t - 1]) + 0.43 * e[t]),
}
GR_FITS = {
    "2.1": linear_fits(lambda t, n: 1),
    "2.2": exponential_fits(lambda t, n: 1),
    "2.3": mean_fits,
    "2.4": linear_fits(one_break(0.5)),
    "2.5": linear_fits(one_break(0.3)),
    "2.6": linear_fits(one_break(0.1)),
    "2.7": exponential_fits(one_break(0.5)),
    "2.8": linear_fits(breaks_every(50)),
    "2.9": linear_fits(breaks_every(20)),
    "2.10": linear_fits(breaks_every(10)),
    "2.11": linear_fits(breaks_every(1)),
    "2.12": exponential_fits(lambda t, n: np.where(t % 2, 0.1, 1)),
}
GR |= {name: lambda *arguments, fits=fits: fits(*arguments).residuals for name, fits in GR_FITS.items()}

RHO = 0.9  # the review does not print its value


def thirds(first, middle, last, n):
    return np.select([np.arange(n) < 0.3 * n, np.arange(n) < 0.7 * n], [first, middle], last)


def correlated_days(span, followers):
    """In a tenth of the spans of days, Monday has variance 4 and the days that `followers` picks lean on it."""

    def draw(rng, rows, n):
        x = rng.standard_normal((rows * n // span, span))
        chosen = np.flatnonzero(rng.random(len(x)) < 0.1)
        x[chosen, 0] *= 2
        for day in followers(rng, len(chosen)):
            x[chosen, day] = RHO * x[chosen, 0] + rng.standard_normal(len(chosen))
        return x.reshape(rows, n)

    return draw


# Section 3 of the review, with the true t and chi-square in place of its g-and-h approximations.
REVIEW = {
    "normal": normal,
    "t(3)": lambda rng, rows, n: rng.standard_t(3, (rows, n)),
    "chi-square(4)": lambda rng, rows, n: (rng.chisquare(4, (rows, n)) - 4) / np.sqrt(8),
    "changing variance": lambda rng, rows, n: thirds(0.75, 1, 1.25, n) * normal(rng, rows, n),
    "changing mean": lambda rng, rows, n: thirds(-2, 0, 2, n) + normal(rng, rows, n),
    "C1": correlated_days(5, lambda rng, count: [1]),
    "C4": correlated_days(10, lambda rng, count: rng.integers(1, 10, (2, count))),
}
