import numpy as np
import pytest
from scipy import stats

from monitor import evaluate
from monitor.stats.effects import t_quantile
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec
from monitor.stats.tails import bridge_range, chi_square, weighted_chi_square


@pytest.mark.parametrize("degrees", [1, 4, 124, 1e5])
@pytest.mark.parametrize("tail", [0.999, 0.5, 0.05, 1e-12, 1e-250])
def test_one_weight_is_a_plain_chi_square(degrees, tail):
    x = 3 * stats.chi2.isf(tail, degrees)
    assert weighted_chi_square(np.array([x]), np.array([3.0]), np.array([float(degrees)])) == pytest.approx(
        tail, rel=1e-7, abs=0
    )
    assert chi_square(np.array([x / 3, 0]), int(degrees)) == pytest.approx([tail, 1], rel=1e-7, abs=0)


@pytest.mark.parametrize("x", [0.5, 6, 40, 900])
def test_two_exponentials_have_a_closed_form(x):
    exact = 2 * np.exp(-x / 4) - np.exp(-x / 2)
    assert weighted_chi_square(np.array([x]), np.array([2.0, 1.0]), np.array([2.0, 2.0])) == pytest.approx(
        exact, rel=1e-9
    )


@pytest.mark.parametrize(
    "text", ["qs(3,3)", "qs(5,2)", "qs(2,4,overlap=False)", "permutation_entropy(3)", "permutation_entropy(4)"]
)
def test_limits_of_word_counts_fit_a_long_sample(text):
    test, x = parse_spec(text).test, np.random.default_rng(0).random((600, 3000))
    pvalues = test.asymptotic(test.statistics(Samples(x, x, [0] * len(x))), 3000)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


@pytest.mark.parametrize("null", ["exact", "asymptotic"])
@pytest.mark.parametrize("text", ["qs(3,3)", "gr(p=0.5)", "si", "runs", "ljung_box"])
def test_tiny_pvalues_stay_positive(text, null):
    result = evaluate(np.arange(-1000.0, 1000), text, null)
    assert result.pvalue == 1 / 20_000 if result.null == "permutation" else 0 < result.pvalue < 1e-20


def test_the_range_of_a_bridge_has_95_percent_in_los_interval():
    points = np.array([0.809, 1.862])
    assert bridge_range(points)[0] == pytest.approx([0.025, 0.975], abs=0.001)
    either_side = bridge_range(np.array([1 - 1e-12, 1]))[1]  # where one series takes over from the other
    assert either_side[0] == pytest.approx(either_side[1], rel=1e-10)


def test_the_fitted_quantile_of_t_is_scipys():
    degrees = np.geomspace(1, 1e6, 200)
    assert list(map(t_quantile, degrees)) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-6)
