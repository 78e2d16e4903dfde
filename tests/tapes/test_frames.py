from datetime import date
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from monitor.core.errors import InputError
from monitor.tapes.options import TapeOptions
from monitor.ticks import IS_MID, IS_RETURN
from tests.tapes.bars import MINUTES, closes, read, read_tapes, ticks_of

BARS = pl.DataFrame(MINUTES)
TIME = pl.col("t").alias("time")
FRAMES = {
    "zoned": BARS.select(TIME.dt.convert_time_zone("Asia/Tokyo"), price="c"),
    "zoneless": BARS.select(TIME.dt.replace_time_zone(None).dt.cast_time_unit("ms"), price="c"),
    "a date and a clock": BARS.select(date=TIME.dt.date(), time=TIME.dt.time(), price="c"),
    "epoch": BARS.select(ts=pl.col("ms").cast(pl.UInt64), price=pl.col("c").cast(pl.Float32)),
    "text": BARS.select(time="iso", price=pl.col("c").cast(pl.String)),
    "decimal": BARS.select(TIME, price=pl.Series([Decimal(str(bar["c"])) for bar in MINUTES])),
    "long": BARS.select(TIME, symbol=pl.lit("tape").cast(pl.Categorical), close="c", other=pl.concat_list("o")),
    "an expiry of never": BARS.select(TIME, price="c", expiry=pl.lit(2**63 - 1).cast(pl.Datetime("ms"))),
    "wide": BARS.select(TIME, tape="c"),
    "quotes": BARS.select(TIME, "bid", "ask"),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_reads_as_its_parquet_file_does(tmp_path, name):
    FRAMES[name].write_parquet(tmp_path / "tape.parquet")
    with read_tapes(FRAMES[name], TapeOptions(), "tape") as tapes:
        assert ticks_of(tapes) == read(tmp_path / "tape.parquet") == closes()


def test_quotes_keep_their_sides_and_returns_their_flag():
    with read_tapes(FRAMES["quotes"], TapeOptions()) as tapes:
        (ticks,) = tapes.batches()
    assert ticks.rows[["flags", "bid", "ask"]].tolist() == [(IS_MID, bar["bid"], bar["ask"]) for bar in MINUTES]
    with read_tapes(pl.DataFrame({"AA": [0.1, -0.1], "BB": [np.nan, 0.2]}), TapeOptions(input="returns")) as tapes:
        (ticks,) = tapes.batches()
        assert "1 dropped as missing (first on row 1, 'NaN')" in tapes.warnings()[0]
    assert ticks.rows[["flags", "value"]].tolist() == [(IS_RETURN, 0.1), (IS_RETURN, -0.1), (IS_RETURN, 0.2)]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pl.DataFrame(), "it is empty"),
        (FRAMES["wide"].head(0), "no complete rows"),
        (BARS.select(TIME, price=pl.lit("1 lot")), "price holds '1 lot'"),
        (BARS.select(TIME, open="o", high="h"), "cannot tell which column"),
        (pl.DataFrame({"date": [date(9999, 1, 1)], "price": [1]}), "9999-01-01"),
    ],
)
def test_a_bad_frame_is_an_input_error(frame, cause):
    with pytest.raises(InputError, match=cause), read_tapes(frame, TapeOptions()):
        pass


def test_a_parquet_file_has_no_encoding_to_doubt(tmp_path, cli):
    BARS.select(TIME, symbol=pl.lit("Zürich"), price="c").write_parquet(tmp_path / "tape.parquet")
    assert cli("inspect", tmp_path / "tape.parquet").err == ""
