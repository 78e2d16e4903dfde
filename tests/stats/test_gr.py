import numpy as np
import pytest

from monitor.stats import gr
from monitor.stats.processes import autoregress
from monitor.stats.samples import Samples


@pytest.mark.parametrize("n", [20, 150, 1000])
@pytest.mark.parametrize("s_max", [0.01, 0.24, 0.5])
def test_summing_between_roots_gives_the_sum_over_every_point(n, s_max, monkeypatch):
    noise = np.random.default_rng(n).standard_normal((300, n))
    dependent = [autoregress(row, phi, 0, n) for row, phi in zip(noise, np.linspace(-0.99, 0.99, 300), strict=True)]
    periodic = [np.arange(n) % period + row / 100 for period, row in zip(range(2, 50), noise, strict=False)]
    x, test = np.vstack([noise, dependent, periodic, np.arange(n)]), gr.GeneralizedRuns(s_max=s_max)
    samples, equation = Samples(x, x, [0] * len(x)), gr._equation(test, None)
    quick = test.statistics(samples)
    assert len(equation.sums)
    monkeypatch.setattr(gr, "_equation", lambda *_: equation._replace(sums=equation.sums[:0]))
    assert quick == pytest.approx(test.statistics(samples), rel=1e-8)
