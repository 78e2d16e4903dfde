import bz2
import gzip
import json
import tracemalloc
import zipfile
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import zstandard

from harness.feeds import AWKWARD_SYMBOLS, interleaved, write_csv
from harness.servers import effmon
from monitor.tapes import spool
from monitor.tapes.files import text as files
from monitor.tapes.options import TapeOptions
from tests.tapes.bars import read, read_tapes

TIMES = [datetime(2024, 1, 5, 14, 30) + timedelta(days=3 * i) for i in range(30)]
PRICES = [round(990.25 + 1.37 * i, 2) for i in range(30)]


def text(header="Date,Close", row="{t:%Y-%m-%d %H:%M},{p}", **spellings):
    rows = [
        row.format(
            t=t, p=p, epoch=int((t - datetime(1970, 1, 1)).total_seconds()), **{k: f(p) for k, f in spellings.items()}
        )
        for t, p in zip(TIMES, PRICES, strict=True)
    ]
    return "\n".join([header, *rows] if header else rows) + "\n"


def german(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def expected(symbol="tape"):
    return [(symbol, int(np.datetime64(t, "ns").astype(int)), p) for t, p in zip(TIMES, PRICES, strict=True)]


HEADER, *ROWS = text().splitlines()
SAME_DATA = {
    "plain": text(),
    **{
        encoding: text("Datum;Schlusskurs (€)", "{t:%d.%m.%Y %H:%M};{g} €", g=german).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "CRLF": text().replace("\n", "\r\n") + "\x1a",
    "CR": text().replace("\n", "\r"),
    **{f"separator {separator!r}": text().replace(",", separator) for separator in ("\t", ";", "|", " , ", "   ")},
    "declared separator": "sep=;\n" + text().replace(",", ";"),
    "titles and blanks": 'Prices, daily\n"From: 2024-01-01"\nDownloaded,2024-06-01\n\n,\n'
    + text().replace("\n", "\n\n,\n")
    + "Source: a vendor\n",
    "no header": text(""),
    "no header, decimal comma": text("", "{t:%d.%m.%y %H:%M};{g}", g=german),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "unsorted": "\n".join([HEADER, *ROWS[1::2], *ROWS[::2]]),
    "a bad cell in the first row": text("Date,Time,Open,Close", "{t:%Y%m%d},{t:%H%M},1,{p}").replace(",1,", ",abc,", 1),
    "a row of units": text("Date,Close\nUTC,USD"),
    "full-width digits": text().replace("990.25", "９９０．２５"),
    "an unnamed pandas series": text(",0"),
    "yesterday's close": text("time,last,close", "{t},{p},99.5"),
    "trailing separators": text(row="{t:%Y-%m-%d %H:%M},{p},"),
    "row names": text('"Date","Close"', '"{epoch}","{t}",{p}'),
    "an index column": text(",DATE,close", "7,{t},{p}"),
    "a note over two lines": text("Date,Close,Note", '{t},{p},"a ""b""\nc"'),
    "dollars": text("Date,Close/Last", '{t:%m/%d/%Y %I:%M:%S %p},"${p:,.2f}"'),
    "apostrophes": text("Date;Clôture", "{t:%d/%m/%Y %Hh%M};CHF {a}", a=lambda p: f"{p:,.2f}".replace(",", "'")),
    "thin spaces": text("Fecha;Cierre", "{t:%d-%m-%Y %H.%M.%S};{g}", g=lambda p: german(p).replace(".", "\u202f")),
    "adjusted first": text("date,open,close,ADJ_CLOSE,volume", "{t},1,2,{p},3"),
    "bid and ask": text("time,Bid,Ask,last", "{t:%Y-%m-%dT%H:%M:%S}Z,{p},{p},1"),
    "month names": text(row='"{t:%a, %b %d, %Y %H:%M}",{p}'),
    "German month names": text(row="{t:%d. %B %Y %H:%M},{p}").replace("March", "März").replace("January", "Januar"),
    "short month names": text(row="{t:%d-%b-%y %H:%M},{p}"),
    "ctime": text(row="{t:%a %b %d %H:%M:%S %Y},{p}"),
    "Japanese": text("日付,終値", "{t:%Y年%m月%d日 %H:%M},{p}"),
    "two-digit year first": text(row="{t:%y-%m-%d %H:%M},{p}"),
    "offset": text(row="{t:%Y-%m-%d} 09:30:00-05:00,{p}"),
    "named zone": text(row="{t:%Y/%m/%d} 15:30 CET,{p}"),
    "GMT offset": text(row="{t:%d.%m.%Y} 20:00:00.000 GMT+0530,{p}"),
    "a zone by place": text(row="{t:%Y%m%d} 23:30:00 Asia/Tokyo,{p}"),
    "kdb+": text(row="{t:%Y.%m.%dD%H:%M:%S}.000000000,{p}"),
    "calendar columns": text("Year,Month,Day,Hour,Minute,Close", "{t.year},{t.month},{t.day},14,30,{p}"),
    "calendar columns and a clock": text("Day,Month,Year,Time,Close", "{t.day},{t:%b},{t.year},14:30,{p}"),
    "compact": text(row="{t:%Y%m%d%H%M%S},{p}"),
    "two columns": text("<DATE>,<TIME>,<CLOSE>", "{t:%Y%m%d},{t:%H%M%S},{p}"),
    "two columns, no header": text("", "{t:%Y.%m.%d},{t:%H:%M},{p}"),
    "spreadsheet days": "Date,Close\n"
    + "".join(f"{(t - datetime(1899, 12, 30)) / timedelta(1):.9f},{p}\n" for t, p in zip(TIMES, PRICES, strict=True)),
    **{
        f"epoch {zeros}": text("timestamp,price", "{epoch}" + zeros + ",{p}")
        for zeros in ("", ".000", "000", "000000", "000000000")
    },
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "JSON Lines": text("", '{{"time":{epoch},"price":"{p}"}}'),
    "JSON Lines with other names": text("", '{{"Date":"{t}","Close":{p}}}').encode("utf-16"),
}


@pytest.mark.parametrize("name", SAME_DATA)
@pytest.mark.slow
def test_the_same_data_saved_in_other_ways(tape, name):
    assert read(tape(SAME_DATA[name])) == expected()


@pytest.mark.parametrize(
    "name", ["CRLF", "utf-16", "a note over two lines", "newest first", "unsorted", "dollars", "JSON Lines"]
)
@pytest.mark.slow
def test_blocks_and_chunks_may_end_anywhere(tape, monkeypatch, name):
    monkeypatch.setattr(files, "_HEAD", 400)
    monkeypatch.setattr(files, "_BLOCK", 37)
    monkeypatch.setattr("monitor.tapes.spool.CHUNK", 7)
    assert read(tape(SAME_DATA[name])) == expected()


@pytest.mark.parametrize(
    "odd",
    [
        '"7","2",x',
        '7,"2,5",x',
        '7, "2",x',
        "# 7,2,x",
        " , ,",
        ",,",
        ";,,",
        "|,;,",
        '"","",""',
        "7,2\n8,2,x,y",
        '7,2,"a\nb"',
        "7,2,#",
        "",
        '7,2",x"',
    ],
)
@pytest.mark.parametrize("row", ["{},1.5,x", '"{}","1.5","x"'])
@pytest.mark.slow
def test_the_short_cut_for_regular_blocks_changes_nothing(tape, cli, monkeypatch, row, odd):
    monkeypatch.setattr(files, "_HEAD", 400)
    monkeypatch.setattr(files, "_BLOCK", 2000)
    rows = [row.format(i) for i in range(500)]
    path = tape("\n".join(["time,price,note", *rows[:400], odd, *rows[400:]]))
    quick = cli("inspect", path, "--json")
    monkeypatch.setattr("monitor.tapes.table.cells.Delimited._regular", lambda *_: None)
    assert quick == cli("inspect", path, "--json")


def test_parquet_zip_and_standard_input(tmp_path):
    frame = pl.DataFrame({"Date": TIMES, "Close": PRICES, "nested": [[1]] * 30})
    frame.with_columns(pl.col("Date").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")).write_parquet(
        tmp_path / "[x].parquet"
    )
    assert read(tmp_path / "[x].parquet") == expected("[x]")
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("a.csv", "folder/b.txt", "__MACOSX/._a.csv", "README.txt"):
            archive.writestr(name, text())
    assert read(tmp_path / "all.zip") == [
        tick for pair in zip(expected("a"), expected("b"), strict=True) for tick in pair
    ]
    assert json.loads(effmon("inspect", "-", "--json", input=text()).stdout)[0]["prices"] == 30


def test_a_stray_byte_does_not_spoil_the_utf_8_around_it(tape):
    assert read(tape(text("Symbol,Date,Close,Note", "日経,{t},{p},").encode() + b"# caf\xe9")) == expected("日経")


@pytest.mark.parametrize(
    "months",
    [
        ("09.2015", "10.2015", "01.2016"),
        ("2015.09", "2015.1", "2016.01"),
        ("201509", "201510", "201601"),
        ("2015M09", "2015M10", "2016m1"),
    ],
)
def test_months(tape, months):
    ticks = read(tape("Date;Close\n" + "".join(f"{month};1\n" for month in months)))
    assert [str(np.datetime64(time, "ns"))[:10] for _, time, _ in ticks] == ["2015-09-01", "2015-10-01", "2016-01-01"]


def test_years_and_months_in_two_columns(tape):
    ticks = read(tape("year,month,price\n2015,9,1\n2016,1,2\n"))
    assert [str(np.datetime64(time, "ns"))[:10] for _, time, _ in ticks] == ["2015-09-01", "2016-01-01"]


def test_a_zone_by_place_follows_its_changes_of_clock(tape, cli):
    stamps = [
        "1102 09:30:00 US/Eastern",
        "1103 01:30:00 US/Eastern",
        "1104 09:30:00 US/Eastern",
        "1105 09:30:00 No/Where",
    ]
    rows = "".join(f"2024{stamp},{price}\n" for price, stamp in enumerate(stamps, 1))
    (entry,) = cli("inspect", tape("date,close\n" + rows), "--json").json
    assert (entry["start"], entry["end"]) == ("2024-11-02T13:30:00Z", "2024-11-04T14:30:00Z")
    assert entry["dropped"] == {"bad_time": 2}


def test_codes_for_a_missing_return_are_not_returns(tape, cli):
    (entry,) = cli("inspect", tape("Return\n0.5\n-99.99\n-999\n-1.25\n"), "--json").json
    assert (entry["prices"], entry["dropped"]) == (2, {"missing": 2})


def test_quotes_are_settled_in_time_order_as_messages_are(tape, cli):
    quotes = [(1, 3), (None, 5), (3, None), (0, 7), (-1, 7), (9, 7), (5, None)]
    rows = [{"time": time, "bid": bid, "ask": ask} for time, (bid, ask) in enumerate(quotes, 1)]
    for content in (pl.DataFrame(rows[::-1]).write_csv(), pl.DataFrame(rows).write_ndjson()):
        (entry,) = cli("inspect", tape(content), "--json").json
        assert (entry["prices"], entry["last"], entry["dropped"]) == (4, 6, {"missing": 2, "crossed": 1})


def test_epoch_units_may_change_within_a_series(tape):
    (_, first, _), (_, second, _) = read(tape("time,price\n1735689599000,1\n1735689600000000,2\n"))
    assert second - first == 10**9


def test_long_wide_and_two_level_tables(tape):
    both = sorted(expected("NA") + expected("0700"))
    assert sorted(read(tape(text("Date,NA,0700,Volume", "{t},{p},{p},9")))) == both
    assert sorted(read(tape(text("Date,NA.Open,NA.Close,0700.Close", "{t},1,{p},{p}")))) == both
    assert (
        sorted(read(tape(text("Price,Close,Close,Open,Open\nTicker,NA,0700,NA,0700\nDate,,,,", "{t},{p},{p},1,1"))))
        == both
    )
    assert (
        sorted(read(tape(text("Ticker,NA,NA,0700,0700\nPrice,Open,Close,Open,Close\nDate,,,,", "{t},1,{p},1,{p}"))))
        == both
    )
    long = tape(text("Ticker,Date,Close", "NA,{t},{p}") + text("", "0700,{t},{p}"))
    assert sorted(read(long)) == both
    assert read(long, symbols=("NA",)) == expected("NA")
    assert read(tape(text()), symbols=("Mine",)) == expected("Mine")
    tickers = ["LOW", "OPEN", "T", "C", "MID", *(f"T{i}" for i in range(9))]
    assert [
        symbol for symbol, _, _ in read(tape(text(f"Date,{','.join(tickers)}", "{t}" + ",{p}" * 14)))[:14]
    ] == tickers


def test_awkward_symbols_stay_distinct_and_stay_text(tmp_path, cli):
    path = write_csv(tmp_path / "t.csv", interleaved([*AWKWARD_SYMBOLS, "\x1b[31mx"], 30))
    assert [entry["symbol"] for entry in cli("inspect", path, "--json").json] == [*AWKWARD_SYMBOLS, "\x1b[31mx"]
    for command in (["inspect"], ["replay"], ["test", "--test", "runs"]):
        _, out, error = cli(*command, path)
        assert all(symbol in out for symbol in AWKWARD_SYMBOLS)
        assert "\x1b" not in out + error


def test_files_merge_by_time_and_overlaps_count_once(tape, monkeypatch):
    monkeypatch.setattr("monitor.tapes.spool.CHUNK", 1)
    parts = [ROWS[:12], ROWS[15:][::-1], ROWS[3:18]]
    paths = [tape("\n".join([HEADER, *rows]), f"{i}.csv") for i, rows in enumerate(parts)]
    assert read(*paths, symbols=("tape",)) == expected()


@pytest.mark.parametrize(
    ("second_from", "numbered"),
    [(12, (True, True)), (3, (True, True)), (3, (False, False)), (3, (False, True)), (3, (True, False))],
)
def test_equal_trades_stay_where_files_meet_or_overlap(tape, cli, second_from, numbered):
    rows = [["time", "price", "symbol", "seq"]]
    rows += [[f"{1_700_000_000 + i // 5}", f"{PRICES[i // 5]}", "X", f"{i}"] for i in range(30)]
    paths = [
        tape("\n".join(",".join(row[: 3 + has_seq]) for row in [rows[0], *part]), f"{i}.csv")
        for i, (part, has_seq) in enumerate(zip([rows[1:13], rows[1 + second_from :]], numbered, strict=True))
    ]
    assert [price for _, _, price in read(*paths)] == [PRICES[i // 5] for i in range(30)]
    told = cli("test", *paths, "--test", "runs").err
    assert ("9 duplicate" in told) == (second_from == 3)


def test_dropped_rows_are_counted_with_their_first_line(tape, cli):
    bad = [
        "2024-06-01,N/A",
        "2024-06-02,",
        "2024-06-03,abc",
        "2024-13-45,5",
        "2024-06-05,1,234.5",
        "2024-06-06,-37.63",
        "2024-06-07",
    ]
    outcome = cli("inspect", tape(text() + "\n" + "\n".join(bad)), "--json")
    assert outcome.json[0]["dropped"] == {
        "missing": 2,
        "bad_value": 1,
        "bad_time": 1,
        "malformed": 2,
        "non_positive": 1,
    }
    assert outcome.json[0]["first_dropped_line"] == {
        "missing": 33,
        "bad_value": 35,
        "bad_time": 36,
        "malformed": 37,
        "non_positive": 38,
    }
    assert "-37.63 on 2024-06-06" in outcome.err
    assert "--transform diff" in outcome.err


def test_a_recorded_feed_keeps_its_late_ticks_where_they_were(tape, cli):
    lines = text("", '{{"time":{epoch},"price":{p}}}').splitlines()
    lines[5:7] = lines[6], lines[5]
    assert cli("replay", tape("\n".join(lines)), "--format", "jsonl").lines == [
        {"type": "summary", "ticks": 30, "returns": 28, "dropped": {"late": 1}}
    ]


def test_returns_columns_and_tapes_without_times(tape, cli):
    (entry,) = cli("inspect", tape("Returns\n0,5\n-0,25\n(1,5%)\n"), "--json").json
    assert (entry["prices"], entry["first"], entry["last"], entry["start"]) == (3, 0.5, -0.015, None)


def test_start_and_end_are_inclusive(tape, cli):
    assert cli("inspect", tape(text()), "--json", "--start", "2024-01-08", "--end", "2024-01-14").json[0]["prices"] == 3


@pytest.mark.parametrize(
    ("content", "cause", "remedy", "last"),
    [
        (
            "Date,Close\n01/02/2024,1\n01/03/2024,2\n",
            "01 February 2024 or 02 January 2024; pass --day-first",
            ["--day-first"],
            2,
        ),
        (
            "1700000000,90.5,1.1\n1700000001,90.6,2\n",
            "(1: 1700000000; 2: 90.5; 3: 1.1): pass --time-column",
            ["--price-column", 2],
            90.6,
        ),
        (
            'Date,Close\n2024-01-01,"38,915"\n2024-01-02,"38,916"\n',
            "38.915 or 38915; pass --decimal",
            ["--decimal", "."],
            38916,
        ),
        ("Date;Close\n2024-01-01;998\n2024-01-02;1.002\n", "1.002 or 1002; pass --decimal", ["--decimal", ","], 1002),
        (
            "Date,Firm,Close\n2024-01-01,A,1\n2024-01-01,B,9\n2024-01-02,A,2\n2024-01-02,B,8\n",
            "--symbol-column Firm",
            ["--symbol-column", 2],
            2,
        ),
        ("time,price\n45352.4,1\n45353.4,2\n", "pass --time-unit days or", ["--time-unit", "days"], 2),
        (
            "Date,A,Date,B\n2024-01-01,1,2025-01-01,2\n",
            "dates of their own",
            ["--time-column", 3, "--price-column", 4],
            2,
        ),
        (
            "t,firm,price\n" + "".join(f"{i},{'AB'[i % 2]},{100 + 99 * (i % 2)}\n" for i in range(9)),
            "--symbol-column firm",
            ["--symbol-column", 2],
            100,
        ),
        ("100,00\n101,30\n", "no header", ["--decimal", ","], 101.3),
        ("Date,Open,High\n2024-01-01,1,2\n", "pass --price-column", ["--price-column", "high"], 2),
        ("Date,Close,Close\n2024-01-01,1,2\n", "--price-column with a position", ["--price-column", 3], 2),
        (
            text("Date,Change", "{t},-{p}"),
            "pass --input returns",
            ["--input", "returns", "--price-column", 2],
            -PRICES[-1],
        ),
    ],
)
def test_an_ambiguous_file_stops_and_names_the_flag(tape, cli, content, cause, remedy, last):
    status, out, error = cli("inspect", tape(content), *(["--price-column", 2] if "Change" in content else []))
    assert (status, out) == (2, "")
    assert cause in error
    assert cli("inspect", tape(content), "--json", *remedy).json[0]["last"] == last


def test_a_late_date_settles_the_order_of_the_early_ones(tape, monkeypatch):
    monkeypatch.setattr(files, "_BLOCK", 10_000)
    ticks = read(tape("Date,Close\n" + "01/02/2024,1\n" * 30_000 + "13/02/2024,2\n"))
    assert ticks[-1][1] - ticks[0][1] == 12 * 86_400 * 10**9


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Date,Close\n", "no rows of numbers"),
        (bytes(range(256)) * 9, "not a text"),
        (b"\xd0\xcf\x11\xe0", "spreadsheet"),
        (b"PAR1 and no more", "cannot read it"),
        (gzip.compress(text().encode())[:-20], "cannot unpack"),
        (b"PK\x03\x04 and no more", "cannot unpack"),
        (text(row="{t:%Y-%m-%d},{g}", g=german), "have 3 fields but the header has 2"),
        (text().replace(",991", ',"991'), "line 3 opens a quote"),
        (text(row="{t:%d/%m/%Y},{p}") + text("", "{t:%m/%d/%Y},{p}"), "mix day first"),
        (text(row="week {p}x,{p}"), "as a time"),
        ('{"data": {"q": 1}}', "--price-column"),
        (text() + "9" * 2**21, "line 32 is longer than the limit"),
        ("1," * 30_000, "limit of 10,000 columns"),
        ("symbol,price\n" + "".join(f"S{i},1\n" for i in range(10_001)), "limit of 10,000"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
@pytest.mark.slow
def test_unreadable_files_get_one_line_that_names_the_cause(tape, cli, content, cause):
    status, _, error = cli("inspect", tape(content))
    assert status == 2
    assert cause in error.splitlines()[-1]


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress])
def test_a_file_that_unpacks_to_far_more_than_its_size_is_refused(tape, cli, monkeypatch, pack):
    monkeypatch.setattr("monitor.tapes.files.unpacking.RATIO_ALLOWANCE", 1 << 20)
    status, _, error = cli("inspect", tape(pack(text().encode() + (b" " * 999 + b"\n") * 2000)))
    assert (status, error.count("\n"), "200 times its size" in error) == (2, 1, True)


def test_a_long_tape_is_not_held_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_BLOCK", 1 << 18)
    monkeypatch.setattr("monitor.tapes.spool.CHUNK", spool.CHUNK // 8)
    monkeypatch.setattr(spool, "IN_MEMORY", 10_000)
    peaks = []
    for rows in (50_000, 500_000):
        pl.DataFrame({"time": 1_700_000_000 + np.arange(rows), "price": 1.5}).write_csv(tmp_path / "t.csv")
        tracemalloc.start()
        with read_tapes([str(tmp_path / "t.csv")], TapeOptions()) as tapes:
            assert sum(len(ticks.rows) for ticks in tapes.batches()) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.slow
def test_vendors_files_read_as_expected(shared, cli):
    for name, right in json.loads((shared / "tapes/expected.json").read_text()).items():
        entry = cli("inspect", shared / "tapes" / name, "--json", *right["args"]).json[0]
        assert [entry[key] for key in ("prices", "first", "last")] == pytest.approx(
            [right["prices"], right["first"], right["last"]], rel=1e-12
        ), name


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("date,time,millis,price", "2024-01-02,09:30:05,7,1", None),
        ("date,time,millisec,price", "20240102,93005,7,1", None),
        ("date,hour,minute,second,price", "02.01.2024,9,30,5.007,1", None),
        ("stamp,second,millisecond,price", "2024-01-02 09:30,5,7,1", None),
        ("date,time,price", "45293,09:30:05.007,1", None),
        ("d,c,price", "20240102,93005007,1", "d,c"),
        ("y,m,d,h,n,s,f,price", "2024,1,2,9,30,5,7,1", "y,m,d,h,n,s,f"),
    ],
)
def test_a_time_in_many_columns(tape, header, row, columns):
    ((_, time, _),) = read(tape(f"{header}\n{row}\n"), time_column=columns)
    assert str(np.datetime64(time, "ns")) == "2024-01-02T09:30:05.007000000"
