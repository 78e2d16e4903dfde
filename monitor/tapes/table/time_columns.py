"""Which columns hold the time."""

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.sample import SPELLED_DAY, Sample, mostly
from monitor.tapes.times.dates import ERA_DATE, era_hint
from monitor.tapes.times.stamps import is_clock
from monitor.ticks.times import DAY, SECOND, UNITS, epoch_unit

# The years 2001 to 2039, in seconds, milliseconds, microseconds or nanoseconds.
_RECENT_EPOCH = r"(1\d|2[01])\d{8}(\d{3}){0,3}(\.\d+)?"
_UP_TO_24 = r"[01]?\d|2[0-4]"
_PART_PATTERNS = (_UP_TO_24, r"[0-5]?\d", r"[0-6]?\d([.,]\d+)?", r"\d{1,3}")
_PART_UNITS = (3600 * SECOND, 60 * SECOND, SECOND, 10**6, 10**3, 1)
_HOURS, _MINUTES, _SECONDS, _MILLISECONDS = range(4)


class Count(NamedTuple):
    """A column of numbers that are added to the time, such as minutes. Both lengths are in nanoseconds."""

    column: int
    unit: int
    most: int


class TimeParts(NamedTuple):
    date: tuple[int, ...]  # a date or a whole stamp; a year, a month and maybe a day; or none, before hours
    clock: int | None
    counts: list[Count]


class TimeColumns:
    """`columns` is none, or runs from the largest unit to the smallest, as `parts` tells."""

    def __init__(self, sample: Sample, options: TapeOptions) -> None:
        self._sample, self._options = sample, options
        if not options.time_column:
            self.columns = self._with_parts(self._by_name() or self._by_content())
        elif len(chosen := sample.all_chosen(options.time_column, "--time-column")) == 1:
            self.columns = self._with_clock(chosen[0]) if sample.kinds[chosen[0]] == "time" else chosen
        else:
            self.columns = chosen

    def parts(self) -> TimeParts:
        columns, unit = self.columns, self._options.time_unit
        is_year = self._sample.names[columns[0]] == "year" or self._sample.spells(columns[0], r"(1[789]|20)\d\d")
        date = columns[: 3 if is_year else 0 if len(columns) > 1 and self._is_hour(columns[0]) else 1]
        rest = list(columns[len(date) :])
        # With a unit, a number beside a date counts from its midnight.
        if len(rest) == 1 and unit and self._sample.kinds[rest[0]] == "number":
            return TimeParts(date, None, [Count(rest[0], UNITS.get(unit, DAY), 2 * DAY)])
        clock = rest.pop(0) if date and rest and not self._counts(rest[0], date, is_last=len(rest) == 1) else None
        last = date[0] if date and clock is None else clock
        part, counts = _HOURS if last is None else self._first_missing_part(last, is_clock=clock is not None), []
        for column in rest:
            if part >= len(_PART_UNITS):
                raise InputError("--time-column takes a date, a clock, and any smaller units, from the largest down")
            most = _PART_UNITS[part - 1] if part else 2 * DAY
            part = max(part, self._named_part(column) or _HOURS)
            counts.append(Count(column, _PART_UNITS[part], most))
            part += 1
        return TimeParts(date, clock, counts)

    def _named_part(self, column: int) -> int | None:
        return next((part for part, own in enumerate(names.CLOCK_PARTS) if self._sample.names[column] in own), None)

    def _is_hour(self, column: int) -> bool:
        return self._sample.names[column] not in names.DATE and self._sample.spells(column, _UP_TO_24, judged=None)

    def _counts(self, column: int, date: tuple[int, ...], *, is_last: bool) -> bool:
        """Whether the column after a date counts hours or some smaller unit, and is no clock such as 930."""
        sample, part = self._sample, self._named_part(column)
        if sample.kinds[column] != "number":
            return False
        if self._is_hour(column):
            return part is not None or not is_last or sample.distinct(*date) > 1
        if sample.has_hours(date[0]) or part in (_SECONDS, _MILLISECONDS):
            return True
        return part == _MINUTES and not self._spells_clock(column)

    def _first_missing_part(self, column: int, *, is_clock: bool) -> int:
        """The largest unit that a column of dates, stamps or clock times leaves out."""
        if not is_clock and not self._sample.has_hours(column):
            return _HOURS
        digits = self.clock_digits(column) if is_clock else 0
        if digits == 4 or self._sample.spells(column, r"[^:]*\d:\d\d(\s*[AaPp][Mm])?"):
            return _SECONDS
        has_fraction = any(re.search(r":\d\d[.,:]\d{3}|:\d\d[.,]", cell) for cell in self._sample.cells[column])
        return len(_PART_UNITS) if has_fraction or digits > 6 else _MILLISECONDS

    def _with_parts(self, columns: tuple[int, ...]) -> tuple[int, ...]:
        """With any columns that are named for the smaller units, one after another."""
        sample = self._sample
        is_counted = len(columns) == 1 and sample.kinds[columns[0]] == "number" and not sample.has_dates(columns)
        if is_counted and self._named_part(columns[0]) == _HOURS:
            part = _MINUTES
        elif columns and not is_counted:
            part = self._first_missing_part(columns[-1], is_clock=self._holds_clock(columns[-1]))
        else:
            return columns
        found = []
        for own, pattern in zip(names.CLOCK_PARTS[part:], _PART_PATTERNS[part:], strict=True):
            column = sample.named(own, "number")
            if column is None or not sample.spells(column, pattern, judged=None):  # HH may be a price of gas
                break
            found.append(column)
        # Stamps that so far are all at midnight may yet have hours, which a column beside them only repeats.
        is_spare = not part and sample.spells(columns[-1], ".*:.*") and all(sample.spells(i, "0+") for i in found)
        return columns if is_spare else (*columns, *found)

    def _calendar(self) -> tuple[int, ...]:
        """The columns of a date that is spread over a year, a month and maybe a day."""
        year, month, day = (self._sample.named((part,), "number", "text") for part in names.CALENDAR)
        if month is None and year is not None and day == year + 2:
            month = year + 1  # by whatever name
        return () if year is None or month is None else (year, month) if day is None else (year, month, day)

    def clock_digits(self, column: int) -> int:
        if not self._sample.spells(column, r"\d+", judged=None):
            return 0
        lengths = sorted(len(cell) for cell in self._sample.cells[column] if cell.isdecimal())
        longest = lengths[-2 if len(lengths) >= 10 and lengths[-1] % 2 else -1]  # one may have a digit too many
        return 4 if longest <= 4 else max(6, -(-longest // 3) * 3)

    def _holds_clock(self, column: int | None) -> bool:
        sample = self._sample
        if column is None or column not in sample.columns:
            return False
        is_written = any(map(is_clock, sample.cells[column][:2]))
        return is_written or (sample.names[column] in names.CLOCK and self._spells_clock(column))

    def _spells_clock(self, column: int) -> bool:
        """As HHMM or HHMMSS. With more digits it could as well be a count from midnight."""
        digits = self.clock_digits(column)
        clocks = (cell.zfill(digits) for cell in self._sample.cells[column])
        return digits in (4, 6) and mostly(re.fullmatch(r"([01]\d|2[0-4])([0-5]\d|60$)+", clock) for clock in clocks)

    def _with_clock(self, date: int) -> tuple[int, ...]:
        if self._sample.has_hours(date):
            return (date,)
        clocks = (self._sample.named(names.CLOCK, "time", "number"), date + 1, date - 1)
        return next(((date, i) for i in clocks if i is not None and i != date and self._holds_clock(i)), (date,))

    def _dated(self) -> list[int]:
        """Columns of dates, with those that never change, such as an expiry, last."""
        sample = self._sample
        dated = [i for i, kind in enumerate(sample.kinds) if kind == "time" and not self._holds_clock(i)]
        return sorted(dated, key=lambda i: len(set(sample.cells[i])) == 1)

    def _by_name(self) -> tuple[int, ...]:
        sample, dated = self._sample, self._dated()
        stamp, date, clock = (sample.named(kind, "time", "number") for kind in (names.STAMP, names.DATE, names.CLOCK))
        if clock is not None:  # beside a time T there may be a trade's number t
            twins = [i for i, name in enumerate(sample.names) if name == sample.names[clock] == "t" and sample.cells[i]]
            clock = max(twins, key=lambda i: len(sample.cells[i][0]), default=clock)
        if stamp is not None and not self._holds_clock(stamp):
            return self._with_clock(stamp)
        if date is not None and sample.names[date] in ("year", "month", "day") and sample.kinds[date] == "number":
            if not dated and (clock is None or self._holds_clock(clock)) and (calendar := self._calendar()):
                return calendar if clock is None else (*calendar, clock)
            date = None if dated or clock is not None else date
        is_moment = clock is not None and (sample.kinds[clock] == "time" or sample.spells(clock, r"\d{10}.*"))
        if date is not None and (self._holds_clock(clock) or not is_moment):
            return self._with_clock(date)
        return () if clock is None or self._holds_clock(clock) else (clock,)

    def _by_content(self) -> tuple[int, ...]:
        sample = self._sample
        if dated := self._dated():
            return self._with_clock(dated[0])
        unnamed = [i for i in sample.columns if sample.kinds[i] == "number" and sample.names[i] not in names.KNOWN]
        unnamed += [i for i in sample.columns if sample.names[i] in names.RECEIVED]
        clocks = [i for i in sample.columns if self._holds_clock(i)]
        if clocks and (days := [i for i in unnamed if sample.spells(i, SPELLED_DAY)]):
            return (days[0], clocks[0])
        if clocks and sample.names[clocks[0]] in names.CLOCK:
            return (clocks[0],)
        if len(sample.columns) > 1 and (column := self._counting_time(unnamed)) is not None:
            return self._with_clock(column)
        of_an_era = (i for i in sample.columns if sample.spells(i, f"({ERA_DATE}).*"))
        if (column := next(of_an_era, sample.named(names.TIME, "text"))) is not None:
            cell = sample.cells[column][0][:40]
            raise InputError(f"cannot read {cell!r} in column {sample.label(column)!r} as a time{era_hint(cell)}")
        return tuple(clocks[:1])

    def _counting_time(self, numeric: list[int]) -> int | None:
        """A column of numbers that run one way, and that its name, its place or its size shows to be times."""
        sample = self._sample
        ordered = [i for i in numeric if sample.cells[i] and (i < 40 and sample.direction(i))]
        recent = [i for i in numeric if sample.spells(i, _RECENT_EPOCH)]
        moving = [i for i in ordered if sample.distinct(i) > 1]
        hinted = [i for i in (*recent, *moving) if names.hints_at_time(sample.header[i])]
        if hinted:
            return hinted[0]
        recent = [i for i in recent if i in ordered]
        first = [0] * (0 in ordered and sample.spells(0, r"\d{8,19}(\.\d+)?|(19|20)\d\d(0[1-9]|1[0-2])"))
        # Little but a time has thirteen digits or more, or spells a date.
        sure = [i for i in ordered if sample.spells(i, SPELLED_DAY) or (i in recent and sample.spells(i, r"\d{13,}"))]
        if sample.has_header and (len(sure) == 1 or first):
            return sure[0] if len(sure) == 1 else 0
        if not (candidates := [*first, *recent]):
            return None
        starts = [float(np.nanmedian(sample.numbers(i))) for i in candidates]
        seconds = [start * epoch_unit(start) / SECOND for start in starts]
        if not sample.has_header and (max(seconds) - min(seconds) < 32 * 86_400 or sample.spells(0, SPELLED_DAY)):
            return candidates[0]
        if self._options.keep_order:
            return None
        raise InputError(
            f"{sample.label(candidates[-1])} may hold the time ({sample.shown()}); "
            f"pass --time-column {sample.argument(candidates[-1])}, or --keep-order to do without"
        )

    def _check_no_clock_follows(self, date: int) -> None:
        """Hours, minutes and seconds under names that are not known show themselves by running on from the date."""
        sample = self._sample
        parts = list(takewhile(lambda i: sample.spells(i, r"[0-5]?\d", judged=None), sample.columns[date + 1 :][:3]))
        while len(parts) > 1 and self._is_hour(parts[0]):
            if sample.direction(date, *parts) and sample.distinct(parts[1]) > 3:
                raise InputError(
                    f"many rows share a date, and {', '.join(map(sample.label, parts))} seem to hold their times; pass "
                    f"--time-column {sample.argument(date, *parts)}, or {sample.argument(date)} for the dates alone"
                )
            parts.pop()

    def check(self, symbol: tuple[int, ...]) -> None:
        """Stops if another column has a claim to be the time, or part of it."""
        sample = self._sample
        if self._options.time_column or not self.columns:
            return
        time = self.columns[0]
        twins = [i for i, name in enumerate(sample.names) if name == sample.names[time] and sample.kinds[i] == "time"]
        if sample.names[time] and any(sample.cells[i] != sample.cells[time] for i in twins):
            raise InputError(
                f"its series have dates of their own ({sample.shown()}); pass --time-column and --price-column"
            )
        moments = sample.distinct(*self.columns, *symbol)
        if len(self.columns) > 1 or sample.has_hours(time) or moments > 0.6 * len(sample.rows):
            return
        self._check_no_clock_follows(time)
        for column in sample.columns[:100]:
            is_whole = (
                sample.has_hours(column) if sample.kinds[column] == "time" else sample.spells(column, _RECENT_EPOCH)
            )
            is_whole &= not self._holds_clock(column)
            is_hinted = names.hints_at_time(sample.header[column]) or sample.names[column] in names.TIME
            is_next = not sample.has_header and column == time + 1 and sample.spells(column, r"\d{3,9}")
            is_timely = (
                is_whole or self._holds_clock(column) or (sample.kinds[column] == "number" and (is_hinted or is_next))
            )
            if is_timely and (is_whole or not sample.spells(column, r"\d{4}\D.*|" + SPELLED_DAY)):
                if sample.distinct(time, column, *symbol) <= moments:
                    continue
                if self._holds_clock(column) or (is_next and self._spells_clock(column)):
                    self.columns = self._with_parts((time, column))
                    return
                unit = " (with --time-unit, if it counts from midnight)" * (
                    not is_whole and not self._named_part(column)
                )
                both = sample.argument(column) if is_whole else sample.argument(time, column)
                raise InputError(
                    f"many rows share a date, and {sample.label(column)} seems to hold their times; pass "
                    f"--time-column {both}{unit}, "
                    f"or --time-column {sample.argument(time)} for the dates alone"
                )
