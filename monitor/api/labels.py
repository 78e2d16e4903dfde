"""Turns the engine's times and symbols back into those of the frame that was read, so that results join to it."""

from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from monitor.api.frames import Frame
from monitor.core.arrays import Ints, Records
from monitor.tapes import Tapes
from monitor.ticks.times import NO_TIME, parse_duration


class Labels:
    def __init__(self, frame: Frame, tapes: Tapes) -> None:
        """Takes the frame that the tapes were read from, which has no rows if they were files."""
        self._frame, self._tapes = frame, tapes
        self._series = dict(zip(tapes.symbols, tapes.series, strict=True))
        found = tapes.tapes[0].described["columns"]
        headers = {name.strip(): name for name in reversed(frame.table.columns)}
        self._time, self._symbol = (headers.get((found.get(role) or "\0").strip()) for role in ("time", "symbol"))
        self._time = frame.time_column or self._time
        self._counts_rows = bool(frame.table.height) and not tapes.tapes[0].timed

    @property
    def zone(self) -> str:
        """Gives the zone of the frame's times, if they have one."""
        return (getattr(self._frame.table[self._time].dtype, "time_zone", None) if self._time else None) or ""

    @property
    def lacks_a_zone(self) -> bool:
        """Whether some symbol's only zone is the frame's, and that has no name, like a fixed offset."""
        is_set = all(series.market().zone_name for series in self._series.values())
        return not is_set and self._time is not None and self._frame.has_unnamed_zone(self._time)

    def export(self, table: pl.DataFrame, times: dict[str, str | None]) -> Any:
        """Gives a table in the caller's kind. `times` maps its columns of times to any that hold their rows."""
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

    @cached_property
    def _rows_by_time(self) -> dict[str, tuple[Ints, Ints]]:
        """Maps each zone to the times that were read in it, in order, and a row of the frame for each."""
        zones = np.array([series.market().zone_name for series in self._tapes.series])
        parts: dict[str, list[Records]] = defaultdict(list)
        for ticks in self._tapes.chunks(self._tapes.tapes[0]):
            for zone in set(zones.tolist()):
                own = ticks if (zones == zone).all() else ticks[(zones == zone)[ticks["symbol"]]]
                is_new = np.diff(own["time"], prepend=NO_TIME + 1) != 0
                parts[zone].append(np.stack([own["time"][is_new], own["cause"][is_new] - 1]))
        tables = {zone: np.concatenate(own, axis=1) for zone, own in parts.items()}
        return {zone: tuple(table[:, np.argsort(table[0], kind="stable")]) for zone, table in tables.items()}

    def _rows_at(self, times: pl.Series, symbols: pl.Series) -> pl.Series:
        """Finds for each time a row that was read as that time, in its symbol's zone."""
        wanted, rows = times.fill_null(NO_TIME).to_numpy(), np.full(len(times), -1)
        for zone, (known, lines) in self._rows_by_time.items():
            places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
            rows = np.where(self._in_zone(symbols, zone).to_numpy() & (known[places] == wanted), lines[places], rows)
        return pl.Series(rows).replace(-1, None)

    def _in_zone(self, symbols: pl.Series, zone: str) -> pl.Series:
        own = [name for name, series in self._series.items() if series.market().zone_name == zone]
        return symbols.is_in(own) if len(own) < len(self._series) else symbols.is_not_null()

    def _datetimes(self, times: pl.Series, symbols: pl.Series) -> pl.Series:
        """Converts times to the frame's zone, or if it has none, to the clock by which each symbol's were read."""
        stamps = times.cast(pl.Datetime("ns", "UTC"))
        if self.zone:
            return stamps.dt.convert_time_zone(self.zone)
        if not self._time or self._frame.table[self._time].dtype not in (pl.Datetime, pl.Date):
            return stamps
        walls = stamps.dt.replace_time_zone(None)
        for zone in {series.market().zone_name for series in self._series.values()} - {""}:
            local = stamps.dt.convert_time_zone(zone).dt.replace_time_zone(None)
            walls = local.zip_with(self._in_zone(symbols, zone), walls)
        return walls
