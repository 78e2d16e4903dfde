import subprocess
import sys

import pytest

from monitor import ConfigError
from monitor.stats.spec import parse_spec


@pytest.mark.parametrize(
    ("text", "label"),
    [
        (" qs( d = 3, m = 3 ) ", "qs(m=3,d=3)"),
        ("GR()", "gr"),
        ("wright(r2, 5)", 'wright(kind="r2",k=5)'),
        ("chow_denning(k=(2, 4), robust=false)", "chow_denning(k=[2,4],robust=False)"),
    ],
)
def test_labels_are_tidy_and_parse_back(text, label):
    assert parse_spec(text).label == label
    assert parse_spec(label) == parse_spec(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ljungbox", "did you mean 'ljung_box'"),
        ("si(blocks=5)", "did you mean 'block'"),
        ("qs(m=1)", "m: expected int >= 2"),
        ("qs(m=2.5)", "m: must be a whole number"),
        ("qs(m=40,d=3)", "limit of 1,000,000"),
        ("permutation_entropy(m=16)", "at most 9"),
        ("ljung_box(h=1000000)", "<= 1000"),
        ("gr(norm='l2')", "one of 'l1', 'sup'"),
        ("gr(s=0)", "cannot be 0"),
        ("gr(p=1e999)", "p: expected"),
        ("wright(k=1)", ">= 2"),
        ("wright(k=[])", "length >= 1"),
        ("cusum(lags=11)", "<= 10"),
        ("hurst(sizes=[10,10])", "two different"),
        ("hurst(q=5)", 'kind="lo" only'),
        ("runs(1)", "too many arguments"),
        ("qs(m=1+2)", "plain values"),
        ("qs(m=print('evaluated'))", "plain values"),
        ("qs(", "cannot read"),
        ("(" * 400, "cannot read"),
    ],
)
def test_bad_specs_name_the_cause(text, cause):
    with pytest.raises(ConfigError, match=cause):
        parse_spec(text)


def test_a_test_is_imported_only_when_it_is_named():
    program = "import sys, monitor.stats.spec as s; s.parse_spec('cusum'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "monitor.stats.breaks.cusum" in loaded
    assert not {"monitor.stats.hurst", "scipy.stats", "scipy.fft"} & set(loaded)
