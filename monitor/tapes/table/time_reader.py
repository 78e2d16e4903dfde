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
from monitor.tapes.table.cells import Cells, well_formed
from monitor.tapes.table.sample import FLOATED, Sample
from monitor.tapes.table.time_columns import PART_PATTERNS, clock_digits, parts_in
from monitor.tapes.times.epochs import parse_epoch
from monitor.tapes.times.local_times import LocalTimes, are_local_midnights, are_zoneless
from monitor.tapes.times.stamps import SPREADSHEET_EPOCH, choose_time_format
from monitor.tapes.times.strays import are_strays
from monitor.ticks.times import DAY, EARLIEST, LATEST, NO_TIME, UNITS

_MIDNIGHT = r"[ T]0?0:00(:00(\.0*)?)?$"


class TimeReader:
    """Joins a time that is spread over several columns into one stamp, such as 2024-01-02 9:30:05:250."""

    def __init__(self, table: Cells, sample: Sample, columns: tuple[int, ...], options: TapeOptions) -> None:
        self._table, self._sample, self.columns = table, sample, columns
        # With a unit, a number beside a date counts from its midnight.
        counts = len(columns) > 1 and options.time_unit and sample.kinds[columns[-1]] == "number"
        self._unit = UNITS.get(options.time_unit or "", DAY) if counts else 0
        self._joins = list(self._plan(columns[:-1] if counts else columns))
        unit, is_named_date = None if counts else options.time_unit, sample.names[columns[0]] in names.DATE
        self._format = choose_time_format(self._all_stamps, is_named_date, unit, options.day_first)
        says_utc = any(re.search(r"(?i)(?<![a-z])(utc|gmt)(?![+-])|(utc|gmt)\W*$", sample.header[i]) for i in columns)
        self._is_local = options.has_zones and not (says_utc or self._format.is_epoch)
        has_midnights = any(re.search("00:00.*[A-Z+-]", cell) for i in columns for cell in sample.cells[i][:3])
        self._are_dates = not counts and has_midnights and are_local_midnights(self._all_stamps())
        self.description = self._format.description + ", at local midnight" * self._are_dates

    def _plan(self, columns: tuple[int, ...]) -> Iterator[pl.Expr]:
        """Gives the pieces of the stamp: each column as text, and the marks between them."""
        sample, first = self._sample, columns[0]
        is_year = sample.names[first] == "year" or sample.spells(first, r"(1[789]|20)\d\d")
        dates = min(3, len(columns)) if is_year else int(not sample.spells(first, PART_PATTERNS[0], judged=None))
        parts = parts_in(sample, first) if dates == 1 else 0
        for place, column in enumerate(columns if len(columns) > 1 else ()):
            text = pl.col(str(column)).fill_null("").str.strip_chars()
            is_part = parts < 4 and sample.names[column] not in names.CLOCK
            if place < dates and sample.spells(column, r"[2-7]\d{4}"):  # a spreadsheet's day numbers
                yield (text.cast(pl.Int32, strict=False) - SPREADSHEET_EPOCH).cast(pl.Date).cast(pl.String)
            elif place < dates:
                yield pl.lit("-" * bool(place)) + (text if parts else text.str.replace(_MIDNIGHT, ""))
            elif is_part and sample.spells(column, PART_PATTERNS[parts], None):
                yield pl.lit(":" if parts else " ")
                yield text.str.zfill(3) if parts == 3 else text.str.replace(r"^(\d)\b", "0$1")
                parts += 1
            elif not parts and ((digits := clock_digits(sample, column)) or sample.kinds[column] != "number"):
                marked = "$1:$2" + ":$3" * (digits > 4) + "." * (digits > 6)
                yield pl.lit(" ")
                yield text.str.zfill(digits).str.replace(r"^(\d\d)(\d\d)(\d\d)?", marked) if digits else text
                parts = parts_in(sample, column)
            else:
                raise InputError(
                    f"cannot add {sample.label(column)} to the time; --time-column takes a date, a clock and smaller "
                    "units, from the largest down, and a count from midnight needs --time-unit"
                )
        if len(columns) > 1 and (parts == 1 or (dates == 2 and not parts)):
            yield pl.lit(":00" if parts else "-01")

    def _all_stamps(self) -> Iterator[pl.Series]:
        return (self._stamps(well_formed(frame)) for frame in self._table.frames(self.columns))

    def _stamps(self, frame: pl.DataFrame) -> pl.Series:
        cells = {str(i): frame[str(i)] for i in self.columns}
        for name in map(str, self._sample.floated.intersection(self.columns)):
            cells[name] = as_text(cells[name]).str.replace(FLOATED, "")
        if not self._joins:
            return cells[str(self.columns[0])]
        return pl.DataFrame(list(map(as_text, cells.values()))).select(pl.concat_str(self._joins)).to_series()

    def read(self, frame: pl.DataFrame, codes: Ints, clocks: LocalTimes) -> Ints:
        """Gives each row's time, or NO_TIME."""
        parsed = self._format.parse(stamps := self._stamps(frame))
        if self._unit:
            counts = parse_epoch(frame[str(self.columns[-1])], self._unit)
            parsed += counts.set(~counts.is_between(0, 2 * DAY).fill_null(False), None)
        times = np.array(parsed.fill_null(NO_TIME).to_numpy())
        times[(times < EARLIEST) | (times > LATEST)] = NO_TIME
        times[are_strays(times, codes)] = NO_TIME
        if self._is_local:
            rows = np.flatnonzero((times != NO_TIME) & are_zoneless(stamps).to_numpy())
            times[rows] = clocks.to_utc(times[rows], codes[rows])
        return clocks.on_own_dates(times, codes) if self._are_dates else times
