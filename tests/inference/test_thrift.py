"""What `effmon test` and `evaluate_many` save on must not show in their p-values."""

import tracemalloc
from collections import Counter
from functools import partial
from itertools import combinations, pairwise

import numpy as np
import pytest

from monitor.inference import permutation
from monitor.inference.nulls import IN_FULL, CalibratedTest
from monitor.inference.simulate import shuffles
from monitor.inference.whole_sample import evaluate_battery, evaluate_samples
from monitor.stats.processes import autoregress
from monitor.stats.samples import Samples, lag_products
from monitor.stats.spec import parse_spec

THRIFTY = IN_FULL._replace(thrifty=True)


def pvalues(text, x, effort):
    test = parse_spec(text).for_size(x.shape[1]).test
    return CalibratedTest.whole_sample(test, x.shape[1], effort=effort).columns(Samples(x, x, [0] * len(x))).pvalues


@pytest.mark.parametrize("text", ["qs(3,3)", "gr(s=0.2)", "wright", "runs"])
@pytest.mark.slow
def test_a_shared_table_is_as_good_as_a_samples_own(text):
    x = np.random.default_rng(0).standard_normal((200, 1093))  # about as far from a shared size as any
    # Two tables of 19,999 draws differ by this much, at their furthest, one time in a thousand.
    assert pvalues(text, x, THRIFTY) == pytest.approx(pvalues(text, x, IN_FULL), abs=0.0195)


def test_few_tables_serve_every_size():
    test = parse_spec("gr").test
    sizes = {CalibratedTest(test, n, "exact", THRIFTY).drawn_size for n in [*range(1001, 30_000), 10**7]}
    assert len(sizes) < 30
    assert CalibratedTest(test, 1000, "exact", THRIFTY).drawn_size == 1000


@pytest.mark.parametrize("n", [10, 11])
def test_the_chances_of_runs_equal_a_full_enumeration(n):
    orders = ([t in below for t in range(n)] for below in combinations(range(n), n // 2))
    counts = Counter(1 + sum(a != b for a, b in pairwise(order)) for order in orders)
    _, chances = parse_spec("runs").test.chances(n)
    assert chances == pytest.approx([counts[runs] / counts.total() for runs in range(2, n + 1)])


def test_shuffling_stops_early_only_for_large_pvalues(monkeypatch):
    monkeypatch.setattr(permutation, "_FEWEST_IN_A_ROUND", 0)
    noise = np.random.default_rng(1).standard_normal((8, 100))
    x = np.array([autoregress(row, 0.06 * i, 0, 100) for i, row in enumerate(noise)])
    full, thrifty = pvalues("ljung_box", x, IN_FULL), pvalues("ljung_box", x, THRIFTY)
    assert thrifty[full < 0.1].tolist() == full[full < 0.1].tolist() != []
    assert thrifty.tolist() != full.tolist() == pytest.approx(thrifty, abs=0.03)
    assert pvalues("ljung_box", x[1:2], THRIFTY) == thrifty[1]


def test_tests_share_their_shuffles_and_get_the_pvalues_that_they_would_alone(monkeypatch):
    monkeypatch.setattr(permutation, "_FEWEST_IN_A_ROUND", 0)
    monkeypatch.setattr("monitor.inference.nulls.SETTLED", 50)
    drawn = []
    monkeypatch.setattr(permutation, "shuffles", lambda *given: drawn.append(given[-1]) or shuffles(*given))
    noise = np.random.default_rng(2).standard_normal((3, 100))
    x = np.array([noise[0], autoregress(noise[1], 0.4, 0, 100), np.ones(100), np.sign(noise[2])])
    texts = ["ljung_box", "ljung_box(squared=True)", "ljung_box(h=60)", "runs", "lo_mackinlay"]
    specs, samples = list(map(parse_spec, texts)), Samples(x, x, [0] * len(x))
    judge = partial(CalibratedTest.whole_sample, effort=THRIFTY)

    together = [[each.evaluation for each in own] for own in evaluate_battery(samples, specs, judge)]
    assert sum(drawn) == THRIFTY.most_draws
    assert together == [[each.evaluation for each in evaluate_samples(samples, spec, judge)] for spec in specs]
    for text, own in zip(texts, together, strict=True):
        np.testing.assert_array_equal(np.array([each.pvalue for each in own], float), pvalues(text, x, THRIFTY))
        np.testing.assert_allclose(pvalues(text, x, THRIFTY), pvalues(text, x, IN_FULL), atol=0.03)


def test_many_short_samples_are_shuffled_a_few_at_a_time(monkeypatch):
    x, effort = np.random.default_rng(4).standard_normal((200, 20)), THRIFTY._replace(most_draws=2000)
    at_once = pvalues("ljung_box", x, effort)
    monkeypatch.setattr(permutation, "_MOST_KEPT", 10 * effort.most_draws)
    tracemalloc.start()
    in_parts = pvalues("ljung_box", x, effort)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert in_parts.tolist() == at_once.tolist()
    assert peak < 8 * len(x) * effort.most_draws


def test_the_lag_products_of_a_long_sample_take_in_the_pairs_that_span_its_stretches():
    x = np.random.default_rng(3).integers(-9, 10, 2 * 16_384 + 5).astype(float)
    assert lag_products(x[None], 12)[0].tolist() == [x[k:] @ x[: len(x) - k] for k in range(13)]
