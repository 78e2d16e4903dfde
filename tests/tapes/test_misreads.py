"""Tapes that could be misread in silence, or refused for one bad row."""

import json
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from monitor.tapes.files import text as files
from monitor.tapes.json.columns import ColumnReader
from monitor.tapes.options import TapeOptions
from tests.tapes.bars import DAYS, MINUTES, closes, json_lines, lines, read, read_tapes

LATE = pl.DataFrame({"time": 1_600_000_000 + np.arange(3000), "blocks": 7 + np.arange(3000) % 5, "value": 2.5})


@pytest.mark.parametrize("write", [pl.DataFrame.write_csv, pl.DataFrame.write_ndjson, pl.DataFrame.write_parquet])
@pytest.mark.parametrize("names", [["price"], ["close"]])
def test_a_price_that_is_empty_at_first_is_still_the_price(tmp_path, monkeypatch, write, names):
    monkeypatch.setattr(files, "_HEAD", 4000)
    write(LATE.with_columns(**dict.fromkeys(names, pl.when(pl.col("time") >= 1_600_002_900).then(1.5))), tmp_path / "A")
    assert [(symbol, price) for symbol, _, price in read(tmp_path / "A")] == [("A", 1.5)] * 100


def test_quotes_and_symbols_that_are_empty_at_first(tape):
    quotes = LATE.with_columns(**dict.fromkeys(["bid", "ask"], pl.when(pl.col("time") >= 1_600_002_900).then(1.5)))
    assert {price for _, _, price in read(tape(quotes.write_csv()))} == {1.5}
    named = LATE.with_columns(symbol=pl.when(pl.col("time") >= 1_600_001_000).then(pl.lit("A")))
    assert [symbol for symbol, _, _ in read(tape(named.write_csv()))] == ["A"] * 2000


@pytest.mark.parametrize("above", ["Low,95.10,14-Mar-2022,Min,1000", "Price,Up,Down,Flat,Days", "Range,1,2,3,4\n,,,,"])
def test_a_summary_above_the_table_names_no_symbol(tape, above):
    assert read(tape(lines(f"{above}\nDate,Close,%Chg,Volume,%Chg", "{day},{c},1%,{v},2%", DAYS))) == closes(DAYS)


@pytest.mark.parametrize("write", [pl.DataFrame.write_csv, pl.DataFrame.write_ndjson])
def test_a_symbol_with_no_price_is_listed(tape, cli, write):
    path = tape(write(pl.read_csv(lines("time,symbol,price", "{s},A,{c}\n{s},EMPTY,\n{s},ZERO,0").encode())))
    found = {entry["symbol"]: (entry["prices"], entry["dropped"]) for entry in cli("inspect", path, "--json").json}
    assert found == {"A": (40, {}), "EMPTY": (0, {"missing": 40}), "ZERO": (0, {"non_positive": 40})}
    assert "EMPTY" in cli("inspect", path).out


@pytest.mark.parametrize("form", ["{s},B,{ask},{bid}", '{{"time":{s},"symbol":"B","bid":{ask},"ask":{bid}}}'])
def test_swapped_sides_draw_a_complaint_and_reach_the_engine_as_they_are(tape, form):
    sound = form.replace("B", "A").replace("{ask}", "{l}")
    path = tape(lines("time,symbol,bid,ask" * (form[1] != "{"), f"{sound.replace('{bid}', '{h}')}\n{form}"))
    with read_tapes([str(path)], TapeOptions()) as tapes:
        assert [note.split(": ")[1][:32] for note in tapes.warnings()] == ["the bid of B is above its ask th"]
        assert next(tapes.batches()).rows[1::2][["bid", "ask"]].tolist() == [(b["ask"], b["bid"]) for b in MINUTES]


@pytest.mark.parametrize("nuls", [1, 2_000_000])
@pytest.mark.parametrize("place", ["{s}", "AB", "{c}"])
@pytest.mark.parametrize("form", ["{s},AB,{c}", '"{s}","AB","{c}"', '{{"time":{s},"symbol":"AB","price":{c}}}'])
def test_nul_bytes_cost_one_row(tape, form, place, nuls):
    rows = lines("", form).splitlines()
    rows[9] = form.replace(place, "1" + "\0" * nuls + "1").format(**MINUTES[9])
    content = "\n".join(["time,symbol,price"] * ("time" not in form) + rows)
    with read_tapes([str(tape(content))], TapeOptions()) as tapes:
        assert (tapes.symbols, tapes.count, sum(tapes.dropped.values())) == (["AB"], 39, 1)


@pytest.mark.parametrize("kind", [pl.Categorical, pl.String, pl.Binary])
@pytest.mark.parametrize("column", ["symbol", "note"])
def test_one_huge_text_in_every_row_is_not_copied(tmp_path, cli, kind, column):
    texts = pl.Series(["X" * 100_000]).cast(kind).gather([0] * 2000)
    frame = pl.DataFrame({column: texts, "price": [1.5, 2.5] * 1000})
    (frame.write_parquet if kind != pl.Categorical else frame.write_ipc)(tmp_path / "t")
    tracemalloc.start()
    outcome, peak = cli("inspect", tmp_path / "t"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    assert "bad_symbol" in outcome.err if column == "symbol" else outcome.status == 0


def sessions(hours, date_of):
    """The true times of six days' ticks, from a Wednesday evening on, and the tape that dates them with `date_of`."""
    days = [datetime(2024, 3, day) for day in (7, 8, 11, 12, 13)]
    times = [
        (day, day + timedelta(hours=hour(day), minutes=minute)) for day in days for hour in hours for minute in (0, 30)
    ]
    rows = [f"{date_of(day, time):%Y%m%d},{time:%H:%M:%S},{i + 1}\n" for i, (day, time) in enumerate(times)]
    return [time for _, time in times], rows


def at(hour, *, on_friday=False):
    return lambda day: hour - 48 * (on_friday and day.weekday() == 0)


NIGHTS = {
    "a night until 23:00": [at(-3, on_friday=True), at(-2, on_friday=True), at(9), at(11), at(14)],
    "a night past midnight": [at(hour, on_friday=True) for hour in (-3, -1, 1)] + [at(9), at(11), at(14)],
    "trading through the night": [at(hour) for hour in range(-6, 16, 2)],
    "the date on which the day began": [at(hour) for hour in (9, 14, 21, 23, 25)],
}


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("name", NIGHTS)
def test_a_night_session_gets_its_calendar_dates(tape, name, direction):
    times, rows = sessions(NIGHTS[name], lambda day, _: day)
    ticks = read(tape("TradingDay,UpdateTime,LastPrice\n" + "".join(rows[::direction])))
    assert [datetime(1970, 1, 1) + timedelta(seconds=time / 1e9) for _, time, _ in ticks] == times
    assert [price for _, _, price in ticks] == list(range(1, len(rows) + 1))


def test_clock_times_that_pass_midnight_stay_in_order_but_a_shuffled_day_is_sorted(tape):
    hours = [*range(20, 24), *range(24), *range(5)]
    ticks = read(tape("time,price\n" + "".join(f"{hour}:00:00,{i + 1}\n" for i, hour in enumerate(hours))))
    assert [time // 3600e9 for _, time, _ in ticks] == list(range(20, 53))
    twice = "time,price\n" + "".join(f"2024-03-05 {hour}:0{i}:00,1\n" for i in (0, 1) for hour in range(10, 22))
    assert {time // 86_400e9 for _, time, _ in read(tape(twice))} == {19_787}


def test_a_code_page_that_shows_itself_late(tape, monkeypatch):
    monkeypatch.setattr(files, "_HEAD", 400)
    content = lines("time,symbol,price", "{s},Nike,{c}") + lines("", "{s},Nestlé,{c}")
    assert read(tape(content.encode("cp1252"))) == closes(symbol="Nike") + closes(symbol="Nestlé")


MESSAGES = {
    "trades": lambda b: {"symbol": "AB"[b["i"] % 2], "time": b["ms"], "price": b["c"], "seq": b["i"]},
    "alike": lambda b: {"time": b["iso"], "note": None, "seq": None, "bid": b["bid"], "ask": str(b["ask"])},
    "quotes": lambda b: {
        "time": b["iso"],
        "bid": b["bid"] if b["i"] % 7 else None,
        "ask": b["ask"],
        "venue": b["i"] % 2 + 1,
    },
    "nested": lambda b: {
        "e": "book" if b["i"] % 5 == 4 else "trade",
        "d": {"s": "A", "p": str(b["c"]), "T": b["s"] + 0.125},
    },
}
ODDITIES = [
    {},
    {"price": True},
    {"price": "nan"},
    {"price": 5},
    {"time": None},
    {"time": "20210301"},
    {"time": 1614591000.5},
]
ODDITIES += [
    {"symbol": 7},
    {"symbol": ""},
    {"symbol": None},
    {"seq": -1},
    {"bid": None, "ask": None},
    {"d": 1},
    {"exchange": "Z"},
    {"seq": 5},
    {"symbol": 'a","b'},
    {"price": {}},
]


@pytest.mark.parametrize("name", MESSAGES)
def test_reading_messages_by_columns_changes_nothing(tape, monkeypatch, name):
    monkeypatch.setattr(files, "_HEAD", 600)
    monkeypatch.setattr(files, "_BLOCK", 600)
    quick, used = ColumnReader.read, []

    def outcome(path, read_block):
        monkeypatch.setattr(ColumnReader, "read", read_block)
        with read_tapes([str(path)], TapeOptions()) as tapes:
            return tapes.symbols, b"".join(ticks.rows.tobytes() for ticks in tapes.batches()), tapes.dropped

    def counted(reader, block):
        used.append((rows := quick(reader, block)) is not None)
        return rows

    for oddity in ODDITIES:
        path = tape(json_lines(lambda bar, oddity=oddity: MESSAGES[name](bar) | (oddity if bar["i"] == 30 else {})))
        assert outcome(path, counted) == outcome(path, lambda *_: None), json.dumps(oddity)
    assert np.mean(used) > 0.5


@pytest.mark.parametrize("spoiled", ['"price": ,', '"price": 0', '"price",: ', '"price": [', '"price": 1 '])
def test_a_line_that_is_no_json_is_counted_among_regular_ones(tape, cli, spoiled):
    rows = json_lines(lambda bar: {"time": bar["s"], "price": bar["c"]}).splitlines()
    rows[30] = rows[30].replace('"price": ', spoiled)
    assert cli("inspect", tape("\n".join(rows)), "--json").json[0]["dropped"] == {"malformed": 1}


def test_a_blank_venue_beside_a_named_one_is_another_series(tape):
    path = tape(lines("time,symbol,venue,price", "{s},X,A,{c}\n{s},X,,9{c}"))
    assert [tick for tick in read(path) if tick[0] != "X"] == closes(symbol="A:X")


@pytest.mark.parametrize(("line", "stray"), [(0, b"\0"), (20, b"\xff\xfe\n")])
def test_stray_bytes_do_not_make_a_file_utf_16(tape, line, stray):
    rows = lines("time,price", "{s},{c}").encode().splitlines(keepends=True)
    assert read(tape(b"".join([*rows[:line], stray, *rows[line:]]))) == closes()


def test_no_other_column_stands_in_for_an_empty_close(tape, cli):
    assert "its close is empty" in cli("inspect", tape(lines("time,close,oi", "{s},,{v}"))).err


@pytest.mark.parametrize(
    "header",
    [
        "time,LAST,AAPL,MSFT",
        "TIME,KO,CLOSE,BRK.B",
        "date,BID,ASK,KO,PEP,IBM",
        "Date,KO,PRICE",
        "LAST,KO,PEP",
        "date,ko,last,pep,ibm,ge",
        ",HIGH,A,B",
    ],
)
def test_a_ticker_that_is_named_like_a_field_is_read_with_the_others(tape, header):
    symbols = [name for name in header.split(",") if name.lower() not in ("", "time", "date")]
    walks = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (40, len(symbols))).cumsum(axis=0))
    times = [[1_700_000_000 + 60 * i] * (len(symbols) <= header.count(",")) for i in range(40)]
    rows = [",".join(map(str, [*time, *row])) for time, row in zip(times, walks.round(3).tolist(), strict=True)]
    ticks = read(tape("\n".join([header, *rows])))
    assert [(symbol, price) for symbol, _, price in ticks[-len(symbols) :]] == list(
        zip(symbols, walks[-1].round(3), strict=True)
    )


def test_a_column_of_remarks_leaves_a_table_wide(tape):
    ticks = read(tape(lines("time,LAST,LOW,KO,PEP,GE,remark", "{s},{c},1{l},2{o},3{h},4{c},fine")))
    assert [symbol for symbol, _, _ in ticks[:5]] == ["LAST", "LOW", "KO", "PEP", "GE"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("TIME,CLOSE,VWAP,MA20", "{s},{c},{o},{h}"),
        ("Date,PX_LAST,PX_OPEN,PX_HIGH,PX_LOW", "{s},{c},{o},{h},{l}"),
        ("time,price,theo,fair", "{s},{c},{o},{h}"),
        ("TIME,LAST,THEO", "{s},{c},{o}"),
        ("TIME,PRICE,LOTS,TTQ", "{s},{c},{v},{v}"),
    ],
)
def test_fields_in_capitals_are_no_tickers(tape, header, row):
    assert read(tape(lines(header, row))) == closes()


@pytest.mark.parametrize(
    ("folders", "symbols"), [("ko pep", {"ko:data", "pep:data"}), ("jan feb", {"data"}), ("1 2", {"data"})]
)
def test_files_of_one_name_go_on_from_each_other_only_in_dated_folders(tmp_path, folders, symbols):
    for folder, bars in zip(folders.split(), (MINUTES[:20], MINUTES[20:]), strict=True):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "data.csv").write_text(lines("time,price", "{s},{c}", bars))
    assert {symbol for symbol, _, _ in read(tmp_path)} == symbols


@pytest.mark.parametrize(
    "stamps", [{"time": "%Y/%m/%d %H:%M:%S"}, {"Date": "%d %b %Y %H:%M"}, {"date": "%Y-%m-%d", "time": "%H:%M:%S"}]
)
def test_json_lines_may_write_times_as_tables_do(tape, cli, stamps):
    def message(bar):
        return {key: f"{datetime.fromtimestamp(bar['s'], UTC):{way}}" for key, way in stamps.items()} | {
            "price": bar["c"]
        }

    assert read(path := tape(json_lines(message).rstrip() + '\n{"time": "20')) == closes()
    assert cli("inspect", path, "--json").json[0]["dropped"] == {"bad_time": 1}
