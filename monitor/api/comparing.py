"""Measures who leads among the feeds of each instrument, by how long, and how far apart they are."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from monitor.api.playback.settings import READING, configure
from monitor.api.reading import plain_settings, read_data, with_keywords
from monitor.config import Config, ConfigLike
from monitor.config.instruments import Instruments
from monitor.config.series import Series
from monitor.core.arrays import Ints
from monitor.core.errors import InputError
from monitor.inference.lead_lag import LogPrices, lead_lag
from monitor.jit.tables import Stores
from monitor.series import ReturnSeries, end_marks
from monitor.tapes import Tapes
from monitor.ticks import IS_RETURN, by_symbol
from monitor.ticks.grouping import by_slot
from monitor.ticks.times import NO_TIME, SECOND

_KEYWORDS = tuple(dict.fromkeys((*Series.__struct_fields__, *READING)))
_FIGURES = ("lag_seconds", "lag_low", "lag_high", "correlation", "gap_bp", "uptime")
_SCHEMA = pl.Schema(dict.fromkeys(("instrument", "symbol", "peer"), pl.String) | dict.fromkeys(_FIGURES, pl.Float64))


def compare(data: Any, config: ConfigLike = None, **settings: Any) -> Any:
    """Measure the lag and the gap between the feeds of each instrument, as `effmon compare` does.

    Parameters
    ----------
    data
        Whatever `scan` takes. Symbols are peers by name, as `a:X` and `b:X` are, or by `[[instruments]]`. If there are
        just two symbols, they are compared whatever their names.
    config, **settings
        As in `scan`: how to read the data, such as `hours` or `start`.

    Returns
    -------
    A frame with a row for each symbol and peer. `lag_seconds` is positive when `symbol` is behind, and lies between
    `lag_low` and `lag_high` with 95% confidence; it is null unless the two move together. `correlation` is that of
    their returns at that lag, and `gap_bp` is how far `symbol` usually lies above `peer`. `uptime` is the share of the
    time in which any of the instrument's feeds was quoting that `symbol` was.

    Raises
    ------
    InputError
        If the data cannot be read, have no times or prices, or hold no peers.

    Examples
    --------
    >>> prices = 100 + np.random.default_rng(0).normal(0, 0.01, 5000).cumsum()
    >>> frame = pl.DataFrame({"time": 1_700_000_000 + np.arange(4997), "a:X": prices[3:], "b:X": prices[:-3]})
    >>> compare(frame).select("symbol", pl.col("lag_seconds").round()).rows()
    [('a:X', -3.0), ('b:X', 3.0)]
    """
    settings = plain_settings("compare", settings, _KEYWORDS)
    loaded = configure(config, settings, str)
    with read_data(data, loaded, settings) as (tapes, frame, *_):
        found, notes = frame.export(compare_tapes(tapes, loaded), {}), tapes.warnings()
    for note in notes:
        warnings.warn(with_keywords(note), stacklevel=2)
    return found


def compare_tapes(tapes: Tapes, config: Config) -> pl.DataFrame:
    instruments = Instruments(config.instruments).among(tapes.symbols)
    if not instruments and len(tapes.symbols) != 2:
        raise InputError(
            f"none of the {len(tapes.symbols):,} symbols has a peer; "
            "name the feeds of one instrument as VENUE:SYMBOL, or list them under [[instruments]]"
        )
    instruments = instruments or {" / ".join(tapes.symbols): tapes.symbols}
    prices = _read_prices(tapes, {name for own in instruments.values() for name in own})
    rows = [(each, *row) for each, own in instruments.items() for row in _compare({name: prices[name] for name in own})]
    return pl.DataFrame(rows, _SCHEMA, orient="row").sort("instrument", "symbol", "peer")


def _read_prices(tapes: Tapes, wanted: set[str]) -> dict[str, LogPrices]:
    """Gives the usable prices of some symbols, within any hours and as any bars, with the last at each time."""
    parts = defaultdict(list)
    for settings in dict.fromkeys(tapes.series):
        is_own = [name in wanted and own == settings for name, own in zip(tapes.symbols, tapes.series, strict=True)]
        slots, stores = np.where(is_own, np.arange(len(is_own)), -1), Stores()
        series = ReturnSeries(stores, replace(settings, transform="log", filter="none", max_gap=0))
        stores.reserve(len(slots))
        batches = (ticks.rows for ticks in tapes.batches())
        for rows in (rows for each in (batches, [end_marks(np.arange(len(slots)))]) for rows in each):
            for code, own in by_symbol(series.push(by_slot(rows, slots))):
                if own["time"][0] == NO_TIME or own["flags"][0] & IS_RETURN:
                    raise InputError(f"feeds are compared by their prices and times, which {tapes.symbols[code]} lacks")
                parts[tapes.symbols[code]].append((own["time"].copy(), np.log(own["price"])))
    found = {}
    for name in wanted:
        times, logs = map(np.concatenate, zip((np.zeros(0, np.int64), np.zeros(0)), *parts.pop(name, ()), strict=True))
        order = np.argsort(times, kind="stable")  # a wrong clock may have been put right
        found[name] = LogPrices(times[order], logs[order]).thinned(1)
    return found


def _compare(feeds: dict[str, LogPrices]) -> Iterator[tuple[Any, ...]]:
    quoting = {name: own.stretches() for name, own in feeds.items()}
    whole = _length(list(quoting.values()))
    uptimes = {name: _length([own]) / whole if whole else None for name, own in quoting.items()}
    for slower, faster in combinations(sorted(feeds, key=lambda name: (len(feeds[name].times), name)), 2):
        x, y = feeds[slower], feeds[faster]
        lag, low, high, correlation = lead_lag(x, y)
        then = x.times - round((lag or 0) * SECOND)
        is_live = y.is_quoting(then)
        gaps = 1e4 * (x.logs[is_live] - y.logs[np.searchsorted(y.times, then[is_live], "right") - 1])
        gap = float(np.median(gaps)) if len(gaps) else None
        yield slower, faster, lag, low, high, correlation, gap, uptimes[slower]
        lag, low, high, gap = (each and -each for each in (lag, high, low, gap))
        yield faster, slower, lag, low, high, correlation, gap, uptimes[faster]


def _length(stretches: Sequence[tuple[Ints, Ints]]) -> int:
    """Gives the time that is covered by any of the stretches."""
    starts, ends = (np.sort(np.concatenate(own)) for own in zip(*stretches, strict=True))
    return int((ends - np.maximum(starts, np.r_[starts[:1], ends[:-1]])).sum())
