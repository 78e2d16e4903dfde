"""What `effmon test` and `evaluate_many` save on must not show in their p-values."""

from collections import Counter
from itertools import combinations, pairwise

import numpy as np
import pytest

from monitor.inference import nulls
from monitor.inference.nulls import IN_FULL, CalibratedTest
from monitor.stats.processes import autoregress
from monitor.stats.samples import Samples, lag_products
from monitor.stats.spec import parse_spec

THRIFTY = IN_FULL._replace(shares_tables=True)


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
    sizes = {nulls._shared_size(test, n) for n in [*range(1001, 30_000), 10**7]}
    assert len(sizes) < 30
    assert nulls._shared_size(test, 1000) == 1000


@pytest.mark.parametrize("n", [10, 11])
def test_the_chances_of_runs_equal_a_full_enumeration(n):
    orders = ([t in below for t in range(n)] for below in combinations(range(n), n // 2))
    counts = Counter(1 + sum(a != b for a, b in pairwise(order)) for order in orders)
    _, chances = parse_spec("runs").test.chances(n)
    assert chances == pytest.approx([counts[runs] / counts.total() for runs in range(2, n + 1)])


def test_shuffling_stops_early_only_for_large_pvalues():
    noise = np.random.default_rng(1).standard_normal((8, 100))
    x = np.array([autoregress(row, 0.06 * i, 0, 100) for i, row in enumerate(noise)])
    full, early = (pvalues("ljung_box", x, IN_FULL._replace(enough_shuffles=enough)) for enough in (4999, 2000))
    assert early[full < 0.1].tolist() == full[full < 0.1].tolist() != []
    assert early.tolist() != full.tolist() == pytest.approx(early, abs=0.03)


def test_the_lag_products_of_a_long_sample_take_in_the_pairs_that_span_its_stretches():
    x = np.random.default_rng(3).integers(-9, 10, 2 * 16_384 + 5).astype(float)
    assert lag_products(x[None], 12)[0].tolist() == [x[k:] @ x[: len(x) - k] for k in range(13)]
