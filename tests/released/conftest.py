import pytest

from harness.servers import toml
from tests.released.inputs import ALERTING, write_tapes

pytest.register_assert_rewrite("tests.released.promise")

_QUICK = {
    "windows": [{"size": 60, "hop": 70, "tests": ["durbin_watson", "runs"], "null": "asymptotic"}],
    "alerts": {"enabled": False},
}
_QUOTES = {"symbol": "d.s", "time": "d.t", "bid": "d.b", "ask": "d.a", "time_unit": "ms"}
_SERIES = {"transform": "pct", "bar": "2s", "filter": "ewma", "tick_size": 0.1, "max_gap": 60, "reorder": "1s"}
_CONFIGS = {
    "alerting": ALERTING,
    "quick": _QUICK,
    "quotes": _QUICK | {"source": {"fields": _QUOTES, "filter": {"kind": ["quote", "trade"]}}},
    "returns": _QUICK | {"source": {"fields": {"return": "r"}}, "series": {"input": "returns"}},
    "series": _QUICK | {"series": _SERIES | {"drop_unchanged": True}},
    "weeks": _QUICK | {"series": {"complete_weeks": True}},
    "two-windows": _QUICK | {"windows": [*_QUICK["windows"], _QUICK["windows"][0] | {"size": 250}]},
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The current directory holds the tapes and the configurations."""
    write_tapes(tmp_path)
    for name, sections in _CONFIGS.items():
        (tmp_path / f"{name}.toml").write_text(toml(sections))
    monkeypatch.chdir(tmp_path)
    return tmp_path
