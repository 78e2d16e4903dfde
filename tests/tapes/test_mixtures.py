"""Rows that are several series are refused or flagged, with the column that separates them; ordinary ones are not."""

import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from monitor.core.errors import InputError
from monitor.tapes.options import TapeOptions
from tests.tapes.bars import DAYS, MINUTES, closes, lines, read, read_tapes

RNG = np.random.default_rng(5)
TICKS = (50 + RNG.normal(0, 0.015, 3000).cumsum()).round(2)
KINDS = RNG.integers(3, size=3000)
SECONDS = 1_614_600_000 + 7 * np.arange(3000)
OF_A_SECOND_CLASS = (np.arange(3000) > 2500) & (KINDS == 0)
LATE = pl.DataFrame(
    {
        "time": SECONDS,
        "symbol": "X",
        "board": np.where(OF_A_SECOND_CLASS, "B", "A"),
        "price": TICKS * np.where(OF_A_SECOND_CLASS, 1.1, 1),
    }
)
FIRM = pl.DataFrame({"date": 86_400 * np.arange(15_000, 18_000), "firm": "A", "close": TICKS})
LAST_OF_A = LATE.filter(board="A")["price"][-1]
LAST = DAYS[-1]["c"]


def by_kind(name, labels, offsets=(-0.03, 0.03, 0)):
    prices = (TICKS + np.array(offsets)[KINDS]).round(2)
    return pl.DataFrame({"time": SECONDS, name: np.array(labels)[KINDS], "price": prices}).head(600)


def warnings_of(source, **options):
    with read_tapes(source if isinstance(source, pl.DataFrame) else [str(source)], TapeOptions(**options)) as tapes:
        return " ".join(tapes.warnings())


OPTIONS = [
    (expiry, strike, right) for expiry in ("25-Mar-2021", "29-Apr-2021") for strike in (90, 95) for right in "CP"
]
REFUSED = {
    "a share and its bond": (
        lines("symbol,series,date,close", "A,EQ,{day},{c}\nA,N1,{day},9{o}\nB,EQ,{day},{o}", DAYS),
        "symbol,series",
        "A:EQ",
        LAST,
    ),
    "two boards at one level": (
        lines("BOARDID;TRADEDATE;SECID;CLOSE", "SMAL;{day};A;{o}\nTQBR;{day};A;{c}", DAYS),
        "SECID,BOARDID",
        "A:TQBR",
        LAST,
    ),
    "one symbol of a day's many": (
        "symbol,series,date,close\n" + "".join(f"S{i},EQ,2021-03-01,9\n" for i in range(900)) + "S800,N1,2021-03-01,5",
        "symbol,series",
        "S800:N1",
        5,
    ),
    "contracts by number": (
        lines("date,symbol,contract_month,settle", "{day},CL,202106,{c}\n{day},CL,202107,{o}", DAYS),
        "symbol,contract_month",
        "CL:202106",
        LAST,
    ),
    "options, by three columns": (
        "date,symbol,expiry,strike,right,close\n"
        + "".join(f"{b['day']},A,{e},{s},{r},{b['c'] + i}\n" for b in DAYS for i, (e, s, r) in enumerate(OPTIONS)),
        "symbol,expiry,strike,right",
        "A:25-Mar-2021:90:C",
        LAST,
    ),
    "one series below another": (
        pl.concat([FIRM, FIRM.with_columns(firm=pl.lit("B"), close=pl.col("close") + 0.1)]).write_csv(),
        "firm",
        "B",
        TICKS[-1] + 0.1,
    ),
    "far down a table": (LATE.write_csv(), "symbol,board", "X:A", LAST_OF_A),
    "far down a recording": (LATE.write_ndjson(), "symbol,board", "X:A", LAST_OF_A),
    "kinds of tick by number": (
        json.dumps(
            [
                {"time": b["iso"], "price": price, "tickType": kind}
                for b in MINUTES
                for kind, price in ((1, b["bid"]), (2, b["ask"]), (4, b["c"]), (8, -1))
            ]
        ),
        "tickType",
        "4",
        LAST,
    ),
    "kinds of tick by name": (
        by_kind("event", ["BEST_BID", "BEST_ASK", "TRADE"]).write_csv(),
        "event",
        "TRADE",
        TICKS[:600][KINDS[:600] == 2][-1],
    ),
}


@pytest.mark.parametrize("name", REFUSED)
@pytest.mark.slow
def test_a_mixture_is_refused_and_the_flag_in_the_message_separates_it(tape, name):
    content, columns, symbol, last = REFUSED[name]
    with pytest.raises(InputError, match=f"pass --symbol-column {columns} to keep them apart") as refusal:
        read(tape(content))
    assert read(tape(content), symbol_column=columns, symbols=(symbol,))[-1][2] == pytest.approx(last)
    assert "mix" not in warnings_of(tape(content), symbol_column=columns, symbols=(symbol,))
    flag, value = re.search(r"or --(\S+) (\S+) if they are one series", str(refusal.value)).groups()
    insisting = {"symbols": (value,)} if flag == "symbol" else {"symbol_column": value}
    assert f"--symbol-column {columns}" in warnings_of(tape(content), **insisting)


def test_the_gaps_of_other_symbols_than_the_chosen_are_not_counted(tape):
    path = tape(
        "date,AAA,BBB\n" + "".join(f"2024-01-{day},{day},{day if day % 2 else 'N/A'}\n" for day in range(10, 30))
    )
    assert warnings_of(path, symbols=("AAA",)) == ""
    assert "10 dropped as missing" in warnings_of(path, symbols=("BBB",))


def test_a_mixture_among_other_symbols_than_the_chosen_does_no_harm(tape):
    assert warnings_of(tape(REFUSED["a share and its bond"][0]), symbols=("B",)) == ""


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (LATE.drop("board").write_csv(), "X keeps jumping between levels (first on lines 25"),
        (lines("date,close", "{day},{c}\n{day},{o}", DAYS), "several prices for one date (first on lines 2 and 3)"),
        (
            lines("date,status,close", "{day},final,{c}", DAYS) + lines("", "{day},live,{o}", DAYS[-1:]),
            "several prices for one date (first on lines 41 and 42)",
        ),
        (lines("time,high,low,close", "{s},{h},{l},{c}\n{s},{h},{l},{o}"), "several prices for one bar"),
        (by_kind("MDEntryType", [0, 1, 2]).write_csv(), "bids, asks and trades; pass --symbol-column MDEntryType"),
        (by_kind("type", ["Bid", "Ask", "Ask"], (-0.03, 0.03, 0.03)).write_csv(), "pass --symbol-column type"),
        (lines("date,HE,price", "{day},1,{o}\n{day},2,{c}", DAYS), "by its HE (1, 2), the rows may mix"),
        (lines("date,st,mi,price", "{day},{t.hour},{t.minute},{c}"), "several prices for one date"),
    ],
    ids=lambda value: value[:25],
)
def test_a_likely_mixture_is_flagged(tape, content, warning):
    assert warning in warnings_of(tape(content))


BOUNCE = (-0.05, 0.05, 0.05)
ORDINARY = {
    "sides by name": by_kind("type", ["sell", "buy", "neutral"]),
    "sides by number": by_kind("type", [1, 0, 0], BOUNCE),
    "a penny stock that bounces": by_kind("flag", list("xyy")).with_columns(price=0.05 + 0.01 * (KINDS[:600] > 0)),
    "conditions of trades that share times": by_kind("cond", list("@FI"), (0, 0, 0)).with_columns(
        pl.col("time") // 20 * 20
    ),
    "brokers": by_kind("kind", [1, 2, 3], (0, 0, 0)).with_columns(
        pl.col("time") // 14 * 14, buyer=RNG.integers(99, size=600).astype(str)
    ),
    "a roll to the next contract": LATE.head(600).with_columns(
        board=np.repeat(["H1", "M1"], 300), price=TICKS[:600] * np.repeat([1, 1.3], 300)
    ),
    "a few bad prints": LATE.drop("board").with_columns(price=TICKS * np.where(np.arange(3000) % 300 == 9, 2, 1)),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_trades_are_left_alone(name):
    assert warnings_of(ORDINARY[name]) == ""


@pytest.mark.parametrize("rows", [12, 40, 400])
def test_wild_random_walks_are_not_taken_for_mixtures(rows):
    rng, symbols = np.random.default_rng(rows), 2000
    moves = rng.standard_t(3, (symbols, rows)) * np.exp(rng.normal(0, 0.1, (symbols, rows)).cumsum(axis=1)) * 0.01
    prices = 20 * np.exp(moves.clip(-1, 1).cumsum(axis=1))
    days = 86_400 * np.tile(np.arange(10_000, 10_000 + rows), symbols)
    frame = pl.DataFrame({"time": days, "symbol": np.arange(symbols).repeat(rows), "close": prices.ravel()})
    assert warnings_of(frame) == ""


@pytest.mark.slow
def test_no_real_tape_is_taken_for_a_mixture(shared):
    for path in [*shared.glob("intraday/*.parquet"), *shared.glob("desk/*.parquet")]:
        assert not re.search("series|repeat", warnings_of(path)), path


@pytest.mark.parametrize("arrange", [lambda bars: bars, lambda bars: sorted(bars, key=lambda bar: -bar["s"])])
def test_bars_that_come_twice_count_once(tape, cli, monkeypatch, arrange):
    monkeypatch.setattr("monitor.tapes.spool.CHUNK", 7)
    for header in ("time,open,high,low,close", ""):
        path = tape(lines(header, "{s},{o},{h},{l},{c}", arrange(MINUTES[:30] + MINUTES[20:])))
        assert read(path) == closes()
        outcome = cli("inspect", path, "--json")
        assert outcome.json[0]["dropped"] == {"duplicate": 10}
        assert "repeats the time and price of another bar" in outcome.err


def test_equal_trades_stay_and_what_may_be_bars_is_flagged(tape):
    twice = sorted(MINUTES + MINUTES[20:], key=lambda bar: bar["s"])
    path = tape(lines("time,price", "{s},{c}", twice))
    assert len(read(path)) == 60
    assert "20 of its rows repeat" in warnings_of(path)
    path = tape(lines("time,price,high,low", "{s}.{v},{c},999,1", twice))
    assert (len(read(path)), warnings_of(path)) == (60, "")


@pytest.mark.parametrize(("width", "kind"), [(8, "prices"), (20, "prices"), (60, "prices"), (12, "returns")])
@pytest.mark.slow
def test_four_columns_of_a_wide_frame_are_not_taken_for_a_bar(width, kind):
    for seed in range(8):
        moves = np.random.default_rng(seed).normal(0, 0.01, (250, width))
        # Two of the four are put just above and below the other two, as chance would put them once in a while.
        values = 100 * np.exp(moves.cumsum(axis=0))
        values[:, 1], values[:, 2] = values[:, [0, 3]].max(axis=1) + 0.5, values[:, [0, 3]].min(axis=1) - 0.5
        frame = pd.DataFrame(moves if kind == "returns" else values).add_prefix("S")
        with read_tapes(pl.DataFrame(frame.to_dict("list")), TapeOptions(input=kind)) as tapes:
            assert len(tapes.symbols) == width
