import json
from collections import Counter

import jmespath
import msgspec
import pytest

from monitor import ConfigError
from monitor.config import load_config, override
from monitor.config.fields import Fields
from monitor.config.paths import path_of
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.streams import Streams
from monitor.ticks.marks import MERGED_SHIFT
from monitor.ticks.times import SECOND


def read(messages, wanted=None, **fields):
    """(symbol, seconds, value) of each tick, the drops and the warnings."""
    source = override(load_config({"source": {"fields": fields, "filter": wanted or {}}})).source
    dropped, warnings = Counter(), []
    decoder = Decoder(source.fields, source.filter, lambda reason: dropped.update([reason]), warnings.append)
    for message in messages:
        decoder.add(json.dumps(message).encode(), "TOPIC", 0)
    decoder.checker.finish()
    symbols, rows = decoder.take()
    return [(symbols[row["symbol"]], row["time"] // SECOND, row["value"]) for row in rows], dropped, warnings


KRAKEN = [7, [["5.5", "1", "10", "b", "l", ""], ["6.5", "1", "11", "s", "l", ""]], "trade", "A/B"]
BOOKS = {"v": "X", "books": [{"s": "A", "t": [{"p": 1}, {"p": 2}]}, {"s": "B", "t": [{"p": 3}]}, {"s": "C", "t": []}]}


@pytest.mark.parametrize(
    ("message", "fields", "ticks"),
    [
        *(
            (KRAKEN, {"ticks": "1", "price": "0", "time": "2", "symbol": path}, [("A/B", 10, 5.5), ("A/B", 11, 6.5)])
            for path in ("$.3", "$[3]", "$.-1", "$[-1]", "-1")
        ),
        *(({"c": [1, 2, 3]}, {"price": path}, [("TOPIC", 0, 3)]) for path in ("c.-1", "c[-1]", "max(c)", "$.c.2")),
        ({"d": {"a.b": 4}}, {"price": 'd."a.b"'}, [("TOPIC", 0, 4)]),
        *(({key: 4}, {"price": key}, [("TOPIC", 0, 4)]) for key in ("a.b", "Price (USD)", "p[0]", "$.p", "a|b", "*")),
        ({"d": {"best-bid": {"p[0]": 4}}}, {"price": "d.best-bid.p[0]"}, [("TOPIC", 0, 4)]),
        ({"e": [{"k": 1, "p": 4}, {"k": 2, "p": 5}]}, {"price": "e[?k==`2`].p | [0]"}, [("TOPIC", 0, 5)]),
        *(
            (BOOKS, {"ticks": path, "price": "p", "symbol": ["v", "s"]}, [("X:A", 0, 1), ("X:A", 0, 2), ("X:B", 0, 3)])
            for path in ("books[].t[]", "books[*].t", "books.*.t")
        ),
        (BOOKS, {"ticks": "books[?s=='B'].t[]", "price": "p", "symbol": "v"}, [("X", 0, 3)]),
        ({"a": [1], "b": [2], "time": 5}, {"ticks": "[a, b][]"}, [("TOPIC", 5, 1), ("TOPIC", 5, 2)]),
        ({"btc": "6.5", "eth": "2"}, {"ticks": "*", "symbol": "$key"}, [("btc", 0, 6.5), ("eth", 0, 2)]),
        ({"t": {"A": [{"p": 1}]}}, {"ticks": "t.*", "price": "p", "symbol": "$key"}, [("A", 0, 1)]),
        ({"symbol": " A ", "price": 1}, {"symbol": ["'here'", "symbol"]}, [("here:A", 0, 1)]),
    ],
)
def test_any_value_can_be_reached(message, fields, ticks):
    assert read([message], **fields) == (ticks, {}, [])


@pytest.mark.parametrize("query", ["a[1].b", "a[-2].b[0]", '"x.y".z', "a[5]", "a[0][0]", "a[0].b[-1]", '"x.y"[0]'])
def test_simple_queries_give_what_the_library_gives(query):
    document = {"a": [{"b": [1, 2]}, {"b": 3}], "x.y": {"z": 4}}
    assert path_of(query).find(document) == jmespath.search(query, document)


def test_a_symbol_with_a_part_missing_is_not_merged_with_others():
    assert read([{"price": 1, "s": "A"}], symbol=["v", "s"])[:2] == ([], {"bad_symbol": 1})


@pytest.mark.parametrize(
    ("fields", "value"),
    [
        ({}, 9),
        ({"bid": "b", "ask": "a"}, 2),
        ({"bid": "b", "ask": "a", "price": "price"}, 2),
        ({"bid": "bid", "ask": "ask"}, 5),
        ({"bid": "b", "ask": "a", "price": "p"}, 7),
        ({"return": "r"}, 0.5),
        ({"return": "price"}, 9),
        ({"price": "seq"}, 1.5),
    ],
)
def test_a_mapped_field_wins_over_a_default_name(fields, value):
    message = {"price": 9, "bid": 4, "ask": 6, "b": 1, "a": 3, "p": 7, "r": 0.5} | (
        {"seq": 1.5} if "seq" in fields.values() else {}
    )
    assert read([message], **fields) == ([("TOPIC", 0, value)], {}, [])


def test_falling_back_on_a_default_name_is_reported_once():
    ticks, _, warnings = read([{"b": 1, "a": 3}, {"price": 5}, {"price": 6}], bid="b", ask="a")
    assert [value for *_, value in ticks] == [2, 5, 6]
    assert ['set price = ""' in warning for warning in warnings] == [True]


@pytest.mark.parametrize(
    ("wanted", "prices"),
    [
        ({"c": {"not": [53, 7]}}, [1, 3, 4]),
        ({"c": {"not": 14}}, [3, 4, 5]),
        ({"c": 14}, [1, 2]),
        ({"c": [53, 7]}, [2, 5]),
        ({"price > `3`": True}, [4, 5]),
        ({"c": {"not": 53}, "length(c) > `0`": True}, [1]),
    ],
)
def test_a_filter_can_exclude_and_can_look_inside_a_list(wanted, prices):
    messages = [{"c": [14]}, {"c": [14, 53]}, {"c": []}, {}, {"c": 7}]
    ticks, dropped, warnings = read([each | {"price": i} for i, each in enumerate(messages, 1)], wanted)
    assert ([value for *_, value in ticks], dropped, warnings) == (prices, {"filtered": 5 - len(prices)}, [])


@pytest.mark.parametrize("count", [3, 1200])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"symbol": "sym"}, "symbol = 'sym' has matched nothing"),
        ({"seq": "id"}, "the keys there are 'type', 'time', 'price'"),
        ({"time": "t[?]"}, "as JMESPath it is invalid"),
        ({"ticks": "data"}, "ticks = 'data' has matched nothing"),
        ({"wanted": {"type": "trade"}}, "'type' has been 'match'"),
        ({"wanted": {"kind": "match"}}, "none has 'kind'"),
    ],
)
def test_a_mapping_that_never_matches_is_reported_once(settings, words, count):
    (warning,) = read([{"type": "match", "time": 1, "price": 1}] * count, **settings)[2]
    assert words in warning


def test_two_venues_under_one_symbol_are_kept_apart():
    feed = [{"exchange": venue, "symbol": "X", "time": 1, "price": 1} for venue in "AABABBA"]
    ticks, _, warnings = read(feed)
    assert [symbol for symbol, *_ in ticks] == ["X", "X", "B:X", "X", "B:X", "B:X", "X"]
    assert "from both 'B' and 'A'" in warnings[-1]
    for paths, symbols in ((["exchange", "symbol"], {"A:X", "B:X"}), (["symbol"], {"X"})):
        ticks, _, warnings = read(feed, symbol=paths)
        assert ({symbol for symbol, *_ in ticks}, warnings) == (symbols, [])


@pytest.mark.parametrize("payload", [b'{"symbol":"X","time":1,"price":2}', b'{"bid":1,"ask":2}'])
def test_two_topics_with_one_symbol_are_kept_apart_across_a_restart_but_a_move_is_followed(payload):
    def names(streams, topics):
        decoder = Decoder(Fields(), {}, pytest.fail, lambda _: None, streams=streams)
        for topic in topics:
            decoder.add(payload, "X", topic=f"{topic}/X")
        symbols, rows = decoder.take()
        return [symbols[code] for code in rows["symbol"]]

    assert names(streams := Streams(), "aabbcc") == ["X"] * 6
    assert names(streams, "bcdb") == ["X", "c:X", "d:X", "X"]
    assert names(msgspec.json.decode(msgspec.json.encode(streams), type=Streams), "cb") == ["c:X", "X"]


@pytest.mark.parametrize("wrap", [False, True])
def test_a_count_beside_a_mapped_seq_tells_of_merged_trades(wrap):
    paths = {part: "d." * wrap + key for part, key in (("time", "time"), ("price", "price"), ("seq", "id"))}
    decoder = Decoder(Fields(**paths), {}, pytest.fail)
    for more in ({}, {"count": "3"}, {"count": "many"}, {"count": 2}):
        tick = {"time": 1, "price": 1, "id": 5} | more
        decoder.add(json.dumps({"d": tick} if wrap else tick).encode(), "X")
    assert (decoder.take().rows["flags"] >> MERGED_SHIFT).tolist() == [0, 2, 0, 1]


def test_a_mapped_time_of_arrival_replaces_the_true_one_where_it_can_be_read():
    for fields, right in ((Fields(), [9, 9, 9]), (Fields(received="at"), [2 * SECOND, 9, 9])):
        decoder = Decoder(fields, {}, pytest.fail)
        for at in (2, "soon", None):
            decoder.add(json.dumps({"time": 1, "price": 1, "at": at, "received": 5}).encode(), "X", 9)
        assert decoder.take().rows["received"].tolist() == right


@pytest.mark.parametrize(
    "source", [{"fields": {"price": "a[0"}}, {"fields": {"symbol": []}}, {"filter": {"c": {"no": 1}}}]
)
def test_a_bad_mapping_is_a_one_line_error(source):
    with pytest.raises(ConfigError, match=r"\Asource\.fi.*\Z"):
        load_config({"source": source})


@pytest.mark.parametrize("wanted", [{"data": {"e": "trade"}}, {"c": {"not": {"a": 1}}}, {"c": [[1]]}, {"c": {}}])
def test_a_bad_condition_is_told_what_it_may_be(wanted):
    with pytest.raises(ConfigError, match=r'\Asource\.filter: each path takes a value, .* quotes, as in "data\.e"'):
        load_config({"source": {"filter": wanted}})
    with pytest.raises(ConfigError, match=r"\Asource\.shapes\[0\]\.filter: each path takes a value"):
        load_config({"source": {"shapes": [{"topics": ["a"], "filter": wanted}]}})


@pytest.mark.parametrize(
    ("sent", "order"),
    [
        ([("A", 3, 3), ("A", 2, 2), ("A", 1, 1)], [2, 1, 0]),
        ([("A", 2, None), ("A", 2, None), ("A", 1, None)], [2, 1, 0]),
        ([("A", 1, 3), ("A", 1, 2), ("A", 1, 1)], [2, 1, 0]),
        ([("A", 2, 2), ("A", 1, 1), ("B", 9, 9), ("B", 8, 8)], [1, 0, 3, 2]),
        ([("A", 2, 2), ("B", 1, 1)], [0, 1]),
        ([("A", 1, 1), ("A", 3, 3), ("A", 2, 2)], [0, 1, 2]),
        ([("A", 1, None), ("A", 1, None)], [0, 1]),
    ],
)
def test_an_array_that_runs_newest_first_is_turned_round(sent, order):
    array = [
        {"symbol": symbol, "time": time, "price": i} | ({} if seq is None else {"seq": seq})
        for i, (symbol, time, seq) in enumerate(sent)
    ]
    assert [value for *_, value in read([array, array])[0]] == order * 2  # the second takes the short cut


@pytest.mark.parametrize(("later", "symbols"), [(1, ["X", "b:X"]), (61, ["X"])])
def test_a_second_topic_is_apart_from_its_first_tick_unless_the_first_has_gone_quiet(later, symbols):
    decoder = Decoder(Fields(), {}, pytest.fail, lambda _: None)
    for topic, received in (("a", 0), ("a", 100), ("b", 100 + later)):
        decoder.add(b'{"time":1,"price":2}', "X", received * SECOND, topic=topic)
    assert decoder.take().symbols == symbols
