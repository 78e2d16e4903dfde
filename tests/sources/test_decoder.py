import json
from collections import Counter
from functools import cache

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.feeds import AWKWARD_SYMBOLS, SMALL, as_ticks, messages, new_engine, prices
from monitor.config import load_config
from monitor.config.fields import Fields
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.shapes import Shapes
from monitor.sources.mqtt.topics import symbol_in, topic_level
from monitor.ticks import IS_MID, IS_RETURN, STAMPED
from monitor.ticks.drops import REASONS, DropStats


def decode(*payloads, wanted=None, **fields):
    dropped = Counter()
    decoder = Decoder(msgspec.convert(fields, Fields), wanted or {}, lambda reason: dropped.update([reason]))
    for payload in payloads:
        decoder.add(payload.encode() if isinstance(payload, str) else payload, "TOPIC", 7)
    symbols, rows = decoder.take()
    return [(symbols[code], time, value, seq, flags) for time, value, seq, code, flags, *_ in rows.tolist()], dropped


@pytest.mark.parametrize(
    ("payload", "tick"),
    [
        ('{"symbol":"X","time":1700000000.25,"price":101.5,"seq":17}', ("X", 1700000000250000000, 101.5, 17, 0)),
        ('{"symbol":7203,"time":"1700000000123","price":"1e2","seq":"3"}', ("7203", 1700000000123000000, 100, 3, 0)),
        ('{"time":"1970-01-01T01:00:01.123456789+01:00","return":-0.5}', ("TOPIC", 1123456789, -0.5, -1, IS_RETURN)),
        ('[{"time":1735689600000000,"bid":1,"ask":2}]', ("TOPIC", 1735689600 * 10**9, 1.5, -1, IS_MID)),
        ('{"symbol":" Nestle\\u0301","time":1,"price":2}', ("Nestl\u00e9", 10**9, 2, -1, 0)),
        ("101.5", ("TOPIC", 7, 101.5, -1, STAMPED)),
        ('\ufeff"101.5"\n', ("TOPIC", 7, 101.5, -1, STAMPED)),
    ],
)
def test_default_messages(payload, tick):
    assert decode(payload) == ([tick], {})


def test_exchange_messages_work_unchanged():
    wrapped = '{"stream":"x@aggTrade","data":{"s":"ABCUSDT","p":"1.011","T":1700000000123,"a":165}}'
    assert decode(wrapped, symbol="data.s", price="data.p", time="data.T", seq="data.a")[0] == [
        ("ABCUSDT", 1700000000123000000, 1.011, 165, 0)
    ]
    match = '{"type":"match","product_id":"ABC-USD","price":"0.5","time":"2024-01-02T03:04:05.678Z","sequence":9}'
    assert decode(
        match, match.replace("match", "open"), symbol="product_id", seq="sequence", wanted={"type": "match"}
    ) == ([("ABC-USD", 1704164645678000000, 0.5, 9, 0)], {"filtered": 1})
    enveloped = '{"pair":"P","seq":4,"trades":[["5.5",1],["6.5",2]]}'
    assert [tick[:4] for tick in decode(enveloped, ticks="trades", symbol="pair", price="0", time="1")[0]] == [
        ("P", 10**9, 5.5, -1),
        ("P", 2 * 10**9, 6.5, -1),
    ]
    assert len(decode("[1, 5.5]", time="0", price="1")[0]) == 1


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        *(
            (payload, "malformed")
            for payload in (b"", b"\xff\xfe\xfd", b"{", b"null", b"true", b"[[1]]", b"[1700000000,101.5]")
        ),
        *((payload, "not_finite") for payload in ('{"price":NaN}', '{"price":"inf"}', "1e999")),
        *((payload, "bad_value") for payload in ('{"price":true}', '{"price":"dear"}', '{"price":[1]}', "1" * 400)),
        *((f'{{"price":1,"time":{time}}}', "bad_time") for time in ('"soon"', "true", "1e30", '"9999-01-01"', "NaN")),
        *((f'{{"price":1,"symbol":{symbol}}}', "bad_symbol") for symbol in ('""', "[]", '"\\ud800"', f'"{"x" * 201}"')),
        ('{"price":1,"seq":-1}', "bad_seq"),
        ('{"bid":null,"price":""}', "missing"),
        ('{"bid":"low","ask":2}', "bad_value"),
        ('{"price":1,"x":' + "[" * 32 + "]" * 32 + "}", "too_deep"),
        ('[{"time":1,"price":1,"x":' + "[" * 32 + "]" * 32 + "}]", "too_deep"),
        ('[{"time":1,"price":1,"x":' + "[" * 100_000, "too_deep"),
        ('[{"time":1,"price":1e999}]', "not_finite"),
        ('[{"time":1,"price":1,"symbol":""}]', "bad_symbol"),
        (b'[{"time":1,"price":1,"x":"\xff"}]', "malformed"),
        ('{"time":1,"price":1,"x":' + "[" * 32 + "]" * 32 + "}", "too_deep"),
        ("[" * 100_000, "too_deep"),
        (" " * 2**20 + "1", "too_large"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_bad_messages_are_counted_by_reason(payload, reason):
    assert decode(payload) == ([], {reason: 1})
    assert decode("1", payload)[1] == {reason: 1}  # when the short cuts are tried


def test_one_bad_tick_does_not_spoil_its_array():
    ticks, dropped = decode(json.dumps([{"price": 1}, {"price": float("nan")}, None, *[{"price": 2}] * 99]))
    assert (len(ticks), dropped) == (100, {"not_finite": 1, "malformed": 1})


keys = st.sampled_from(["symbol", "time", "price", "bid", "ask", "return", "seq", "0"])
digits = st.text("0123456789.", min_size=1, max_size=22)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | digits
documents = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(keys, inner, max_size=4), max_leaves=12
)
junk = st.binary() | documents.map(lambda document: json.dumps(document).encode())


@settings(max_examples=600)
@given(junk, st.sampled_from([{}, {"price": "price.0", "ticks": "bid"}, {"time": "0", "price": "1", "time_unit": "s"}]))
@pytest.mark.slow
def test_nothing_makes_it_raise(payload, fields):
    assert set(decode(payload, **fields)[1]) <= set(REASONS)


usual_ticks = st.fixed_dictionaries(
    {"time": st.integers(0, 2**41) | st.floats(0, 2e9) | st.just("2024-01-02T03:04:05Z"), "price": st.floats(0, 1e9)},
    optional={"symbol": st.sampled_from(["A", "B", "é"]), "seq": st.integers(0, 2**63), "size": st.integers()},
)


@settings(max_examples=300)
@given(st.lists(usual_ticks, min_size=1, max_size=4), st.dictionaries(keys, scalars, max_size=1))
def test_an_array_gives_what_its_ticks_give_one_by_one(ticks, oddity):
    ticks[-1] |= oddity
    # After the first message the short cuts are tried, which the byte order mark rules out.
    first, singles = '{"price":1}', [json.dumps(tick) for tick in ticks]
    expected = decode(first, *("\ufeff" + single for single in singles))
    assert repr(decode(first, *singles)) == repr(expected)
    together = decode(first, json.dumps(ticks))
    assert (sorted(map(repr, together[0])), together[1]) == (sorted(map(repr, expected[0])), expected[1])


@cache
def results_of_good_ticks():
    return new_engine().process(as_ticks(messages(prices(260), "GOOD")))


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 259), junk), min_size=10, max_size=30))
@pytest.mark.slow
def test_good_ticks_among_the_bad_give_unchanged_results(noise):
    feed = messages(prices(260), "GOOD")
    payloads = [json.dumps(message).encode() for message in feed]
    for place, payload in noise:
        payloads.insert(place, payload)
    decoder, engine = Decoder(Fields(), {}, lambda _: None), new_engine(SMALL)
    for payload in payloads:
        decoder.add(payload, "TOPIC", 0)
    assert [event for event in engine.process(decoder.take()) if event.symbol == "GOOD"] == results_of_good_ticks()
    assert "failed" not in engine.losses.dropped


def test_topics():
    levels = [topic_level(symbol) for symbol in [*AWKWARD_SYMBOLS, "BTC%2FUSD", "a\0\n"]]
    assert len(set(levels)) == len(levels)
    assert not set("".join(levels)) & set("/+#\0\n")
    filters = ("ticks/#", "fx/+/mid", "one/GOLD")
    assert [symbol_in(topic, filters) for topic in ("ticks/BTC/USD", "fx/EUR/mid", "one/GOLD", "other")] == [
        "BTC/USD",
        "EUR/mid",
        "GOLD",
        None,
    ]


@pytest.mark.parametrize("fields", [{}, {"seq_count": "count"}], ids=["short cut", "long way"])
@pytest.mark.parametrize("together", [False, True])
def test_a_time_with_no_offset_is_in_the_zone_of_its_symbols_group(fields, together):
    groups = [{"name": "us", "symbols": ["IBM"], "series": {"timezone": "America/New_York"}}]
    config = load_config({"source": {"fields": fields}, "series": {"timezone": "Asia/Tokyo"}, "groups": groups})
    shapes = Shapes(config, DropStats(), str)
    feed = [{"symbol": name, "time": "1970-01-01T10:00:00", "price": 1.0} for name in ("IBM", " IBM", "SONY")]
    for message in ([feed] if together else feed) * 200:
        shapes.decoder(0).add(json.dumps(message).encode(), "")
    assert (shapes.take().rows["time"] / 3600e9).tolist() == [15, 15, 1] * 200
