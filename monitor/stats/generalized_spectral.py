"""Escanciano and Velasco's generalized spectral test of the martingale difference hypothesis."""

import math

import numpy as np

from monitor.core.arrays import Floats
from monitor.stats.base import Redraw, Resampler, WildTest
from monitor.stats.samples import Samples

_REACH = 7.0  # standard deviations, past which a normal density is below 1e-10
_TIE_MARGIN = 1.0001  # so that a draw which ties with the statistic still reaches it in single precision


def _distances(past: Floats, errors: Floats) -> Floats:
    """Compute D = Σⱼ weightⱼ·∫|Σₜ errorsₜ·exp(iω·pastₜ₋ⱼ)|² φ(ω) dω for each row of `errors`.

    Written as a double sum over times this costs n³. But the trapezoid rule is exact to rounding once its step
    resolves the range of `past`, and at each ω one Fourier transform gives every lag.
    """
    from scipy import fft

    n, size = len(past), fft.next_fast_len(2 * len(past))
    lags = np.arange(1, n)
    weights = np.repeat(1 / ((n - lags + 1) * (math.pi * lags) ** 2), 2).astype(errors.dtype)  # real and imaginary
    step = 2 * math.pi / (np.ptp(past) + _REACH)
    spectra, turn = fft.fft(errors, size), np.exp(1j * step * past)
    waves, total = np.ones(n, complex), np.zeros(len(errors))
    for node in range(math.ceil(_REACH / step)):
        products = spectra * fft.fft(waves.astype(spectra.dtype), size).conj()
        sums = fft.ifft(products, overwrite_x=True)[:, 1:n].view(errors.dtype)
        mass = (2 if node else 1) * step * math.exp(-((node * step) ** 2) / 2) / math.sqrt(2 * math.pi)
        total += mass * np.einsum("dj,dj,j->d", sums, sums, weights)
        waves *= turn
    return total


def _standardised(samples: Samples) -> Floats:
    x = samples.centred("raw").x
    return np.asarray(x / x.std(axis=1, ddof=1, keepdims=True))


class GeneralizedSpectral(WildTest, frozen=True, cache_hash=True):
    """Whether the mean return depends on any one earlier return in any way. Lag j weighs 1 / j².

    D depends on the units, so the returns are divided by their standard deviation.
    """

    name = "generalized_spectral"
    looks_for = "a mean that depends on any earlier return, linearly or not"
    maximum = 50_000

    def statistics(self, samples: Samples) -> Floats:
        rows = _standardised(samples)
        return np.array([_distances(x, x[None])[0] if np.isfinite(x).all() else np.nan for x in rows])

    def resampler(self, sample: Samples) -> Resampler:
        """Keep the past as it was, as the paper does, and redraw only what follows it."""
        x = _standardised(sample)[0]

        def evidence(redraw: Redraw) -> Floats:
            errors = redraw(x)
            # A draw is only compared with the statistic, so single precision is enough, and is quicker.
            return _TIE_MARGIN * _distances(x, (errors - errors.mean(axis=1, keepdims=True)).astype(np.float32))

        return evidence

    def cost(self, n: int) -> float:
        return 0.05 * n * math.log2(n)
