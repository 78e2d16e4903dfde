import numpy as np
import pytest

from harness.intervals import PROCESSES, coverage
from monitor import evaluate
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec


@pytest.mark.parametrize("name", PROCESSES)
def test_intervals_cover_the_truth(name):
    assert all(0.92 <= share <= 0.98 for share in coverage(name, 1500, 1000))


def test_one_bad_print_widens_the_interval_to_the_truth():
    x = np.random.default_rng(0).standard_normal(1000)
    x[[500, 501]] = 300, -300
    for text in ("ljung_box", "lo_mackinlay"):
        found = evaluate(x, text, keep_outliers=True)
        assert -1 <= found.effect_low < found.effect < -0.45 < 0 < found.effect_high <= 1


@pytest.mark.parametrize(("text", "n"), [("qs(3,3)", 500), ("qs(3,5)", 300), ("qs(4,3,overlap=False)", 500)])
def test_the_noise_floor_is_the_mean_index_of_noise(text, n):
    test, x = parse_spec(text).test, np.random.default_rng(1).random((1000, n))
    indexes = [test.inefficiency(each, n) for each in test.statistics(Samples(x, x, [0] * len(x)))]
    assert evaluate(x[0], text, "asymptotic").inefficiency_floor == pytest.approx(np.mean(indexes), rel=0.04)
