import numpy as np
import pytest

from harness.oracles import misfit
from monitor import evaluate
from monitor.stats.processes import autoregress
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec


@pytest.mark.parametrize("text", ["cusum", 'cusum("recursive")', "fluctuation", "wald_break(lags=2)", "bai"])
def test_the_break_index_is_the_first_return_after_a_step(text):
    x = np.random.default_rng(0).standard_normal(300) + 20 * (np.arange(300) >= 110)
    result = evaluate(x[60:160], text, "asymptotic" if text.startswith(("cusum", "fluct")) else "exact")
    assert (result.break_index, result.pvalue < 0.01) == (50, True)
    assert "the last 190 returns" in parse_spec(text).test.finding(Samples.one(x))


def test_with_a_lag_a_change_of_autocorrelation_is_found_and_named():
    x = autoregress(np.random.default_rng(1).standard_normal(1000), 0.5, 0, 400)
    result = evaluate(x, "wald_break(lags=1)")
    assert result.pvalue < 0.001
    design, y = np.column_stack([np.ones(999), x[:-1]]), x[1:]
    left = {t + 1: misfit(design[:t], y[:t]) + misfit(design[t:], y[t:]) for t in range(149, 851)}
    assert result.break_index == min(left, key=left.get)
    assert "autocorrelation at lag 1 went from +0." in parse_spec("wald_break(lags=1)").test.finding(Samples.one(x))


def test_a_clean_step_is_a_break_and_a_perfect_fit_is_undefined():
    step = evaluate([0.0] * 40 + [1.0] * 60, "wald_break")
    assert (step.break_index, step.pvalue < 0.001) == (40, True)
    for x in ([1.0, -1.0] * 50, [0.0] * 99 + [1.0]):
        result = evaluate(x, "wald_break(lags=1)")
        assert (result.status.split(":")[0], result.break_index) == ("undefined", None)
