"""Every registered test goes through the same checks, with no exemptions."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import stats

from monitor import evaluate
from monitor.inference import nulls, simulate
from monitor.inference.nulls import CalibratedTest, Effort
from monitor.inference.whole_sample import evaluate_samples
from monitor.stats import TESTS
from monitor.stats.keys import sort_keys
from monitor.stats.processes import autoregress, garch
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec
from monitor.windows.plan import WindowPlan

VARIANTS = [
    "qs(m=3,d=2)",
    "qs(m=2,d=3,overlap=False)",
    "qs(m=2,d=3,power=1)",
    'gr(norm="sup",p=0.3)',
    "gr(s=0.1)",
    'gr(s_max=0.99,cdf="known")',
    "si(block=4,tail=0.1,correction=0)",
    'lo_mackinlay(k=5,robust=False,scores="normal")',
    'chow_denning(scores="normal")',
    'wright(kind="r2",k=5)',
    'wright(kind="r1",ties="paper")',
    'wright(kind="s1")',
    'wright(kind="s2")',
    'ljung_box(squared=True,scores="normal")',
    'durbin_watson(scores="normal")',
    'bds(m=2,scores="normal")',
    "wright(k=[2,5,10])",
    'kernel_entropy(kind="robinson")',
    'kernel_entropy(kind="skaug_tjostheim")',
    "dominguez_lobato(lags=2)",
    'hurst(kind="dfa")',
    'hurst(kind="lo",q=3)',
    'cusum(kind="recursive",lags=1)',
    'fluctuation(kind="range",lags=1)',
    'wald_break(kind="exp",lags=1)',
]
N = 300
SHORT = Effort(99, 5, 5, shares_tables=False)
SHORT_TABLES = cache(nulls.exact_table.__wrapped__)
# Their statistics point to nothing in particular, so an alert says only what they look for.
NO_FINDING = (
    *("durbin_watson", "permutation_entropy", "bds", "kernel_entropy", "dominguez_lobato", "generalized_spectral"),
    *('wright(kind="s2")', "chen_deo", "auto_variance_ratio", "hurst"),
)
WITH_EFFECTS = ("lo_mackinlay", "chow_denning", "ljung_box", "durbin_watson", "auto_portmanteau")

pytestmark = pytest.mark.parametrize("text", [*TESTS, *VARIANTS])


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch, text):
    """With fewer draws a p-value is as valid, and only coarser. Such tables must not be cached for other tests."""
    monkeypatch.setattr(nulls, "exact_table", SHORT_TABLES)
    monkeypatch.setattr(nulls, "cached", lambda name, key, kind, build: build())
    monkeypatch.setattr(simulate, "_DRAW_COUNTS", (199,) if parsed(text).basis == "values" else (3999,))
    monkeypatch.setattr(simulate, "_JOBS", 1)


def parsed(text, n=N):
    return parse_spec(text).for_size(n).test


def fit_for(test, x):
    return stats.norm.cdf(x) if test.basis == "uniform" else x


def rejections(judge, x):
    return judge.columns(Samples(x, x, [0] * len(x))).pvalues <= 0.05


@pytest.mark.slow
def test_size_on_iid_data(text):
    test = parsed(text)
    judge = CalibratedTest.rolling(test, N, effort=SHORT)
    runs = 150 if judge.null == "wild" else 1500  # a wild one has draws of its own; benchmarks/sizes.py makes more
    x = fit_for(test, np.random.default_rng(0).standard_normal((runs, N)))
    rate = rejections(judge, x).mean()
    assert rate > 0.005
    # A limiting law is only near the truth at this size, and BDS's is known to be slow to arrive.
    assert rate <= (0.05 + 3.3 * np.sqrt(0.05 * 0.95 / runs) if judge.null != "asymptotic" else 0.09)


@cache
def awkward_noise(runs):
    """Each kind, with its keys."""
    rng = np.random.default_rng(1)
    normal = rng.standard_normal((runs, N))
    kinds = {
        "sparse": normal * (rng.random((runs, N)) < 0.03),
        "tied": np.rint(0.6 * normal),
        "rare rises": 1.0 * (normal > 1.3),
        "one outlier": np.where(np.arange(N) == rng.integers(0, N, (runs, 1)), 1000, normal),
    }
    return [(name, x, sort_keys(x.ravel(), np.zeros(x.size), 0, 0).reshape(x.shape)) for name, x in kinds.items()]


def test_size_on_sparse_tied_and_one_outlier_noise(text):
    """Under the default null, which resamples where `evaluate`'s would differ. A status counts as no rejection."""
    spec, effort = parse_spec(text).for_size(N), Effort(19, 2, 2, shares_tables=False)
    if spec.test.basis == "uniform" or 'ties="paper"' in text:
        pytest.skip("its null is of continuous returns")
    runs = 100 if CalibratedTest.whole_sample(spec.test, N, "quick").null in ("wild", "permutation") else 1000
    for name, x, keys in awkward_noise(runs):
        if name == "rare rises" and spec.test.basis == "signs":
            continue  # drift is among what it looks for
        found = evaluate_samples(Samples(x, keys, [0] * runs), spec, "quick", effort)
        rate = np.mean([(each.evaluation.pvalue or 1) <= 0.05 for each in found])
        assert rate <= 0.05 + 3.3 * np.sqrt(0.05 * 0.95 / runs), name


def momentum_with_clustered_volatility(rng):
    return autoregress(garch(rng.standard_normal(N), 0.4, 0.5, 0.0), 0.6, 0, N)


def a_break(rng):
    return rng.standard_normal(N) + np.where(np.arange(N) < N // 2, 0, 1.5)


def long_memory(rng):
    """ARFIMA(0, 0.45, 0)."""
    lags = np.arange(1, 3 * N)
    return np.convolve(rng.standard_normal(4 * N - 1), np.cumprod(np.r_[1, (lags - 0.55) / lags]), "valid")


@cache
def draws_of(process):
    rng = np.random.default_rng(2)
    return np.array([process(rng) for _ in range(50)])


def test_power_against_what_it_looks_for(text):
    test = parsed(text)
    kinds = {"a change in": a_break, "long memory": long_memory}
    process = next((kinds[words] for words in kinds if words in test.looks_for), momentum_with_clustered_volatility)
    assert rejections(CalibratedTest.rolling(test, N, effort=SHORT), fit_for(test, draws_of(process))).mean() > 0.6


def test_a_rolling_window_equals_the_whole_sample(text):
    test = parsed(text, 101)
    values = fit_for(test, np.random.default_rng(3).standard_normal(400).round(1))
    keys = sort_keys(values, np.zeros(len(values)), 7, 0)
    window = WindowPlan(101, 3, {text: CalibratedTest.rolling(test, 101, effort=SHORT)})
    rolled = np.concatenate([test.statistics(samples) for samples in window.slide_over(values, keys)])
    whole = [test.statistics(Samples.one(values[t : t + 101], keys[t : t + 101], t))[0] for t in range(0, 300, 3)]
    np.testing.assert_array_equal(rolled, whole)


@pytest.mark.parametrize("null", ["exact", "asymptotic"])
def test_constant_and_tiny_input_have_a_status_and_no_number(text, null):
    for x, status in [
        (np.zeros(N), "constant"),
        (np.full(N, 0.3), "constant"),
        ([], "too short"),
        ([0.1, 0.2, 0.4], "too short"),
    ]:
        result = evaluate(x, text, null)
        assert (result.statistic, result.pvalue) == (None, None)
        assert result.status.startswith(status)


def test_the_stated_minimum_is_enough(text):
    test = parsed(text, 20)
    x = fit_for(test, np.random.default_rng(4).standard_normal(test.minimum))
    assert CalibratedTest.whole_sample(test, len(x)).columns(Samples.one(x)).refusals == {}
    assert str(test.minimum) in CalibratedTest.whole_sample(test, len(x) - 1).columns(Samples.one(x[1:])).refusals[0]


def test_tied_input_gives_a_reproducible_number(text):
    x = np.random.default_rng(5).choice([0.0, 0.0, 0.0, 0.5, 1.0], N)
    result = evaluate(x, text)
    assert result.status == "ok"
    assert 0 < result.pvalue <= 1
    assert evaluate(list(x), text) == result


def test_its_cost_grows_with_the_sample_and_past_a_maximum_it_is_refused(text):
    test = parsed(text)
    assert 0 < test.cost(N) < test.cost(10 * N)
    if test.maximum is not None:
        assert test.size_refusal(test.maximum) is None
        assert f"at most {test.maximum:,}" in test.size_refusal(test.maximum + 1)
        CalibratedTest.rolling(test, test.maximum + 1).prepare()


def test_columns_do_not_depend_on_how_rows_are_batched(text):
    test, x = parsed(text), np.random.default_rng(7).standard_normal((6, N))
    x[2] = 0
    x, judge = fit_for(test, x), CalibratedTest.rolling(test, N, effort=SHORT)
    together = judge.columns(Samples(x, x, range(6)))
    alone = [judge.columns(Samples.one(row, start=start)) for start, row in enumerate(x)]
    np.testing.assert_array_equal(together.pvalues, np.concatenate([each.pvalues for each in alone]))
    assert together.refusals == {2: "constant"}
    assert np.isnan(together.statistics).tolist() == [row == 2 for row in range(6)]


def test_it_says_what_it_looks_for_and_what_it_found(text):
    test = parsed(text)
    assert text.startswith(test.name)
    assert len(test.looks_for.split()) >= 3
    x = fit_for(test, np.random.default_rng(6).standard_normal(N))
    finding = test.finding(Samples.one(x))
    if text.startswith(NO_FINDING):
        assert finding is None
    else:
        assert len(finding.split()) >= 5
        assert not re.search(r"\b(nan|inf|None)\b", finding)


def test_an_effect_is_signed_and_lies_in_its_interval(text):
    test, noise = parsed(text), np.random.default_rng(8).standard_normal(N)
    x = np.array([autoregress(noise, phi, 0, N) for phi in (0.5, -0.5)])
    assert bool(test.effect_name) == (text.startswith(WITH_EFFECTS) and "squared" not in text)
    if test.effect_name:
        estimates, lows, highs = test.effects(Samples(x, x, [0, 0]))
        assert -1 <= lows[1] < estimates[1] < highs[1] < 0 < lows[0] < estimates[0] < highs[0]
