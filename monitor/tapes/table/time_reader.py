"""Reads the times of a table's rows, in UTC."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from monitor.core.arrays import Ints
from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.numbers import as_text
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.cells import Cells
from monitor.tapes.table.sample import FLOATED, Sample
from monitor.tapes.table.time_columns import TimeColumns
from monitor.tapes.times.epochs import parse_count
from monitor.tapes.times.local_times import LocalTimes, are_local_midnights, are_zoneless
from monitor.tapes.times.stamps import choose_time_format, join_calendar_parts, join_date_and_time
from monitor.tapes.times.strays import are_strays
from monitor.ticks.times import EARLIEST, LATEST, NO_TIME


class TimeReader:
    def __init__(self, table: Cells, sample: Sample, found: TimeColumns, options: TapeOptions) -> None:
        self._table, self._floated = table, sample.floated
        self.columns = time = found.columns
        self._date, self._clock, self._counts = found.parts()
        self._digits = 0 if self._clock is None else found.clock_digits(self._clock)
        unit = None if self._counts else options.time_unit
        is_named_date = sample.names[time[0]] in names.DATE
        self._format = choose_time_format(self._all_stamps, is_named_date, unit, options.day_first)
        self.description = self._format.description if self._date else "times of day"
        if self._counts and self.description.startswith("small"):
            raise InputError(f"{sample.label(time[0])} holds no dates; name the year and month too in --time-column")
        says_utc = any(re.search(r"(?i)(?<![a-z])(utc|gmt)(?![+-])|(utc|gmt)\W*$", sample.header[i]) for i in time)
        self._is_local = options.has_zones and not (says_utc or self._format.is_epoch)
        has_midnights = any("00:00" in cell for column in time for cell in sample.cells[column][:3])
        self._are_dates = not self._counts and has_midnights and are_local_midnights(self._all_stamps())
        self.description += ", at local midnight" * self._are_dates

    def _all_stamps(self) -> Iterator[pl.Series]:
        return (self.stamps(frame.filter(~pl.col("malformed"))) for frame in self._table.frames(self.columns))

    def _cells(self, frame: pl.DataFrame, column: int) -> pl.Series:
        cells = frame[str(column)]
        return as_text(cells).str.replace(FLOATED, "") if column in self._floated else cells

    def stamps(self, frame: pl.DataFrame) -> pl.Series:
        """Joins the columns of the date and the clock, without those that count smaller units."""
        if not self._date:
            return pl.repeat("1970-01-01", len(frame), eager=True)
        dates = self._cells(frame, self._date[0])
        if len(self._date) > 1:
            dates = join_calendar_parts([as_text(self._cells(frame, column)) for column in self._date])
        if self._clock is None:
            return dates
        return join_date_and_time(as_text(dates), as_text(self._cells(frame, self._clock)), self._digits)

    def read(self, frame: pl.DataFrame, codes: Ints, clocks: LocalTimes) -> Ints:
        """Gives each row's time, or NO_TIME."""
        parsed = self._format.parse(stamps := self.stamps(frame))
        for column, unit, most in self._counts:
            parsed += parse_count(frame[str(column)], unit, most)
        times = np.array(parsed.fill_null(NO_TIME).to_numpy())
        times[(times < EARLIEST) | (times > LATEST)] = NO_TIME
        times[are_strays(times, codes)] = NO_TIME
        if self._is_local:
            rows = np.flatnonzero((times != NO_TIME) & are_zoneless(stamps).to_numpy())
            times[rows] = clocks.to_utc(times[rows], codes[rows])
        if self._are_dates:
            clocks.keep_dates(times, codes)
        return times
