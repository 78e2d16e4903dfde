"""Fits least squares to every leading part of a sample at once, for the tests of a break in a regression."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from msgspec import Meta

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats.base import SHORTEST, Resampler, WildTest
from monitor.stats.samples import Samples, centre

Lags = Annotated[int, Meta(ge=0, le=10)]

_MOST_CELLS = 50_000_000  # a k × k matrix is kept for each return
_NEGLIGIBLE = 1e-11


@kernel(nogil=True, fastmath=True)
def _running_inverses(basis: Floats) -> Floats:
    """Invert X′X over rows 0..t, for each t, by sweeping.

    A regressor that has not yet varied, as in a run of zero returns, is left out of the fit.
    """
    k, n = basis.shape
    out, moments, swept = np.empty((k, k, n)), np.zeros((k, k)), np.empty((k, k))
    for t in range(n):
        for i in range(k):
            for j in range(k):
                moments[i, j] += basis[i, t] * basis[j, t]
                swept[i, j] = moments[i, j]
        for p in range(k):
            scale = 1 / swept[p, p] if swept[p, p] > _NEGLIGIBLE * max(moments[0, 0], moments[p, p]) else 0.0
            for i in range(k):
                for j in range(k):
                    if i != p and j != p:
                        swept[i, j] -= swept[i, p] * swept[p, j] * scale
            for i in range(k):
                swept[i, p] = swept[p, i] = swept[i, p] * scale
            swept[p, p] = -scale
        for i in range(k):
            for j in range(k):
                out[i, j, t] = -swept[i, j]
    return out


@kernel
def _split_gains(basis: Floats, inverses: Floats, residuals: Floats, margin: int) -> Floats:
    """Compute s′Ms at each split, where s sums residuals times regressors up to it, and M is its `inverses`."""
    k, n = basis.shape
    first, last = margin - 1, n - margin
    gains, scores = np.zeros((len(residuals), last - first)), np.empty((k, last))
    for row in range(len(residuals)):
        for i in range(k):
            total = 0.0
            for t in range(last):
                total += residuals[row, t] * basis[i, t]
                scores[i, t] = total
        for i in range(k):
            for j in range(k):
                own, weights, a, b = gains[row], inverses[i, j][first:last], scores[i][first:], scores[j][first:]
                for t in range(len(own)):
                    own[t] += weights[t] * a[t] * b[t]
    return gains


class Regression:
    """Fixed regressors, a row each with the constant first, to which many series can be fitted.

    Time is the last axis of every array, and coefficients are those of an orthonormal basis of the regressors.
    """

    def __init__(self, regressors: Floats) -> None:
        self.k, self.n = regressors.shape
        basis, self.triangle = np.linalg.qr(regressors.T)
        self.basis = np.ascontiguousarray(basis.T)
        self._collinear = (np.abs(self.triangle.diagonal()) <= _NEGLIGIBLE * np.abs(self.triangle).max(axis=0)).any()

    @classmethod
    def on_lags(cls, x: Floats, lags: int, firsts: Ints | None = None) -> Self:
        """Regress x[lags:], or only x[firsts + lags], on a constant and the `lags` values before each."""
        regressors = np.array([np.ones(len(x) - lags), *(x[lags - lag : -lag] for lag in range(1, lags + 1))])
        return cls(regressors if firsts is None else regressors[:, firsts])

    def residuals(self, series: Floats) -> Floats:
        """Give each row's residuals in units of its σ, or NaN where the fit is perfect or not unique."""
        residuals = series - np.einsum("dk,kt->dt", np.einsum("dt,kt->dk", series, self.basis), self.basis)
        left, whole = np.einsum("dt,dt->d", residuals, residuals), np.einsum("dt,dt->d", series, series)
        defined = (left > _NEGLIGIBLE**2 * whole) & ~self._collinear
        residuals /= np.sqrt(np.where(defined, left, np.nan) / (self.n - self.k))[:, None]
        return np.asarray(residuals)

    @cached_property
    def inverses(self) -> Floats:
        return _running_inverses(self.basis)

    @cached_property
    def _split_inverses(self) -> Floats:
        """The sum of the inverses of X′X for rows 0..t and for the rows after t."""
        after = _running_inverses(np.ascontiguousarray(self.basis[:, :0:-1]))[:, :, ::-1]
        return _running_inverses(self.basis)[:, :, :-1] + after

    def drifts(self, residuals: Floats) -> Floats:
        """Subtract the fit to all rows from the fit to rows 0..t, for each series, coefficient and t."""
        scores = np.cumsum(residuals[:, None] * self.basis, axis=2)
        return np.asarray(np.einsum("ijt,djt->dit", self.inverses, scores))

    def split_gains(self, residuals: Floats, margin: int) -> Floats:
        """Give the fall in the sum of squares if the first t rows get their own fit, for t = margin..n − margin."""
        return _split_gains(self.basis, self._split_inverses, residuals, margin)


class RegressionBreak(WildTest, frozen=True, cache_hash=True):
    """Whether one regression of a return on a constant and `lags` earlier returns fits the whole sample."""

    margin_share: ClassVar[float] = 0.05  # of the sample, at each end, in which no break is placed

    if TYPE_CHECKING:  # each subclass declares the field after its `kind`
        kind: str = ""
        lags: int = 0

    def measure(self, regression: Regression, residuals: Floats) -> Floats:
        """Compute the statistic of each row of residuals."""
        raise NotImplementedError

    @property
    def looks_for(self) -> str:
        return "a change in the mean" + (" or in the autocorrelation" if self.lags else " return")

    @property
    def span(self) -> int:
        return self.lags + 1

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 7 * (self.lags + 2) + self.lags)

    @property
    def maximum(self) -> int:
        return _MOST_CELLS // (self.lags + 1) ** 2

    def _fit(self, sample: Samples) -> tuple[Regression, Floats]:
        x, firsts = sample.values[0], sample.days.firsts(self.span)
        regression = Regression.on_lags(x, self.lags, firsts)
        return regression, regression.residuals(x[self.lags :].take(firsts)[None] / np.abs(x).max())

    def statistics(self, samples: Samples) -> Floats:
        return np.concatenate([self.measure(*self._fit(samples.row(row))) for row in range(len(samples))])

    def resampler(self, sample: Samples) -> Resampler:
        """Use Hansen's fixed-regressor bootstrap, under which autocorrelation that never changes is no break."""
        regression, residuals = self._fit(sample)
        errors = residuals[0] - np.median(residuals)
        return lambda redraw: self.measure(regression, regression.residuals(redraw(errors)))

    def cost(self, n: int) -> float:
        return 2 + 0.004 * n * (self.lags + 1) * (self.lags + 3) / 2

    def margin(self, regression: Regression) -> int:
        return max(int(self.margin_share * regression.n), regression.k + 1)

    def likeliest_break(self, sample: Samples) -> int:
        """Find the split that leaves the least sum of squares."""
        regression, residuals = self._fit(sample)
        margin = self.margin(regression)
        row = margin + regression.split_gains(residuals, margin).argmax()
        return self.lags + int(sample.days.firsts(self.span)[row])

    def finding(self, sample: Samples) -> str:
        x, split = sample.values[0], self.likeliest_break(sample)
        scaled = centre(sample.values)[0]
        before, after = scaled[:split], scaled[split:]
        # Each change is weighed by how much of the variance it explains.
        change, largest = f"the mean return went from {x[:split].mean():+.2g} to {x[split:].mean():+.2g}", 0.0
        shift = abs(before.mean() - after.mean()) / scaled.std()
        for lag in range(1, self.lags + 1):
            first, second = _autocorrelation(before, lag), _autocorrelation(after, lag)
            if abs(first - second) > max(shift, largest):
                change = f"autocorrelation at lag {lag} went from {first:+.2f} to {second:+.2f}"
                largest = abs(first - second)
        return f"{change} for the last {len(after):,} returns"


def _autocorrelation(x: Floats, lag: int) -> float:
    centred = x - x.mean()
    return float(centred[lag:] @ centred[:-lag] / (centred @ centred)) if np.ptp(x) else 0.0
