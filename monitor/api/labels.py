"""The engine's times and symbols, turned back into those of the frame that was read, so that results join to it."""

from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from monitor.api.frames import Frame
from monitor.tapes import Tapes
from monitor.ticks.times import parse_duration


class Labels:
    def __init__(self, frame: Frame, tapes: Tapes) -> None:
        """A frame with no rows stands for tapes that were read from files."""
        self._frame, self._tapes = frame, tapes
        self._series = dict(zip(tapes.symbols, tapes.series, strict=True))
        found = tapes.tapes[0].describe()["columns"]
        headers = {name.strip(): name for name in reversed(frame.table.columns)}
        self._time, self._symbol = (headers.get((found.get(role) or "\0").strip()) for role in ("time", "symbol"))
        self._time = frame.time_column or self._time
        self._counts_rows = bool(frame.table.height) and not tapes.tapes[0].timed

    @property
    def zone(self) -> str:
        """That of the frame's times, if they have one."""
        return (getattr(self._frame.table[self._time].dtype, "time_zone", None) if self._time else None) or ""

    @property
    def lacks_a_zone(self) -> bool:
        """Whether some symbol's only zone is the frame's, and that has no name, like a fixed offset."""
        is_set = all(series.market().zone_name for series in self._series.values())
        return not is_set and self._time is not None and self._frame.has_unnamed_zone(self._time)

    def export(self, table: pl.DataFrame, times: dict[str, str | None]) -> Any:
        """`times` names the table's columns of times, each with the column of rows that stands in for it, if any."""
        own = {name: self._times(table, name, rows) for name, rows in times.items()}
        table = table.drop(filter(None, times.values()))
        kind = self._frame.table[self._symbol].dtype if self._symbol else pl.String()
        if kind.is_integer() or kind in (pl.Categorical, pl.Enum):
            with suppress(pl.exceptions.PolarsError):  # a name that was trimmed
                table = table.with_columns(pl.col("symbol").cast(kind))
        return self._frame.export(table, own)

    def _times(self, table: pl.DataFrame, name: str, rows: str | None) -> Any:
        times, symbols = table[name], table["symbol"]
        if self._counts_rows:
            return self._frame.labels(None, table[rows] if rows else times)
        if self._time and not any(parse_duration(series.bar) for series in self._series.values()):
            found = self._rows_at(times, symbols)
            if found.null_count() == times.null_count():
                return self._frame.labels(self._time, found)
        return self._frame.stamps(self._time, self._datetimes(times, symbols))

    def _rows_at(self, times: pl.Series, symbols: pl.Series) -> pl.Series:
        """For each time, a row that the symbol's tape read as that time."""
        wanted, rows = times.fill_null(0).to_numpy(), np.full(len(times), -1)
        # A symbol with no usable price is not among the tapes', and has no times either.
        codes = symbols.cast(pl.Enum(self._tapes.symbols), strict=False).to_physical().fill_null(0).to_numpy()
        distinct, places = np.unique(wanted, return_inverse=True)
        for tape in self._tapes.tapes if len(times) else ():
            at, has_symbol = np.full(len(distinct), -1), np.zeros(len(self._tapes.symbols), bool)
            for ticks in self._tapes.chunks(tape):
                has_symbol[ticks["symbol"]] = True
                new = np.flatnonzero(np.diff(ticks["time"], prepend=0) | (np.arange(len(ticks)) == 0))
                place = np.searchsorted(distinct, ticks["time"][new]).clip(max=len(distinct) - 1)
                is_wanted = distinct[place] == ticks["time"][new]
                at[place[is_wanted]] = ticks["cause"][new[is_wanted]] - 1
            rows = np.where(has_symbol[codes], at[places], rows)
        return pl.Series(np.where(times.is_null().to_numpy(), -1, rows)).replace(-1, None)

    def _datetimes(self, times: pl.Series, symbols: pl.Series) -> pl.Series:
        """In the zone of the frame's times. If those have none, on the clock by which each symbol's were read."""
        stamps = times.cast(pl.Datetime("ns", "UTC"))
        if self.zone:
            return stamps.dt.convert_time_zone(self.zone)
        if not self._time or self._frame.table[self._time].dtype not in (pl.Datetime, pl.Date):
            return stamps
        zones = {name: series.market().zone_name or "UTC" for name, series in self._series.items()}
        walls = stamps.dt.replace_time_zone(None)
        for zone in set(zones.values()) - {"UTC"}:
            is_here = symbols.is_in([name for name, own in zones.items() if own == zone])
            walls = stamps.dt.convert_time_zone(zone).dt.replace_time_zone(None).zip_with(is_here, walls)
        return walls
