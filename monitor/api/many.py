"""`evaluate_many`: whole-sample tests of many symbols, with a frame for an answer."""

import warnings
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, Literal, get_args

import numpy as np
import polars as pl

from monitor.api.labels import Labels
from monitor.api.playback.pieces import Period, cut_pieces
from monitor.api.playback.settings import READING, configure, with_bars
from monitor.api.reading import plain_settings, read_data, with_keywords
from monitor.config import ConfigLike
from monitor.config.series import Series
from monitor.core.errors import ConfigError
from monitor.inference.nulls import WantedNull
from monitor.inference.panel import Panel
from monitor.report.comparison import long_table

_KEYWORDS = tuple(dict.fromkeys((*Series.__struct_fields__, *READING)))
_UNITS = {"d": timedelta(days=1), "h": timedelta(hours=1), "m": timedelta(minutes=1), "s": timedelta(seconds=1)}


def evaluate_many(
    data: Any,
    tests: str | Sequence[str] | None = None,
    null: WantedNull = "quick",
    bars: str | Sequence[str | timedelta] | None = None,
    by: Period | None = None,
    residuals: Literal["arma-garch"] | None = None,
    *,
    split: str | date | np.datetime64 | None = None,
    keep_outliers: bool = False,
    config: ConfigLike = None,
    **settings: Any,
) -> Any:
    """Run tests on the whole sample of each symbol, as `effmon test` does.

    Parameters
    ----------
    data
        Whatever `scan` takes: a wide or long frame, a Series, an array, a tape's path, or a list of paths.
    tests
        A spec such as "lo_mackinlay(k=5)", or a list of them. Without it you get the usual nine, and the verdict.
    null
        Where p-values come from. "quick" has exact tables for tests of ranks, and limits for tests of raw values,
        but shuffles the sample where a limit does not hold. "exact", "asymptotic" and "wild" are as in `evaluate`.
    bars
        Sizes of bar to test in turn, such as ["1m", "5m"]; "0" is every tick. It adds the column `bar`.
    by
        "year", "quarter", "month", "week" or "day", to test each period apart; or "weekday" or "hour", to pool like
        periods across days. It adds the column `period`.
    residuals
        "arma-garch" tests the standardised residuals of that model, fitted to each series.
    split
        A time. `period` is then "before", "after" or "difference", which tests the effect after less that before.
    keep_outliers
        Test every return. Otherwise the few that would decide the result, such as those of a bad print, are left out
        with a warning, and counted in `set_aside`.
    config, **settings
        As in `scan`: how to read the data and make its returns, such as `hours`, `start` or `input="returns"`.

    Returns
    -------
    A frame in the library that `data` came from, or else in polars, with a row for each symbol and test. `effect` is
    an autocorrelation or a variance ratio less 1, with a 95% interval; `holm_pvalue` allows for the other tests of the
    same series. A series that is too short or constant has a `status` that says so, and no numbers.

    Raises
    ------
    InputError
        If the data cannot be read. Single bad rows are left out, with a warning.
    ConfigError
        If a setting cannot work.

    Examples
    --------
    >>> found = evaluate_many({"ZIGZAG": [100.0, 101.0] * 50, "STILL": [100.0] * 100}, "ljung_box")
    >>> found.select("symbol", pl.col("effect").round(2), "status").rows()
    [('ZIGZAG', -0.99, 'ok'), ('STILL', None, 'constant')]
    """
    _check_choice("null", null, get_args(WantedNull))
    _check_choice("by", by, (None, *get_args(Period)))
    _check_choice("residuals", residuals, (None, "arma-garch"))
    named = [] if tests is None else [tests] if isinstance(tests, str) else list(tests)
    panel = Panel.of(named, null, bool(residuals), keep_outliers, answers=True)
    settings, sizes = plain_settings("evaluate_many", settings, _KEYWORDS), _bar_names(bars)
    loaded = with_bars(configure(config, settings, str), sizes, "bar" in settings, str)
    with read_data(data, loaded, settings) as (tapes, frame, *_):
        notes, labels = tapes.warnings(), Labels(frame, tapes)
        if (by or split) and labels.lacks_a_zone:
            notes.append("the zone of the times has no name, so periods are cut in UTC; give timezone to change that")
        pieces = cut_pieces(tapes, sizes, by, None if split is None else str(split), notes.append, labels.zone)
        table = long_table(panel, panel.run(pieces, notes.append))
        if "break_time" in table.columns:
            times = pl.col("break_time").str.to_datetime("%+", time_unit="ns", time_zone="UTC").dt.epoch("ns")
            table = table.with_columns(times)
        found = labels.export(table, {"break_time": None} if "break_time" in table.columns else {})
    for note in notes:
        warnings.warn(with_keywords(note.replace("--keep-outliers", "keep_outliers=True")), stacklevel=2)
    return found


def _check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ConfigError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _bar_names(bars: Any) -> list[str]:
    if bars is None or isinstance(bars, str):
        return [] if bars is None else [bar.strip() for bar in bars.split(",")]
    return [_bar_name(bar) for bar in ([bars] if isinstance(bars, timedelta | int | float) else bars)]


def _bar_name(bar: object) -> str:
    if not isinstance(bar, timedelta):
        return str(bar or 0)
    whole = (f"{bar // length}{unit}" for unit, length in _UNITS.items() if not bar % length)
    return next(whole, f"{bar.total_seconds()}s")
