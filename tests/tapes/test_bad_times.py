"""One bad timestamp costs its own row, or is named. It never changes how the others are read."""

import polars as pl
import pytest

from monitor.tapes.options import TapeOptions
from monitor.tapes.times.stamps import choose_time_format
from tests.tapes.bars import DAYS, MINUTES, closes, read_tapes, ticks_of

STAMPS = {
    "epoch seconds": ("time", "{s}", MINUTES),
    "epoch ms under an odd name": ("when", "{ms}", MINUTES),
    "ISO": ("time", "{iso}", MINUTES),
    "digits": ("date", "{t:%Y%m%d}", DAYS),
    "a clock in digits": ("date,time", "{t:%Y%m%d,%H%M%S}", MINUTES),
    "a written clock": ("date,time", "{t:%d.%m.%Y,%H:%M}", MINUTES),
    "a clock in parts": ("date,hour,minute", "{t:%Y%m%d,%H,%M}", MINUTES),
}
DAMAGES = {
    "a digit too many": lambda stamp: stamp + "7",
    "five too many": lambda stamp: stamp + "77777",
    "a word": lambda stamp: stamp.rpartition(",")[0] + "," * ("," in stamp) + "soon",
    "a wrong year": lambda stamp: stamp.replace("2021", "2201").replace("161", "761", 1),
    "a digit too few": lambda stamp: stamp[1:],
}


@pytest.mark.parametrize("row", [0, 20, 39])
@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("form", STAMPS)
@pytest.mark.slow
def test_one_bad_timestamp(tape, form, damage, row):
    header, template, bars = STAMPS[form]
    stamps = [template.format(**bar) for bar in bars]
    stamps[row] = DAMAGES[damage](stamps[row])
    content = f"{header},price\n" + "".join(f"{stamp},{bar['c']}\n" for stamp, bar in zip(stamps, bars, strict=True))
    with read_tapes([str(tape(content))], TapeOptions()) as tapes:
        ticks, warnings, right = ticks_of(tapes), " ".join(tapes.warnings()), closes(bars)
    # A clock that has lost a leading zero, or gained a fraction of a second, is still right.
    if [(symbol, time - time % 10**9, price) for symbol, time, price in ticks] != right:
        assert ticks == right[:row] + right[row + 1 :]
        assert f"1 dropped as bad_time (first on line {row + 2}" in warnings


def test_a_time_that_is_merely_out_of_order_is_named(tape, cli):
    bars = [*DAYS[:9], DAYS[30], *DAYS[9:30]]
    content = "date,price\n" + "".join(f"{bar['day']},{bar['c']}\n" for bar in bars)
    assert "not in time order (first on lines 11 and 12)" in cli("inspect", tape(content)).err


@pytest.mark.parametrize(
    "years", [[*range(1990, 2020)], [*range(1900, 2020, 10)], [2011, *[2020] * 9], [2020] * 9 + [2029]]
)
def test_long_steps_are_no_bad_times(tape, cli, years):
    content = "date,price\n" + "".join(f"{year}-01-{day + 1:02},1\n" for day, year in enumerate(years))
    assert cli("inspect", tape(content), "--json").json[0]["dropped"] == {}


def test_times_that_many_symbols_share_are_each_read_as_they_would_be_alone():
    stamps = [
        "2024-01-02T03:04:05",
        None,
        "2024-01-02T03:04:06",
        "rubbish",
        "2024-01-02T03:04:05",
        "1899-01-02T00:00:00",
    ]
    parse = choose_time_format(lambda: [pl.Series(stamps[:1])], False, None, None).parse
    start = 1_704_164_645 * 10**9
    alone = [start, None, start + 10**9, None, start, -25_931 * 86_400 * 10**9]
    assert parse(pl.Series(stamps)).to_list() == alone
    assert parse(pl.Series([each for each in stamps for _ in range(300)])).to_list() == [
        each for each in alone for _ in range(300)
    ]
