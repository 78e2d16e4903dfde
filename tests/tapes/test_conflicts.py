"""Where the evidence conflicts, reading stops with the cause, and the flag that it names then settles it."""

import io
import json
import pickle
import sqlite3
import tarfile

import numpy as np
import polars as pl
import pytest
import zstandard

from harness.tapes import OHLC, PLAIN, SHEET, workbook
from tests.tapes.bars import DAYS, MINUTES, closes, json_lines, lines, read

FIRST = lines("Value weighted\n\ndate,close", "{day},{o}", DAYS)


def with_split(bars, scale=1):
    rows = [f"{b['day']},{b['c'] / (1 + (b['i'] > 30))},{scale * (b['c'] / b['o'] - 1):.6f}\n" for b in bars]
    return "date,prc,ret\n" + "".join(rows)


CONFLICTS = {
    "a short header": (
        lines("time,price", "{s},{v},{c}"),
        "3 fields but the header has 2",
        "--time-column 1 --price-column 3",
    ),
    "a short header after a symbol": (lines("symbol,price", "A,{v},{c}"), "3 fields but", "--price-column 3"),
    "a shifted header": (
        lines("time,high,low,close,x", "{s},{l},{h},{o},{c}"),
        "high is below its low",
        "--price-column 5",
    ),
    "a second table": (
        FIRST + lines("\nEqual weighted\ndate,close", "{day},{c}", DAYS),
        "line 46 starts a second",
        "--table 2",
    ),
    "the same dates again": (FIRST + lines("date,close", "{day},{c}", DAYS), "--table 1 or 2", "--table 2"),
    "only a title between": (FIRST + lines("BBB", "{day},{c}", DAYS), "second table ('BBB')", "--table 2"),
    "columns that change places": (
        lines("time,close,open", "{s},{c},{o}", DAYS[:1] * 6) + lines("time,open,close", "{s},{o},{c}"),
        "line 8 starts a second",
        "--table 2",
    ),
    "years below months": (
        ",A\n" + "".join(f"2020{i + 1:02},{MINUTES[-1]['c']}\n" for i in range(12)) + "\nAnnual\n,A\n2019,1\n2020,2\n",
        "second table",
        "--table 1",
    ),
    "a table above a wider one": (
        lines("date,close", "{day},{o}", DAYS[:9]) + lines("\nname,open,close,date", "A,{o},{c},{day}", DAYS),
        "second table",
        "--table 2",
    ),
    "only a blank line between": (FIRST + "\n" + lines("", "{day},{c}", DAYS), "line 44 starts a second", "--table 2"),
    "dividends below the prices": (
        lines("date,close", "{day},{c}", DAYS) + "date,dividend\n2021-03-15,0.2",
        "second",
        "--table 1",
    ),
    "two tables on a sheet": (workbook({"A": SHEET + SHEET}), "second table", "--table 2"),
    "a sheet of volumes": (
        workbook({"A": SHEET, "B": [["Date", "Time", "Volume"], *SHEET[3:]]}),
        "another sheet",
        "--table A",
    ),
    "bars in any order": (
        lines("date,aa,bb,cc,dd,ee", "{day},{o},{v},{l},{c},{h}", DAYS),
        "--price-column dd",
        "--price-column dd",
    ),
    "some prices in fractions": (
        lines("date,close,value", "{day},129,{c}", DAYS[:30]) + lines("", "{day},129 1/2,{c}", DAYS[30:]),
        "129 1/2 in close is no plain number",
        "--price-column value",
    ),
    "two arrays": (
        json.dumps({"bars": {key: [{"t": b["s"], "close": b[key]} for b in MINUTES] for key in "oc"}}),
        "several tables ('bars.o', 'bars.c')",
        "--table bars.c",
    ),
    "an unused time": (lines("price,foo", "{c},{s}"), "foo may hold the time", "--time-column foo"),
    "an unused time in JSON": (
        json_lines(lambda b: {"price": b["c"], "foo": b["s"]}),
        "--time-column foo",
        "--time-column foo",
    ),
    "a number that passes for a time": (
        lines("", "6000000{i:02},{c},{ms}"),
        "--time-column 3",
        "--time-column 3 --price-column 2",
    ),
    "an unused time of day": (
        lines("date,ms_of_day,price", "{t:%Y%m%d},342{i:02}000,{c}"),
        "--time-column date,ms_of_day",
        "--time-column date,ms_of_day --time-unit ms",
    ),
    "an unused whole time": (
        lines("date,price,printed", "{day},{c},{iso}"),
        "--time-column printed",
        "--time-column printed",
    ),
    "ms since midnight": (lines("time,price", "342{i:02}000,{c}"), "would fall in 1971", "--time-unit ms"),
    "ns since midnight": (lines("time,price", "342{i:02}000000000,{c}"), "would fall in 1971", "--time-unit ns"),
    "ms since midnight in JSON": (
        json_lines(lambda b: {"time": 34_200_000 + b["i"], "price": b["c"]}),
        "1971",
        "--time-unit ms",
    ),
    "bars in another language": (
        lines("Date,Açılış,Yüksek,Düşük,Son", "{day}," + OHLC, DAYS),
        "--price-column Son",
        "--price-column Son",
    ),
    "bars in another language, close first": (
        lines("Tarih,Şimdi,Açılış,Yüksek,Düşük", "{t:%d.%m.%Y},{c},{o},{h},{l}", DAYS[::-1]),
        "--price-column Şimdi",
        "--price-column Şimdi",
    ),
    "names that run over several rows": (
        lines(",Index,Real\ndate,P,Price", "{day},{c},{o}", DAYS),
        "(2: Index P; 3: Real Price)",
        "--price-column 2",
    ),
    "a name that pandas has numbered": (
        lines("date,Close,Close.1", "{day},{o},{c}", DAYS),
        "several",
        "--price-column 3",
    ),
    "bids under two names": (
        lines("time,bid_s,bid_p,ask_s,ask_p", "{s},{v},{c},{v},{c}"),
        "could be the bid",
        "--bid-column 3 --ask-column 5",
    ),
    "closes under two keys": (
        json_lines(lambda b: {"time": b["s"], "no": {"close": b["o"]}, "yes": {"close": b["c"]}}),
        "(no.close, yes.close)",
        "--price-column yes.close",
    ),
    "bars after day numbers": (
        lines("", "442{i:02}," + OHLC),
        "no header",
        "--time-column 1 --time-unit days --price-column 5",
    ),
    "bars of bid and ask": (lines("", "{s}," + OHLC + "," + OHLC), "no header", "--price-column 5"),
    "levels of a book": (lines("", "{s},{l},{bid},{ask},999,{c}"), "no header", "--price-column 6"),
    "fields down the rows": (
        lines("date,ticker,field,value", "{day},A,high,{h}\n{day},A,low,{l}\n{day},A,close,{c}", DAYS),
        "--symbol-column ticker,field",
        "--symbol-column ticker,field --symbol A:close",
    ),
    "orders": (lines("time,action,side,price", "{s},A,B,{c}"), "orders at any depth", "--price-column price"),
    "changes to a book": (
        lines("timestamp,is_snapshot,side,price", "{s},false,bid,{c}"),
        "orders",
        "--price-column price",
    ),
    "a price in 32nds beside a number": (
        lines("date,last,yield", "{day},129-16+,{c}", DAYS),
        "'129-16+'",
        "--price-column yield",
    ),
    "a price in eighths": (
        lines("date,close,value", "{day},450'2,{c}", DAYS),
        "no plain number",
        "--price-column value",
    ),
    "symbols under an odd key": (
        json_lines(lambda b: {"of": "A", "time": b["s"], "price": b["c"]}).replace(
            "}\n", '}\n{"of":"B","time":1614591000,"price":5}\n'
        ),
        "--symbol-column of",
        "--symbol-column of --symbol A",
    ),
}


@pytest.mark.parametrize("name", CONFLICTS)
@pytest.mark.slow
def test_a_conflict_stops_and_a_flag_settles_it(tape, cli, name):
    content, cause, remedy = CONFLICTS[name]
    status, out, error = cli("inspect", tape(content))
    assert (status, out) == (2, "")
    assert cause in error
    (entry,) = cli("inspect", tape(content), "--json", *remedy.split()).json
    assert (entry["last"], entry["dropped"]) == (MINUTES[-1]["c"], {})


def test_a_count_from_midnight_joins_its_date(tape):
    content = "date,ms,price\n" + "".join(f"20210301,{b['ms'] % 86_400_000},{b['c']}\n" for b in MINUTES)
    assert read(tape(content), time_column="date,ms", time_unit="ms") == closes()


@pytest.mark.parametrize(("bars", "scale"), [(DAYS, 1), (DAYS[::-1], 1), (DAYS, 100)])
def test_a_split_shows_beside_the_return(tape, cli, bars, scale):
    path = tape(with_split(bars, scale))
    assert "not adjusted for splits; pass --price-column ret" in cli("inspect", path).err
    assert cli("inspect", path, "--json", "--price-column", "ret").json[0]["columns"]["return"] == "ret"


@pytest.mark.parametrize("labels", [("high", "low"), ("bid", "ask")])
def test_a_label_on_each_trade_is_no_field(tape, labels):
    rows = "".join(f"{1_700_000_000 + b['i'] // 5},{labels[b['v'] % 2]},{b['c']}\n" for b in MINUTES)
    assert len(read(tape("time,label,price\n" + rows))) == 40


def test_a_real_crash_is_no_split(tape):
    prices = np.array([bar["c"] / (1 + (bar["i"] > 30)) for bar in DAYS])
    returns = np.append(0, prices[1:] / prices[:-1] - 1)
    frame = pl.DataFrame({"date": [bar["day"] for bar in DAYS], "close": prices, "ret": returns})
    assert len(read(tape(frame.write_csv()))) == 40


def test_symbols_that_merely_lie_in_order_are_symbols(tape):
    walks = 100 + np.random.default_rng(0).normal(0, 0.5, (4, 40)).cumsum(axis=1) + np.array([[0], [20], [-20], [0]])
    frame = pl.DataFrame(
        {"date": [bar["day"] for bar in DAYS], **dict(zip(("AA", "BB", "CC", "DD"), walks, strict=True))}
    )
    assert len(read(tape(frame.write_csv()))) == 160


@pytest.mark.parametrize("times", [range(40), range(0, 144_000, 3600), range(86_400 * 400, 86_400 * 440, 86_400)])
def test_counted_steps_and_real_days_of_the_seventies_are_read(tape, times):
    ticks = read(tape("time,price\n" + "".join(f"{time},1\n" for time in times)))
    assert [time // 10**9 for _, time, _ in ticks] == list(times)


def test_a_time_of_zero_among_real_ones_is_no_time(tape, cli):
    assert cli("inspect", tape(PLAIN + b"0,5\n"), "--json").json[0]["dropped"] == {"bad_time": 1}


def test_32nds_or_thousands(tape, cli):
    path = tape(lines("date,last", "{day},129'135", DAYS))
    assert "32nds" in cli("inspect", path).err
    assert read(path, decimal=".")[0][2] == 129_135
    assert read(tape(lines("date,last", "{day},12'{i:02}9", DAYS)))[0][2] == 12_009


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (lines("time,price,bid,ask", "{s},{o},{bid},{ask}"), "the mid of its bid and ask is used"),
        (lines("time,price", "{s},{c}\n{s},0\n{s},-1"), "0 or -1 most often stands for no price"),
        (
            lines(
                "",
                '{{"sym":"A","type":"match","time":{s},"price":{c}}}\n{{"sym":"A","type":"ticker","time":{s},"price":{c},"v":1}}',
            ),
            "were left out: type = ticker (40)",
        ),
    ],
    ids=["trades and quotes", "placeholders", "two kinds of message"],
)
def test_a_doubt_is_told(tape, cli, content, warning):
    status, _, error = cli("inspect", tape(content))
    assert status == 0
    assert warning in error


def saved(write):
    write(content := io.BytesIO())
    return content.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table prices (close)")
    return connection.serialize()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps([1.0]), "not a text file"),
        (saved(lambda file: np.save(file, np.ones(3))), "not a text file"),
        (saved(pl.DataFrame({"close": [1.0]}).write_avro), "not a text file"),
        (database(), "not a text file"),
        (tarfile.TarInfo("a.csv").tobuf(), "a tar archive"),
        (b"<!DOCTYPE html><p>404", "an HTML or XML page"),
        (zstandard.compress(b"DBN\x02"), "not a text file"),
        (zstandard.compress(PLAIN)[:-9], "cannot unpack"),
        (saved(pl.DataFrame({"ts": [1], "price": [b"\x80\x01"]}).write_parquet), "price holds binary data"),
        (workbook({"A": [*SHEET, *[[]] * 5000, [None] * 16_000 + [1]]}), "20,000,000 cells"),
        (workbook({"A": SHEET})[:-99], "cannot unpack"),
        (lines("date,close", "110/{t:%m/%d},{c}", DAYS), "Republic of China"),
        (lines("when,close", "{t:%d/%m}/2564,{c}", DAYS), "Buddhist"),
        (lines("00HEADER", "01{t:%Y%m%d}02AAAA3   R$  {v:013}{v:013}", DAYS), "fixed width"),
        (b'{"a": [{"close": 1},\n {"close"', "not valid JSON"),
        (b"[" * 400_000 + b"]" * 400_000, "too deep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(tape, cli, content, cause):
    status, _, error = cli("inspect", tape(content))
    assert status == 2
    assert cause in error.splitlines()[-1]


@pytest.mark.parametrize("write", [pl.DataFrame.write_parquet, pl.DataFrame.write_ipc])
@pytest.mark.slow
def test_a_damaged_file_is_read_or_named(tape, cli, write):
    frame = pl.DataFrame({"time": 1_700_000_000 + np.arange(300), "price": [1.5, 1.5, None] * 100})
    content, refusals = saved(lambda file: write(frame, file)), 0
    for place in np.random.default_rng(0).integers(-500, 0, 12):
        status, _, error = cli("inspect", tape(content[:place] + b"\x7f" + content[place:][1:]))
        assert status == 0 or (status, error.splitlines()[-1][:7]) == (2, "error: ")
        refusals += "seems to be damaged" in error
    assert refusals
