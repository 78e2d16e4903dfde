import json

import numpy as np
import pytest

from monitor import ConfigError
from monitor.config import load_config
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.encoder import Encoder
from monitor.ticks import IS_MID, IS_RETURN, Ticks, tick_rows

SHAPES = [
    {},
    {"fields": {"symbol": "data.s", "time": "data.T", "price": "data.p", "seq": "data.a", "time_unit": "ms"}},
    {"fields": {"symbol": "id", "bid": "b[0]", "ask": '"a.b".c'}, "filter": {"type": ["m", "n"], "c": {"not": 1}}},
    {"fields": {"symbol": ["venue", "pair"], "ticks": "events[].trades[]"}, "filter": {"$.channel": "t"}},
    {"fields": {"ticks": "*", "symbol": "$key"}},
    {"fields": {"ticks": "d", "time": "$.t"}},
    {"fields": {"ticks": "1", "symbol": "$.-1", "price": "0", "time": "2", "bid": "", "return": "3", "seq": "4"}},
]


def tape(flags):
    rows = tick_rows(9)
    rows["time"], rows["value"], rows["flags"] = np.array([1, 2, 3, 2, 1, 4, 5, 6, 7]) * 10**17 + 1, range(1, 10), flags
    rows["symbol"][-2:] = 1
    if flags == IS_MID:
        rows["bid"], rows["ask"] = rows["value"] - 0.5, rows["value"] + 0.5
    return Ticks(["X:A/B", "Y:é"], rows)


def encoder(shape, batch=2):
    source = load_config({"source": shape}).source
    return Encoder(batch, source.fields, source.filter), source


@pytest.mark.parametrize("batch", [1, 2, 100])
@pytest.mark.parametrize("flags", [0, IS_RETURN, IS_MID])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_daemon_with_the_same_mapping_reads_the_same_ticks(shape, flags, batch):
    ticks, (writer, source) = tape(flags), encoder(shape, batch)
    writer.check(ticks)
    decoder = Decoder(source.fields, source.filter, pytest.fail, lambda _: None)
    for message in writer.messages(ticks):
        decoder.add(message.payload, "TOPIC")
    symbols, rows = decoder.take()
    same = ["time", "value", "symbol", *(["flags", "bid", "ask"] if source.fields.bid else [])]
    assert (symbols, rows[same].tolist()) == (ticks.symbols, ticks.rows[same].tolist())
    assert rows["seq"].tolist() == [1, 2, 3, 4, 5, 6, 7, 1, 2]


def test_messages_have_the_shape_that_the_mapping_describes():
    first = json.loads(next(encoder(SHAPES[1], 1)[0].messages(tape(0))).payload)
    assert first == {"data": {"s": "X:A/B", "T": "1973-03-03T09:46:40.000000001Z", "p": 1, "a": 1}}


def test_a_quote_is_sent_as_its_sides_however_broken():
    ticks = tape(IS_MID)
    ticks.rows["bid"][1:3] = np.nan, 9
    items = json.loads(next(Encoder(3).messages(ticks)).payload)
    assert [(each["bid"], each["ask"]) for each in items] == [(0.5, 1.5), (None, 2.5), (9, 3.5)]
    assert items[0].keys() == {"symbol", "time", "bid", "ask", "seq"}


def test_the_time_of_arrival_is_sent_only_where_it_is_mapped():
    ticks = tape(0)
    ticks.rows["received"] = 10**18
    for shape, right in (({}, None), ({"fields": {"received": "at"}}, "2001-09-09T01:46:40Z")):
        assert json.loads(next(encoder(shape, 1)[0].messages(ticks)).payload).get("at") == right


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        ({"fields": {"price": "max(p)"}}, "cannot write messages for the query"),
        ({"fields": {"price": ""}}, "it has no price"),
        ({"fields": {"price": "t", "time": "t"}}, "overlap"),
        ({"fields": {"symbol": ["a", "b", "c"]}}, "needs as many parts"),
        ({"filter": {"symbol": "X:A/B"}}, "'Y:é'.*leaves it out"),
    ],
)
def test_what_the_daemon_would_not_take_is_refused(shape, words):
    with pytest.raises(ConfigError, match=words):
        encoder(shape)[0].check(tape(0))
