"""The nulls that redraw the sample itself, and the bounds that they report."""

import numpy as np
import pytest

from monitor import Monitor, evaluate
from monitor.inference.nulls import CalibratedTest
from monitor.inference.resampling import sequential_pvalue, wild_draws
from monitor.inference.table import NullTable
from monitor.stats.keys import sort_keys
from monitor.stats.processes import autoregress, garch
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec

X = np.random.default_rng(0).standard_normal(120)


def rate(text, null, x):
    keys = sort_keys(x.ravel(), np.zeros(x.size), 0, 0).reshape(x.shape)
    judge = CalibratedTest.rolling(parse_spec(text).test, x.shape[1], null)
    return np.mean(judge.columns(Samples(x, keys, [0] * len(x))).pvalues <= 0.05)


def test_counted_pvalues_stop_at_a_bound():
    table = NullTable.from_draws(np.r_[np.arange(99.0), np.nan], extended=False)
    assert table.pvalues(np.array([-1, 97, 98, 98.5, 1e300])).tolist() == [1, 0.03, 0.02, 0.01, 0.01]


def test_spikes_do_not_make_a_permutation_pvalue_too_small():
    x = np.random.default_rng(1).standard_normal(400)
    x[[50, 100, 250, 300]], x[[51, 101, 251, 301]] = 500, -500
    # The shuffles that put each jump down directly after a jump up tie with the sample, and none is among the draws.
    assert 24 / 400**4 < 1 / 20_000 <= evaluate(x, "ljung_box", keep_outliers=True).pvalue < 0.001


@pytest.mark.parametrize("text", ["auto_portmanteau", "kernel_entropy", "wright(k=[2,5])"])
def test_a_tail_that_has_not_been_checked_is_not_extended(text):
    test = parse_spec(text).test
    assert (
        evaluate(X.cumsum() - 5, text).pvalue == CalibratedTest.whole_sample(test, len(X)).smallest_pvalue >= 1 / 20_000
    )


def test_the_sequential_pvalue_estimates_the_share_of_all_reflections():
    test, x = parse_spec("auto_portmanteau(h=1)").test, autoregress(X[:14], 0.6, 0, 14)
    sample = Samples.one(x)
    every = (np.arange(2**14)[:, None] >> np.arange(14) & 1) * 2.0 - 1
    reflected = test.statistics(Samples(every * (x - np.median(x)), every, [0] * len(every)))
    for evidence in np.quantile(reflected, [0.3, 0.9]):
        for enough in (1000, 10**6):
            estimate = sequential_pvalue(*wild_draws(test, sample), evidence, 14, 20_000, enough, int)
            assert estimate == pytest.approx(np.mean(reflected >= evidence), rel=0.1)


def test_the_wild_bootstrap_takes_neither_volatility_nor_steady_momentum_for_a_break():
    rng = np.random.default_rng(2)
    x = np.array([autoregress(garch(rng.standard_normal(400), 0.25, 0.72, 0.0), 0.4, 0, 400) for _ in range(300)])
    assert rate("fluctuation(lags=1)", "asymptotic", x) > 0.15
    assert rate("wald_break(lags=1)", "exact", x) <= 0.05 + 3.3 * np.sqrt(0.05 * 0.95 / len(x))


@pytest.mark.parametrize("text", ["runs", "lo_mackinlay", 'wright("s1")'])
def test_older_tests_can_use_it_even_on_ties(text):
    x = np.rint(0.6 * np.random.default_rng(3).standard_normal((300, 100)))
    assert 0.005 < rate(text, "wild", x) <= 0.05 + 3.3 * np.sqrt(0.05 * 0.95 / len(x))


@pytest.mark.parametrize(
    ("text", "wanted", "whole", "rolling"),
    [
        ("chen_deo", "exact", "wild", "wild"),
        ("chen_deo", "asymptotic", "asymptotic", "asymptotic"),
        ("generalized_spectral", "asymptotic", "wild", "wild"),
        ("bai", "asymptotic", "exact", "exact"),
        ("chow_denning", "exact", "permutation", "asymptotic"),
        ("chow_denning", "wild", "wild", "wild"),
        ("bds", "wild", "permutation", "asymptotic"),
    ],
)
def test_which_null_is_used(text, wanted, whole, rolling):
    test = parse_spec(text).test
    assert (CalibratedTest.whole_sample(test, 100, wanted).null, CalibratedTest.rolling(test, 100, wanted).null) == (
        whole,
        rolling,
    )


def test_asking_in_vain_for_the_wild_bootstrap_is_not_silent():
    with pytest.warns(UserWarning, match="not used for si"):
        assert evaluate(X, "si", "wild").null == "exact"


def test_the_engine_bootstraps_each_window():
    monitor = Monitor({"windows": [{"size": 100, "hop": 20, "tests": ["cusum"]}], "alerts": {"enabled": False}})
    results = [result for price in np.exp(np.r_[0, X / 100].cumsum()) for result in monitor.update("X", None, price)]
    assert [(result.null, result.status) for result in results] == [("wild", "ok")] * 2
    assert results[1].statistic == pytest.approx(evaluate(X[20:], "cusum", "asymptotic").statistic)


@pytest.mark.parametrize("text", ["cusum", "wald_break(lags=1)", "auto_portmanteau"])
def test_one_outlier_near_an_end_is_no_finding(text):
    x = np.random.default_rng(4).standard_normal((200, 100))
    x[:, 3] = 1000
    assert rate(text, "wild", x) <= 0.05 + 3.3 * np.sqrt(0.05 * 0.95 / len(x))


def test_rare_jumps_all_one_way_are_no_finding():
    x = 1.0 * (np.random.default_rng(5).random((200, 300)) < 0.1)
    assert rate("auto_portmanteau", "asymptotic", x) > 0.2
    assert rate("auto_portmanteau", "wild", x) <= 0.05 + 3.3 * np.sqrt(0.05 * 0.95 / len(x))


def test_draws_that_tie_with_the_statistic_count():
    assert evaluate(np.r_[np.zeros(30), 1, -1, np.zeros(30)], "generalized_spectral").pvalue > 0.4
