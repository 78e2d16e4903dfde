"""One random feed gives the same returns as CSV, as JSON Lines, live, and published."""

import json

import numpy as np
import pandas as pd
import pytest

from monitor.config.fields import Fields
from monitor.config.series import Series
from monitor.series.samples import whole_series
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.encoder import Encoder
from monitor.tapes.options import TapeOptions
from monitor.ticks.drops import DropStats
from tests.tapes.bars import read_tapes

SPELLINGS = [["Nestl\u00e9", "Nestle\u0301", " Nestl\u00e9"], ["B/C", "B/C "]]


def random_feed(rng, kind, transform):
    """Two symbols, with ticks at one time, gaps in the data, impossible quotes, shared ids and redeliveries."""
    n, level = 400, 0.5 if transform == "diff" else 100.0
    times = pd.Timestamp("2024-03-08 15:50") + pd.to_timedelta(rng.choice([0, 1, 250, 9000], n).cumsum(), unit="ms")
    mids = np.round(level + rng.integers(-2, 3, n).cumsum() / 8, 3)
    feed = pd.DataFrame({"time": times.strftime("%Y-%m-%dT%H:%M:%S.%f")})
    feed["symbol"] = [str(rng.choice(SPELLINGS[which])) for which in rng.integers(2, size=n)]
    if kind == "quotes":
        feed["bid"], feed["ask"] = mids - 0.125, mids + 0.125
        for side in ("bid", "ask"):
            feed.loc[rng.random(n) < 0.03, side] = rng.choice([0, -1, level * 1.5])
            feed.loc[rng.random(n) < rng.choice([0.02, 0.3]), side] = np.nan
    else:
        feed[kind] = mids if kind == "price" else np.round(rng.normal(0, 0.01, n), 5)
        feed.loc[rng.random(n) < 0.03, kind] = np.nan
    if rng.random() < 0.3:
        return feed
    feed["seq"] = np.arange(n) // rng.choice([1, 3])
    return pd.concat([feed[:200], feed[190:]])


def returns(names, batches, series):
    found = whole_series(names, batches, series, DropStats())
    return {name: (own.times.tolist(), own.values.tolist()) for name, own in found.items()}


def live(payloads, series):
    decoder = Decoder(Fields(), {}, lambda _: None, timezone=series.timezone)
    for payload in payloads:
        decoder.add(payload, "TOPIC")
    ticks = decoder.take()
    return returns(ticks.symbols, [ticks], series)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow
def test_the_same_ticks_give_the_same_returns_whatever_carried_them(tmp_path, seed):
    rng = np.random.default_rng(seed)
    kind = ["quotes", "price", "quotes", "return"][seed % 4]
    series = Series(
        input="returns" if kind == "return" else "prices",
        transform=str(rng.choice(["log", "diff"])),
        bar=str(rng.choice(["0", "5s"])),
        timezone=str(rng.choice(["", "America/New_York"])),
        hours=str(rng.choice(["", "09:30-16:00"])),
        drop_bad_prints=bool(rng.integers(2)),
    )
    feed = random_feed(rng, kind, series.transform)
    records = [{key: value for key, value in row.items() if pd.notna(value)} for row in feed.to_dict("records")]
    feed.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, records)))

    expected = live([json.dumps(record).encode() for record in records], series)
    assert [len(times) > 20 for times, _ in expected.values()] == [True, True]
    for name in ("t.csv", "t.jsonl"):
        with read_tapes([str(tmp_path / name)], TapeOptions(series=series, keep_order=True)) as tapes:
            assert returns(tapes.symbols, tapes.batches(), series) == expected
            encoder = Encoder(7)
            published = [each.payload for ticks in tapes.batches() for each in encoder.messages(ticks)]
        assert live(published, series) == expected
