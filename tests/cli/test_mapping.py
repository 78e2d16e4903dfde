"""`inspect --mapping` on invented messages, in the shapes that exchanges document."""

import json
import tomllib

import pytest

from monitor.cli.flags import TapeFlags
from monitor.cli.mapping import print_mapping
from monitor.config import load_config
from monitor.core.errors import InputError
from monitor.sources.messages.decoder import Decoder

# In a tick, @P is its price, @Q a size, @N an id, @U a random id, and @MS, @S and @ISO its time.
# Each case has a tick, the other messages of its feed, and the path of its seq.
CASES = {
    "binance": (
        '{"e":"trade","E":@MS9,"s":"AB","t":@N,"p":"@P","q":"@Q","b":88,"a":@U,"T":@MS,"m":true}',
        ['{"result":null,"id":1}', '{"u":4,"s":"AB","b":"1","B":"3","a":"2","A":"4"}'],
        "t",
    ),
    "binance quotes": (
        '{"stream":"ab@bookTicker","data":{"u":@N,"s":"AB","B":"@Q","b":"@P","a":"@P","A":"@Q","T":@MS}}',
        ['{"result":null,"id":1}'],
        "data.u",
    ),
    "binance ticker": ('{"e":"24hrTicker","E":@MS,"s":"AB","p":"0.1","c":"@P","o":"1","h":"3","l":"1"}', [], None),
    "okx": (
        '{"arg":{"channel":"trades","instId":"AB"},"data":[{"instId":"AB","tradeId":"@N","px":"@P","ts":"@MS","count":"1"}]}',
        ['{"event":"subscribe","arg":{"channel":"trades","instId":"AB"}}', "pong"],
        "tradeId",
    ),
    "bybit": (
        '{"topic":"publicTrade.AB","type":"snapshot","ts":@MS9,"data":[{"T":@MS,"S":"Buy","s":"AB","p":"@P","i":"a-@U","seq":7}]}',
        ['{"success":true,"op":"subscribe"}', '{"topic":"orderbook.1.AB","data":{"s":"AB","b":[["1","2"]],"a":[]}}'],
        "",
    ),
    "kraken 2": (
        '{"channel":"trade","type":"update","data":[{"symbol":"AB","price":@P,"trade_id":@N,"timestamp":"@ISO"}]}',
        ['{"channel":"heartbeat"}', *['{"channel":"book","data":[{"symbol":"AB","bids":[{"price":1,"qty":2}]}]}'] * 9],
        "trade_id",
    ),
    "kraken 1": ('[42,[["@P","@Q","@S","b","l",""]],"trade","AB"]', ['{"event":"heartbeat"}'], None),
    "alpaca": (
        '[{"T":"t","i":@U,"S":"AB","x":"D","p":@P,"s":1,"t":"@ISO","c":["@"],"z":"C"}]',
        ['[{"T":"success","msg":"connected"}]', '[{"T":"q","S":"AB","bp":1,"ap":2,"t":"2024-01-02T03:04:05Z"}]'],
        None,
    ),
    "coinbase advanced": (
        '{"channel":"market_trades","timestamp":"2024-01-02T03:04:05Z","sequence_num":@N,"events":[{"type":"update",'
        '"trades":[{"trade_id":"@N","product_id":"AB","price":"@P","side":"BUY","time":"@ISO"}]}]}',
        ['{"channel":"subscriptions","events":[{"subscriptions":{"market_trades":["AB"]}}]}'],
        "trade_id",
    ),
    "deribit": (
        '{"method":"subscription","params":{"channel":"trades.AB.raw","data":[{"trade_seq":@N,"trade_id":"AB-1",'
        '"timestamp":@MS,"mark_price":3,"price":@P,"instrument_name":"AB"}]}}',
        ['{"id":1,"result":["trades.AB.raw"]}'],
        "trade_seq",
    ),
    "finnhub": ('{"data":[{"p":@P,"s":"AB","t":@MS,"v":@Q}],"type":"trade"}', ['{"type":"ping"}'], None),
    "by symbol": ('{"at":@MS,"quotes":{"AB":{"last":@P}}}', [], None),
    "odd keys": ('{"a.b":{"sym":"AB","Price (USD)":@P,"ts":@S}}', [], None),
    "plain": ('{"symbol":"AB","time":@S,"price":@P,"seq":@N}', [], "seq"),
}
PRICES = [101.5, 101.25, 101.75, 101.5]


def feed(tick, others=()):
    lines = list(others)
    for i, price in enumerate(PRICES):
        time = 1_700_000_000_125 + 1000 * i
        values = {"P": price, "Q": 0.3 * 7 ** (i % 3), "N": 1_600_000_000 + i, "U": 7 * i % 5, "MS9": time + 9}
        values |= {"MS": time, "S": time / 1000, "ISO": f"2023-11-14T22:13:2{i}.125Z"}
        lines.append(tick)
        for name, value in values.items():
            lines[-1] = lines[-1].replace(f"@{name}", str(value))
    return lines


@pytest.fixture
def suggested(tmp_path, capsys):
    def run(lines, config=None, **flags):
        (tmp_path / "capture").write_text("\n".join(lines))
        print_mapping([str(tmp_path / "capture")], load_config(config), TapeFlags(**flags))
        return capsys.readouterr().out

    return run


def read_live(toml, lines):
    source, dropped = load_config(tomllib.loads(toml)).source, set()
    decoder = Decoder(source.fields, source.filter, dropped.add, lambda _: None)
    for line in lines:
        decoder.add(line.encode(), "topic")
    assert dropped <= {"filtered"}
    return decoder.take()


@pytest.mark.parametrize("name", CASES)
def test_the_mapping_reads_the_feed_and_other_symbols_of_it(suggested, name):
    tick, others, seq = CASES[name]
    toml = suggested(feed(tick, others))
    symbols, rows = read_live(toml, feed(tick, others) + feed(tick.replace("AB", "CD").replace("ab@", "cd@")))
    assert (symbols, rows["value"].tolist()) == (["AB", "CD"], PRICES * 2)
    assert rows["time"][:4].tolist() == [1_700_000_000_125_000_000 + i * 10**9 for i in range(4)]
    assert tomllib.loads(toml)["source"]["fields"].get("seq") == seq


def test_merged_trades_a_symbol_in_the_channel_and_two_venues(suggested):
    assert 'seq_count = "count"' in suggested(feed(CASES["okx"][0]))
    lines = feed('{"ch":"market.ab.trade.detail","tick":{"data":[{"ts":@MS,"price":@P}]}}', ['{"subbed":"x"}'])
    assert read_live(suggested(lines), lines).symbols == ["market.ab.trade.detail"]
    lines = [line for venue in "XY" for line in feed(f'{{"exchange":"{venue}","symbol":"AB","price":@P}}')]
    assert read_live(suggested(lines), lines).symbols == ["X:AB", "Y:AB"]


def test_a_capture_may_be_indented_or_have_a_recorders_marks(suggested):
    lines = feed(CASES["finnhub"][0])
    plain = suggested(lines)
    assert suggested([json.dumps(json.loads(line), indent=2) for line in lines]) == plain
    assert suggested([f"[{','.join(lines)}]"]) == plain
    assert suggested(["Connected", '> {"price":1}', *(f"< {line}" for line in lines)]) == plain
    assert suggested([f"1700000000.5: {line}" for line in lines]) == plain


def test_flags_and_a_filter_choose_another_reading(suggested):
    lines = feed('{"type":"trade","sym":"AB","price":@P,"odd":@Q}') + feed(
        '{"type":"quote","sym":"AB","bid":@P,"ask":102}'
    )
    assert "type = quote (4)" in suggested(lines)
    assert 'bid = "bid"' in suggested(lines, {"source": {"filter": {"type": "quote"}}})
    assert 'price = "odd"' in suggested(lines, price_column="odd")


@pytest.mark.parametrize("shape", ['[[{"%s":{"price":@P}}]]', '{"last-trade":{"%s":{"à 1":{"price":@P}}}}'])
@pytest.mark.parametrize("key", ["x/y", "x[", 'x.\\"y'])
def test_a_key_that_needs_quotes_among_others_that_jmespath_cannot_spell_bare(suggested, shape, key):
    lines = feed(shape % key)
    assert read_live(suggested(lines), lines).rows["value"].tolist() == PRICES


def test_a_messages_text_cannot_break_out_of_the_toml(suggested):
    lines = feed('{"type":"trade\\u001b[2J\\n\\"\\ud83d","symbol":"AB","price":@P}')
    assert "\x1b" not in (toml := suggested(lines)) and len(read_live(toml, lines).rows) == 4


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["time,price", "1,2"], "needs JSON messages"),
        (['{"event":"subscribed"}'], "--price-column"),
        (feed('{"table":"orderBookL2","data":[{"symbol":"AB","price":@P}]}'), "levels of a book"),
        (feed("[@MS,@P,@P,@P,@P]"), "which number is the price"),
    ],
)
def test_what_cannot_be_known_is_not_guessed(suggested, lines, words):
    with pytest.raises(InputError, match=words):
        suggested(lines)


@pytest.mark.parametrize(
    ("name", "trades", "seq"), [("binance_futures", 91, 'seq = "data.a"'), ("coinbase", 107, 'seq = "trade_id"')]
)
@pytest.mark.slow
def test_real_recordings(suggested, shared, name, trades, seq):
    toml = suggested((shared / f"intraday/{name}_ws_capture.txt").read_text().splitlines())
    assert f"reads {trades} ticks" in toml and seq in toml and "drops" not in toml
