"""Two streams never become one symbol unasked, and one stream in several files stays one."""

import json

import numpy as np
import polars as pl
import pytest

from monitor.core.errors import InputError
from monitor.tapes.files import text as files
from monitor.tapes.options import TapeOptions
from tests.tapes.bars import MINUTES, closes, json_lines, lines, read, read_tapes

OPENS, CLOSES = (lines("time,price", f"{{s}},{{{key}}}") for key in "oc")


def symbols(*paths, **options):
    return sorted({symbol for symbol, _, _ in read(*paths, **options)})


@pytest.fixture
def folder(tmp_path):
    def write(contents):
        for name, content in contents.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)
        return tmp_path

    return write


@pytest.mark.parametrize("key", ["venue", "exchange", "source"])
@pytest.mark.parametrize("kind", ["csv", "jsonl"])
def test_a_second_venue_is_noticed_wherever_it_starts(tape, monkeypatch, key, kind):
    monkeypatch.setattr(files, "_HEAD", 400)
    rows = [
        {key: venue, "symbol": name, "time": b["s"], "price": b["c"]}
        for venue, name in ("xA", "xB", "yA")
        for b in MINUTES
    ]
    path = tape(pl.DataFrame(rows).write_csv() if kind == "csv" else pl.DataFrame(rows).write_ndjson())
    assert sorted(read(path)) == closes(symbol="B") + closes(symbol="x:A") + closes(symbol="y:A")
    assert [time for _, time, _ in read(path)] == sorted(time for _, time, _ in closes() * 3)
    assert symbols(path, symbol_column="symbol") == ["A", "B"]
    assert symbols(path, symbols=("A",)) == ["x:A", "y:A"]
    assert read(path, symbols=("y:A",)) == closes(symbol="y:A")


def test_a_capture_of_two_topics(tape):
    message = '{{"symbol":"A","time":{s},"price":{c}}}'
    assert symbols(tape(lines("", f"ticks/north {message}\nticks/south {message}"))) == ["north:A", "south:A"]


FOLDERS = {
    "one name in two folders": (
        {"gold/prices.csv": OPENS, "silver/prices.csv": CLOSES},
        ["gold:prices", "silver:prices"],
    ),
    "with no times": (
        {"gold/p.csv": lines("price", "{o}"), "silver/p.csv": lines("price", "{c}")},
        ["gold:p", "silver:p"],
    ),
    "two vendors, a file a day": (
        {
            f"{vendor}_{day}.csv": lines("time,symbol,price", f"{{s}},A,{{{key}}}", MINUTES[20 * day : 20 * day + 20])
            for vendor, key in (("north", "o"), ("south", "c"))
            for day in (0, 1)
        },
        ["north:A", "south:A"],
    ),
    "a venue each": (
        {f"{v}.csv": lines("venue,time,symbol,price", v.upper() + ",{s},A,{c}") for v in "xy"},
        ["X:A", "Y:A"],
    ),
    "a folder a year": (
        {
            "2020/A.csv": lines("time,price", "{s},{c}", MINUTES[:25]),
            "2021/A.csv": lines("time,price", "{s},{c}", MINUTES[15:]),
        },
        ["A"],
    ),
    "one after the other, at different levels": (
        {"gold/p.csv": lines("time,price", "{s},19{c}"), "silver/p.csv": CLOSES.replace("\n161", "\n171")},
        ["gold:p", "silver:p"],
    ),
    "one after the other, at one level": (
        {
            "old/A.csv": lines("time,price", "{s},{c}", MINUTES[:20]),
            "new/A.csv": lines("time,price", "{s},{c}", MINUTES[20:]),
        },
        ["A"],
    ),
    "a copy": ({"A.csv": CLOSES, "backup/A.csv": CLOSES}, ["A"]),
}


@pytest.mark.parametrize("name", FOLDERS)
def test_files_that_share_a_name(folder, name):
    contents, right = FOLDERS[name]
    ticks = read(folder(contents))
    assert (sorted({symbol for symbol, _, _ in ticks}), len(ticks)) == (right, 40 * len(right))


def test_symbol_picks_a_file_of_a_folder_and_never_mixes_two(folder):
    path = folder({"AAA.csv": CLOSES, "BBB.csv": OPENS})
    assert read(path, symbols=("AAA",)) == closes(symbol="AAA")
    with pytest.raises(InputError, match=r"--symbol would make one series of .*AAA.csv and .*BBB.csv"):
        read(path, symbols=("X",))


def test_files_named_for_vendors_become_peers_only_if_their_prices_agree(folder):
    rng = np.random.default_rng(0)
    walk, other = 100 * np.exp(rng.normal(0, 1e-4, (2, 2000)).cumsum(axis=1))
    tapes = {"abc_north_trades": walk, "abc_south_trades": walk + rng.normal(0, 1e-3, 2000), "xyz_north_trades": other}
    frames = {
        f"{name}.csv": pl.DataFrame({"time": 1_700_000_000 + np.arange(2000), "price": own})
        for name, own in tapes.items()
    }
    path = folder({name: frame.write_csv() for name, frame in frames.items()})
    assert symbols(path) == ["north:abc", "south:abc", "xyz_north_trades"]


@pytest.mark.parametrize("cut", [1, 4, 5, 7, 8, 13])
@pytest.mark.parametrize("by_symbol", [False, True])
def test_a_tape_cut_amid_equal_trades_loses_none(tape, cut, by_symbol):
    rows = [f"{1_700_000_000 + i // 16},{'AB'[i % 2]},{100 + i // 16}\n" for i in range(96)]
    rows = sorted(rows, key=lambda row: row[11]) if by_symbol else rows
    whole, *parts = (
        tape("time,symbol,price\n" + "".join(part), f"{i}.csv")
        for i, part in enumerate([rows, rows[: 16 + cut], rows[16 + cut :]])
    )
    assert sorted(read(*parts)) == sorted(read(whole))


def test_a_bar_that_ends_one_file_and_starts_the_next_counts_once(tape):
    parts = [
        tape(lines("time,price", "{s},{c}", bars), f"{i}.csv") for i, bars in enumerate([MINUTES[:21], MINUTES[20:]])
    ]
    assert read(*parts, symbols=("tape",)) == closes()


RECEIVED = {
    "a column": (lines("time,price,received", "{s},{c},{s}.25"), {}),
    "before the time": (lines("local_timestamp,timestamp,price", "{s}250000,{iso},{c}"), {}),
    "in a wide table": (lines("time,ts_recv,tape", "{s},{t:%FT%T}.25Z,{c}"), {}),
    "by a flag": (lines("time,seen,price", "{s},{s}250,{c}"), {"received_column": "seen"}),
    "in messages": (json_lines(lambda b: {"ts_recv": b["ms"] + 250, "time": b["s"], "price": b["c"]}), {}),
    "in messages, by a flag": (
        json_lines(lambda b: {"r": b["s"] + 0.25, "time": b["s"], "price": b["c"]}),
        {"received_column": "r"},
    ),
    "in a document": (json.dumps([{"time": b["s"], "price": b["c"], "received": b["s"] + 0.25} for b in MINUTES]), {}),
    "in a capture": (lines("", '{s}.25: {{"time":{s},"price":{c}}}'), {}),
}


@pytest.mark.parametrize("name", RECEIVED)
def test_times_of_arrival(tape, name):
    content, options = RECEIVED[name]
    with read_tapes([str(tape(content))], TapeOptions(**options)) as tapes:
        ((names, rows),) = tapes.batches()
    assert (names, rows["time"].tolist()) == (["tape"], [time for _, time, _ in closes()])
    assert set(rows["received"] - rows["time"]) == {250_000_000}


def test_the_real_venues_and_vendors_are_named_as_peers(shared):
    paths = [*shared.glob("intraday/eurusd_*.parquet"), *shared.glob("venues/btcjpy*")]
    with read_tapes(list(map(str, paths)), TapeOptions()) as tapes:
        assert sorted(tapes.symbols) == ["bitflyer:BTCJPY", "btcbox:BTCJPY", "fxcm:eurusd", "oanda:eurusd"]
