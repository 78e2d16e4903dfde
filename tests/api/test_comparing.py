"""`compare` and `effmon compare`."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from harness.feeds import START
from monitor import InputError
from monitor.api.comparing import compare
from monitor.inference.lead_lag import LogPrices, contrasts, lead_lag
from monitor.ticks.times import SECOND


def pair(lag, seed, count=6000, gaps=(0.5, 1.0), noise=0.3):
    """One Brownian motion, seen with noise at two sets of random times. The second sees it `lag` seconds late."""
    rng = np.random.default_rng(seed)
    times = [rng.exponential(gap, round(count * gaps[0] / gap)).cumsum() for gap in gaps]
    moments = np.r_[times[0], times[1] - lag]
    order, path = np.argsort(moments), np.empty(len(moments))
    path[order] = (rng.standard_normal(len(path)) * np.diff(moments[order], prepend=moments.min()) ** 0.5).cumsum()
    logs = np.split((path + noise * rng.standard_normal(len(path))) / 1e4, [len(times[0])])
    times = [START * SECOND + (own * SECOND).astype(np.int64) for own in times]
    return list(map(LogPrices, times, logs))


def frame(**feeds):
    parts = [
        pl.DataFrame({"time": own.times.astype("M8[ns]"), "symbol": name.replace("_", ":"), "price": np.exp(own.logs)})
        for name, own in feeds.items()
    ]
    return pl.concat(parts)


@pytest.mark.parametrize("seed", range(3))
def test_the_contrast_is_the_sum_over_overlapping_intervals(seed):
    rng, lags = np.random.default_rng(seed), np.arange(-130, 131, 5)
    x, y = (LogPrices(np.unique(rng.integers(0, 120, n)), np.zeros(0)) for n in (60, 25))
    x, y = (LogPrices(own.times, rng.integers(-1, 2, len(own.times)).cumsum() / 1) for own in (x, y))
    plain = [
        sum(
            (x.logs[i + 1] - x.logs[i]) * (y.logs[j + 1] - y.logs[j])
            for i in range(len(x.times) - 1)
            for j in range(len(y.times) - 1)
            if x.times[i] < y.times[j + 1] + lag and y.times[j] + lag < x.times[i + 1]
        )
        for lag in lags
    ]
    assert contrasts(x, y, lags).sum(0).tolist() == plain


@pytest.mark.parametrize("lag", [0.2, 1, -7, 60, 900])
def test_a_planted_lag_is_recovered_within_a_tenth(lag):
    first, second = pair(lag, 0, 40_000, (0.25, 0.5))
    assert lead_lag(second, first).lag == pytest.approx(lag, rel=0.1)


def test_intervals_cover_and_unrelated_prices_get_no_lag():
    found = [lead_lag(*pair(3, seed)[::-1]) for seed in range(60)]
    assert sum(each.low < 3 < each.high for each in found) >= 54
    assert np.median([each.high - each.low for each in found]) < 0.5
    assert [lead_lag(pair(0, seed)[0], pair(0, seed + 100)[1]).lag for seed in range(20)] == [None] * 20


@pytest.mark.parametrize(("lag", "count"), [(1, 7200), (3, 7200), (10, 30_000), (2.5, 7200)])
def test_feeds_that_tick_on_one_clock_get_their_lag(lag, count):
    times, logs = (START + np.arange(count)) * SECOND, np.random.default_rng(0).normal(0, 1e-4, count).cumsum()
    found = lead_lag(LogPrices(times + round(lag * SECOND), logs), LogPrices(times, logs))
    assert found.low < lag < found.high
    assert found.lag == pytest.approx(lag, rel=0.01)


def test_each_symbol_has_a_row_for_each_peer(tmp_path, cli):
    first, second = pair(5, 0)
    is_kept = abs(second.times - (START + 1500) * SECOND) > 375 * SECOND  # a quarter of the time is lost
    second = LogPrices(second.times[is_kept], second.logs[is_kept] + 40e-4)
    data = frame(a_X=first, b_X=second, c_X=pair(0, 9)[0], a_Y=first)
    found = compare(data)
    rows = {(row["symbol"], row["peer"]): row for row in found.to_dicts()}
    assert (len(rows), set(found["instrument"]), rows["a:X", "c:X"]["lag_seconds"]) == (6, {"X"}, None)
    behind, ahead = rows["b:X", "a:X"], rows["a:X", "b:X"]
    assert [behind[name] for name in ("lag_seconds", "gap_bp", "uptime")] == pytest.approx([5, 40, 0.75], rel=0.05)
    assert behind["correlation"] > 0.75 > 0.25 > abs(rows["a:X", "c:X"]["correlation"])  # each is known to about 0.1
    assert [-ahead[name] for name in ("lag_seconds", "lag_high", "gap_bp")] == [
        behind[name] for name in ("lag_seconds", "lag_low", "gap_bp")
    ]
    assert ahead["uptime"] > 0.95

    data.write_parquet(tmp_path / "all.parquet")
    assert json.loads(cli("compare", tmp_path / "all.parquet", "--json").out) == found.to_dicts()
    assert "not related" in cli("compare", tmp_path / "all.parquet").out


def test_peers_by_list_or_as_the_only_two():
    first, second = pair(5, 0)
    assert isinstance(compare(pd.DataFrame(frame(A=first, B=second).to_dict())), pd.DataFrame)
    three = frame(A=first, B=second, C=first)
    assert compare(three, {"instruments": [{"name": "it", "symbols": ["A", "B"]}]})["symbol"].to_list() == ["A", "B"]
    with pytest.raises(InputError, match="none of the 3 symbols has a peer"):
        compare(three)
    with pytest.raises(InputError, match="prices and times"):
        compare(frame(A=first, B=second).drop("time"))


@pytest.mark.parametrize("count", [1, 2, 500])
def test_a_feed_that_is_short_or_never_moves_has_no_lag(count):
    first, second = pair(0, 0)
    found = compare(frame(a_X=first, b_X=LogPrices(second.times[:count], np.zeros(count))))
    assert found["lag_seconds"].to_list() == [None, None]
