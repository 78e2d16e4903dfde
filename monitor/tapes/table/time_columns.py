"""Finds the columns of a table that hold its time, from the largest unit to the smallest."""

import re

from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.sample import SPELLED_DAY, Sample, mostly
from monitor.tapes.times.dates import ERA_DATE, YEAR_HINT
from monitor.tapes.times.stamps import is_clock

# The years 2001 to 2039, in seconds, milliseconds, microseconds or nanoseconds.
_RECENT_EPOCH = r"(1\d|2[01])\d{8}(\d{3}){0,3}(\.\d+)?"
_COUNT = r"\d{8,19}(\.\d+)?|(19|20)\d\d(0[1-9]|1[0-2])"  # in a first column: any epoch, or a year and month
PART_PATTERNS = (r"[01]?\d|2[0-4]", r"[0-5]?\d", r"[0-6]?\d([.,]\d+)?", r"\d{1,3}")  # hours to milliseconds


def find_time(sample: Sample, options: TapeOptions) -> tuple[int, ...]:
    if not options.time_column:
        return _with_parts(sample, _by_name(sample) or _by_content(sample, options))
    chosen = sample.all_chosen(options.time_column, "--time-column")
    return _with_clock(sample, chosen[0]) if len(chosen) == 1 and sample.kinds[chosen[0]] == "time" else chosen


def clock_digits(sample: Sample, column: int) -> int:
    """Gives the width of a column that may spell clocks as HHMM, HHMMSS or longer, and 0 for any other."""
    if sample.kinds[column] == "time" or not sample.spells(column, r"\d+", judged=None):
        return 0
    lengths = sorted(len(cell) for cell in sample.cells[column] if cell.isdecimal())
    longest = lengths[-2 if len(lengths) >= 10 and lengths[-1] % 2 else -1]  # one may have a digit too many
    digits = 4 if longest <= 4 else max(6, -(-longest // 3) * 3)
    clocks = (cell.zfill(digits)[:6] for cell in sample.cells[column])
    return digits * mostly(re.fullmatch(r"([01]\d|2[0-4])([0-5]\d|60$)+", clock) for clock in clocks)


def parts_in(sample: Sample, column: int) -> int:
    """Counts the parts of a clock, of hours, minutes, seconds and their fraction, that a column gives."""
    if sample.names[column] in names.CLOCK_PARTS[0]:
        return 1
    if sample.kinds[column] == "number":
        return 0 if sample.has_dates((column,)) else {4: 2, 6: 3}.get(clock_digits(sample, column), 4)
    if not (sample.has_hours(column) or _holds_clock(sample, column)):
        return 0
    return 2 if sample.spells(column, r"[^:]*\d:\d\d") else 3 if sample.spells(column, r"[^:]*:\d\d:\d\d") else 4


def _holds_clock(sample: Sample, column: int | None) -> bool:
    """Whether a column holds times of day. With over six digits it could as well count from midnight."""
    if column is None or column not in sample.columns:
        return False
    is_spelled = sample.names[column] in names.CLOCK and clock_digits(sample, column) in (4, 6)
    return is_spelled or any(map(is_clock, sample.cells[column][:2]))


def _with_clock(sample: Sample, date: int) -> tuple[int, ...]:
    clocks = () if sample.has_hours(date) else (sample.named(names.CLOCK, "time", "number"), date + 1, date - 1)
    return next(((date, i) for i in clocks if i is not None and i != date and _holds_clock(sample, i)), (date,))


def _with_parts(sample: Sample, columns: tuple[int, ...]) -> tuple[int, ...]:
    """Adds any columns that are named for the next smaller units."""
    if not columns:
        return columns
    given, found = 0 if sample.names[columns[-1]] in names.CALENDAR else parts_in(sample, columns[-1]), []
    for own, pattern in zip(names.CLOCK_PARTS[given:], PART_PATTERNS[given:], strict=True):
        if (column := sample.named(own, "number")) is None or not sample.spells(column, pattern, judged=None):
            break  # HH may be a price of gas
        found.append(column)
    # Stamps that so far are all at midnight may yet have hours, which a column beside them only repeats.
    is_spare = not given and sample.spells(columns[-1], ".*:.*") and all(sample.spells(i, "0+") for i in found)
    return columns if is_spare else (*columns, *found)


def _dated(sample: Sample) -> list[int]:
    """Lists the columns of dates, with those that never change, such as an expiry, last."""
    dated = [i for i, kind in enumerate(sample.kinds) if kind == "time" and not _holds_clock(sample, i)]
    return sorted(dated, key=lambda i: (sample.names[i] in names.RECEIVED, sample.distinct(i) == 1))


def _by_name(sample: Sample) -> tuple[int, ...]:
    stamp, date, clock = (sample.named(kind, "time", "number") for kind in (names.STAMP, names.DATE, names.CLOCK))
    if stamp is not None and not _holds_clock(sample, stamp):
        return _with_clock(sample, stamp)
    if clock is not None and sample.names[clock] == "t":  # beside a time T there may be a trade's number t
        clock = max((i for i in sample.columns if sample.names[i] == "t"), key=lambda i: len(sample.rows[0][i]))
    is_moment = clock is not None and not _holds_clock(sample, clock)
    if date is not None and sample.names[date] in names.CALENDAR and sample.kinds[date] == "number":
        year, month, day = (sample.named((part,), "number", "text") for part in names.CALENDAR)
        month = year + 1 if month is None and year is not None and day == year + 2 else month  # by whatever name
        if year is not None and month is not None and not (is_moment or _dated(sample)):
            return tuple(column for column in (year, month, day, clock) if column is not None)
        date = None if clock is not None or _dated(sample) else date
    if clock is not None and is_moment and (date is None or sample.spells(clock, r"\d{10}.*|.*\D.*\D.*")):
        return (clock,)
    return () if date is None else _with_clock(sample, date)


def _by_content(sample: Sample, options: TapeOptions) -> tuple[int, ...]:
    if dated := _dated(sample):
        return _with_clock(sample, dated[0])
    numeric = (i for i in sample.columns if sample.kinds[i] == "number")
    unnamed = [i for i in numeric if sample.names[i] not in names.KNOWN or sample.names[i] in names.RECEIVED]
    clocks = [i for i in sample.columns if _holds_clock(sample, i)]
    if clocks and (days := [i for i in unnamed if sample.spells(i, SPELLED_DAY)]):
        return (days[0], clocks[0])
    if clocks and sample.names[clocks[0]] in names.CLOCK:
        return (clocks[0],)
    if len(sample.columns) > 1 and (column := _counting_time(sample, unnamed, options)) is not None:
        return _with_clock(sample, column)
    of_an_era = (i for i in sample.columns if sample.spells(i, f"({ERA_DATE}).*"))
    if (column := next(of_an_era, sample.named(names.TIME, "text"))) is not None:
        cell = sample.cells[column][0][:40]
        raise InputError(f"cannot read {cell!r} in column {sample.label(column)!r} as a time; {YEAR_HINT}")
    return tuple(clocks[:1])


def _counting_time(sample: Sample, numeric: list[int], options: TapeOptions) -> int | None:
    """Finds a column of numbers that run one way, and that its name, its place or its size shows to be times."""
    named = [i for i in numeric if names.hints_at_time(sample.header[i]) or sample.names[i] in names.RECEIVED]
    for column in named:
        if sample.spells(column, _RECENT_EPOCH) or (sample.direction(column) and sample.distinct(column) > 1):
            return column
    patterns = {i: f"{SPELLED_DAY}|{_RECENT_EPOCH}" + ("" if i else f"|{_COUNT}") for i in numeric[:40]}
    if not (found := [i for i, pattern in patterns.items() if sample.spells(i, pattern) and sample.direction(i)]):
        return None
    # Little but a time has thirteen digits or more, or spells a date.
    sure = [i for i in found if sample.spells(i, rf"{SPELLED_DAY}|(?=\d{{13}}){_RECENT_EPOCH}")]
    if sample.has_header and (len(sure) == 1 or found[0] == 0):
        return sure[0] if len(sure) == 1 else 0
    # With no header, a bar's start and end are alike. An id or a running volume beside a time is not.
    if not sample.has_header and len({sample.cells[i][-1][:3] for i in found}) == 1:
        return found[0]
    if options.keep_order:
        return None
    raise InputError(
        f"{sample.label(found[-1])} may hold the time ({sample.shown()}); "
        f"pass --time-column {sample.argument(found[-1])}, or --keep-order to do without"
    )


def with_times_of_day(sample: Sample, time: tuple[int, ...], symbol: tuple[int, ...]) -> tuple[int, ...]:
    """Adds the clock that tells apart rows of one date, or stops if other columns have a claim to be the time."""
    date, moments = time[0], sample.distinct(*time, *symbol)
    twins = [i for i, name in enumerate(sample.names) if name == sample.names[date] and sample.kinds[i] == "time"]
    if sample.names[date] and any(sample.cells[i] != sample.cells[date] for i in twins):
        raise InputError(
            f"its series have dates of their own ({sample.shown()}); pass --time-column and --price-column"
        )
    if len(time) > 1 or sample.has_hours(date) or moments > 0.6 * len(sample.rows):
        return time
    claims: list[tuple[int, ...]] = []
    for column in sample.columns[:100]:
        is_next = not sample.has_header and column == date + 1 and sample.spells(column, r"\d{3,9}")
        is_hinted = is_next or names.hints_at_time(sample.header[column]) or sample.names[column] in names.TIME
        if sample.distinct(date, column, *symbol) <= moments:
            continue
        if _holds_clock(sample, column) or (is_next and clock_digits(sample, column) in (4, 6)):
            return _with_parts(sample, (date, column))
        if sample.has_hours(column) if sample.kinds[column] == "time" else sample.spells(column, _RECENT_EPOCH):
            claims.append((column,))
        elif is_hinted and sample.kinds[column] == "number" and not sample.spells(column, SPELLED_DAY):
            claims.append((date, column))
    if claims:
        unit = " (with --time-unit, if it counts from midnight)" * (len(claims[0]) == 2)
        raise InputError(
            f"many rows share a date, and {sample.label(claims[0][-1])} seems to hold their times; pass "
            f"--time-column {sample.argument(*claims[0])}{unit}, or {sample.argument(date)} for the dates alone"
        )
    return time
