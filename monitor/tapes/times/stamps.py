"""Chooses how to parse a column of time stamps: as counts, or as a date with an optional clock time and zone."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any, NamedTuple
from zoneinfo import available_timezones

import numpy as np
import polars as pl

from monitor.core.errors import InputError
from monitor.tapes.numbers import as_text
from monitor.tapes.times.dates import YEAR_HINT, choose_order, parse_day
from monitor.tapes.times.epochs import check_not_in_1970, parse_epoch, without_extremes
from monitor.ticks.times import DAY, EARLIEST, LATEST, SECOND, UNITS, epoch_unit

_CLOCK = r"(?P<h>[0-9]{1,2}):(?P<m>[0-9]{2})(?::(?P<s>[0-9]{2})(?:[.,:](?P<f>[0-9]+))?)?\s*(?P<half>[AaPp]\.?[Mm]\.?)?"
_STAMP = rf"^(?P<date>.*?)[\sT_,]*(?:{_CLOCK}\s*(?P<zone>.*))?$"
_RESPELLINGS = (
    (r"^([0-9]{8})[\sT_-]?([0-9]{2})([0-9]{2})([0-9]{2})[.,]?([0-9]+)(\D.*)?$", "${1} ${2}:${3}:${4}.${5}${6}"),
    (r"^([0-9]{8})[\sT_-]?([0-9]{2})([0-9]{2})([0-9]{2})(\D.*)?$", "${1} ${2}:${3}:${4}${5}"),
    (r"^([0-9]{8})[\sT_-]?([0-9]{2})([0-9]{2})$", "${1} ${2}:${3}"),
    (r"([0-9]{1,2})[時时]([0-9]{2})分([0-9]{2})秒", " ${1}:${2}:${3}"),
    (r"([0-9]{1,2})[時时]([0-9]{2})分", " ${1}:${2}"),
    (r"^([0-9]{4}\.[0-9]{2}\.[0-9]{2})D", "${1} "),  # as kdb+ writes it
    (r"^(\S{6,})\s+([0-9]{1,2})\.([0-9]{2})\.([0-9]{2})$", "${1} ${2}:${3}:${4}"),
    (r"^(\S{6,})\s+([0-9]{1,2})[.h]([0-9]{2})$", "${1} ${2}:${3}"),
    (r"^(\S{6,})\s+([0-9]{1,2})[\s-]?([AaPp][Mm])$", "${1} ${2}:00 ${3}"),
    (r"^(\D+[0-9]+) ([0-9]+:[0-9:.]+(?: [A-Z]+)?) ([0-9]{4})$", "${1} ${3} ${2}"),  # as ctime writes it
)
_RESPELLINGS_FOR_RE = [(re.compile(old), re.sub(r"\$\{(\d)\}", r"\\g<\1>", new)) for old, new in _RESPELLINGS]
_ZONE_HOURS = dict.fromkeys(("", "z", "utc", "gmt", "wet"), 0)
_ZONE_HOURS |= {"west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"mez": 1, "mesz": 2, "msk": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_NUMERIC = r"^-?[0-9]+(?:[.,][0-9]*)?(?:[eE][+-]?[0-9]+)?$"
_SPELLED = r"^(18|19|20)\d\d(0[1-9]|1[0-2])(([0-2]\d|3[01])([0-2]\d[0-5]\d([0-5]\d(\d{3})?)?)?)?$"
SPREADSHEET_EPOCH = 25_569  # days from 1899-12-30 to 1970


class TimeFormat(NamedTuple):
    description: str
    parse: Callable[[pl.Series], pl.Series]  # to nanoseconds, or null
    is_epoch: bool = False  # and so in UTC, whatever the zone


_SPREADSHEET_DAYS = TimeFormat("spreadsheet day numbers", lambda column: parse_epoch(column, DAY, SPREADSHEET_EPOCH))


def is_clock(cell: str) -> bool:
    return bool(re.fullmatch(rf"{_CLOCK}\s*\S*", cell.strip()))


def _parts(cell: str) -> re.Match[str] | None:
    cell = cell.strip()
    for pattern, replacement in _RESPELLINGS_FOR_RE:
        cell = pattern.sub(replacement, cell)
    return re.match(_STAMP, cell, re.S)


def sort_key(cell: str, order: str) -> tuple[float, ...]:
    """Gives a key that orders counts, dates, clock times or both. It is empty for any other cell."""
    if re.match(_NUMERIC, cell):
        return (float(cell.replace(",", ".")),)
    if not (parts := _parts(cell[:80])) or not (parts["date"] or parts["h"]):
        return ()
    day = parse_day(parts["date"], order) if parts["date"] else 0
    hour = int(parts["h"] or 0)
    hour = hour % 12 + 12 * (parts["half"][0] in "Pp") if parts["half"] else hour
    return () if day is None else (day, hour, int(parts["m"] or 0), float(f"{parts['s'] or 0}.{parts['f'] or 0}"))


def is_stamp(cell: str) -> bool:
    """Whether a cell that is not a plain number is a date or a time."""
    parts = _parts(cell) if len(cell) <= 80 else None
    if not parts or (_offset(zone := parts["zone"] or "") is None and not _is_place(zone)):
        return False
    days = (parse_day(parts["date"], order) for order in ("dmy", "mdy", "ymd"))
    return any(day is not None for day in days) if parts["date"] else bool(parts["h"])


@lru_cache(maxsize=256)
def _offset(zone: str) -> int | None:
    """Reads a zone's abbreviation or offset as seconds east of UTC."""
    zone = zone.strip().lower()
    if found := re.fullmatch(r"(?:utc|gmt)?\s*([+-])(\d\d?):?(\d\d)?(?:\s*[(\[]?[a-z][a-z_/ ]*[)\]]?)?", zone):
        return (1 if found[1] == "+" else -1) * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    return _ZONE_HOURS[zone] * 3600 if zone in _ZONE_HOURS else None


@lru_cache(maxsize=256)
def _is_place(zone: str) -> bool:
    """Whether it is a zone such as America/New_York, whose offset depends on the date."""
    return bool(re.fullmatch(r"[A-Za-z]+(/[A-Za-z_-]+){1,2}", zone)) and zone in available_timezones()


def _to_utc(local: pl.Series, zones: pl.Series) -> pl.Series:
    """Applies each stamp's zone. Gives null if that is unknown, or a change of clocks skips or repeats the time."""
    times = local - _by_value(zones, _offset) * SECOND
    for place in filter(_is_place, zones.drop_nulls().unique()):
        there = local.cast(pl.Datetime("ns")).dt.replace_time_zone(place, ambiguous="null", non_existent="null")
        times = there.cast(pl.Int64).zip_with(zones == place, times)
    return times


def _split(cells: pl.Series) -> pl.DataFrame:
    cells = as_text(cells).str.strip_chars()
    for pattern, replacement in _RESPELLINGS:
        if cells.head(1000).str.contains(pattern).any():
            cells = cells.str.replace(pattern, replacement)
    return cells.str.extract_groups(_STAMP).struct.unnest()


def _by_value(cells: pl.Series, convert: Callable[[str], int | None]) -> pl.Series:
    values = {cell: convert(cell) for cell in cells.fill_null("").unique()}
    return cells.fill_null("").replace_strict(values, return_dtype=pl.Int64) if values else cells.cast(pl.Int64)


def _parse_text(cells: pl.Series, order: str, dated: bool) -> pl.Series:
    parts = _split(cells)
    hour, minute, second = (pl.col(name).cast(pl.Int64).fill_null(0) for name in "hms")
    half = pl.col("half").str.slice(0, 1).str.to_lowercase()
    hour = pl.when(half.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    fraction = pl.col("f").str.slice(0, 9).str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    days = _by_value(parts["date"], lambda text: parse_day(text, order) if text or dated else 0)
    seconds = pl.lit(days) * 86_400 + hour * 3600 + minute * 60 + second
    valid = (hour <= 24) & (minute < 60) & (second <= 60) & (pl.col("h").is_not_null() | dated)
    return _to_utc(parts.select(pl.when(valid).then(seconds * SECOND + fraction)).to_series(), parts["zone"])


def quick_layout(sample: pl.Series, order: str = "ymd") -> str | None:
    """Guesses from one stamp a layout for polars' own parser, and tries it on others."""
    if not len(spread := sample.drop_nulls().gather_every(len(sample) // 20 + 1)):
        return None
    layout, (first, second) = spread[-1], ("%d", "%m") if order == "dmy" else ("%m", "%d")
    for pattern, replacement in (
        (r"^\d{4}([-/.]?)\d\d\1\d\d", r"%Y\1%m\1%d"),
        (r"^\d\d?([-/.])\d\d?\1\d{4}", rf"{first}\1{second}\1%Y"),
        (r"(?<=[ T])\d\d?:\d\d", "%H:%M"),
        (r"(?<=%M):\d\d", ":%S"),
        (r"(?<=%S)\.(\d{3}|\d{6})(?!\d)", lambda found: f".%{len(found[1])}f"),  # a fixed width is the quicker
        (r"(?<=%S)\.\d+", "%.f"),
        (r"[+-]\d\d:\d\d$", "%:z"),
    ):
        layout = re.sub(pattern, replacement, layout)
    if not re.fullmatch(r"%.\W?%.\W?%.([ T]%H:%M(:%S(\.%\df|%\.f)?)?(Z|%:z)?)?", layout):
        return None
    layouts = (layout, re.sub(r"%S(\.%\df|%\.f)?", "%S%.f", layout))
    return next((each for each in layouts if not parse_by_layout(spread, each).has_nulls()), None)


def parse_by_layout(cells: pl.Series, layout: str) -> pl.Series:
    """Gives null where a stamp does not fit, or is out of range. Nanoseconds wrap round in silence, so go last."""
    if len(cells) > 1000 and len(cells.head(1000).rle()) < 500:  # as where many symbols have each time
        lengths, distinct = cells.rle().struct.unnest()
        return parse_by_layout(distinct, layout).gather(np.arange(len(distinct)).repeat(lengths))
    parse = partial(cells.str.to_datetime, layout, strict=False, cache=False)
    times = _parse_typed(parse(time_unit="us"))
    return parse(time_unit="ns").cast(pl.Int64) + times * 0 if "%.f" in layout else times


def _parse_quickly(cells: pl.Series, layout: str, order: str) -> pl.Series:
    """Tries polars' own parser, which is several times quicker, and takes the long way for what it cannot read."""
    odd = (times := parse_by_layout(as_text(cells), layout)).is_null().arg_true()
    return times.scatter(odd, _parse_text(cells.gather(odd), order, True)) if len(odd) else times


def _parse_typed(cells: pl.Series) -> pl.Series:
    unit = DAY if cells.dtype == pl.Date else UNITS[getattr(cells.dtype, "time_unit", "ns")]
    counts = cells.to_physical().cast(pl.Int64)
    ends: Any = (counts.min() or 0, counts.max() or 0)
    if not EARLIEST <= ends[0] * unit <= ends[1] * unit <= LATEST:
        counts = counts.set(~counts.is_between(EARLIEST // unit, LATEST // unit).fill_null(False), None)
    return counts * unit


def _parse_dotted_months(cells: pl.Series) -> pl.Series:
    """Reads 11.2015 or 2015.11. A spreadsheet shortens October to 2015.1."""
    return _parse_text(as_text(cells).str.replace(r"\.1$", ".10").str.replace(".", "/", literal=True), "ymd", True)


def choose_time_format(
    columns: Callable[[], Iterable[pl.Series]], is_named_date: bool, unit: str | None, day_first: bool | None
) -> TimeFormat:
    """Judges the first stamps, and reads on through `columns` only while the order of day and month is in doubt."""
    sample = next((cells for cells in columns() if len(cells)), pl.Series([], dtype=pl.String))
    if sample.dtype in (pl.Datetime, pl.Date):
        return TimeFormat("dates" if sample.dtype == pl.Date else "timestamps", _parse_typed)
    sample = as_text(sample.drop_nulls().head(2000)).str.strip_chars()
    sample = sample.filter(sample.str.contains("[0-9]"))
    numeric = sample.filter(sample.str.contains(_NUMERIC))
    if len(numeric) > len(sample) / 2 and (found := _numeric_format(numeric, is_named_date, unit)):
        return found
    order = "ymd" if day_first is None else "dmy" if day_first else "mdy"
    if day_first is None and sample.str.contains(r"^[0-9]{4}").sum() <= len(sample) / 2:
        dates = (_split(cells)["date"].drop_nulls().unique(maintain_order=True).to_list() for cells in columns())
        order = choose_order(dates)
    wording = "dates, " + {"dmy": "day first", "mdy": "month first", "ymd": "year first or month by name"}[order]
    if layout := quick_layout(sample, order):
        wording = "ISO 8601" if layout.startswith("%Y-") and "%S" in layout else wording
        return TimeFormat(wording, partial(_parse_quickly, layout=layout, order=order))
    dated = not all(map(is_clock, sample.head(20)))
    return TimeFormat(wording if dated else "times of day", partial(_parse_text, order=order, dated=dated))


def _numeric_format(cells: pl.Series, is_named_date: bool, unit: str | None) -> TimeFormat | None:
    """Chooses a format for numbers, or None where the digits spell a date, as in 20240102."""
    if unit == "days":
        return _SPREADSHEET_DAYS
    if unit:
        return TimeFormat(f"epoch {unit}", lambda column: parse_epoch(column, UNITS[unit]), True)
    if cells.str.contains(_SPELLED).sum() >= 0.8 * len(cells):
        return None
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64).clip(-1e20, 1e20).to_numpy()
    is_signed = numbers.min() < -1
    numbers = without_extremes(numbers)
    low, high = numbers.min(), abs(numbers).max()
    if is_named_date and high < 1e8:
        if low >= 1700 and high < 2255 and cells.str.contains(r"^\d{4}$").sum() >= len(numbers):
            return TimeFormat("years", lambda column: _parse_text(as_text(column) + "-01-01", "ymd", True))
        if cells.str.contains(r"^(\d\d?\.(18|19|20)\d\d|(18|19|20)\d\d\.(0[1-9]|1[0-2]?))$").sum() >= len(numbers):
            return TimeFormat("months", _parse_dotted_months)
        if low > 10_000 and high < 80_000:
            return _SPREADSHEET_DAYS
        if high >= 80_000:
            raise InputError(f"cannot tell what date {cells[0]} is; {YEAR_HINT}")
    if is_signed:  # a series that runs through 1970 passes through every size
        return TimeFormat("epoch numbers", lambda column: parse_epoch(column, epoch_unit(high)), True)
    if 20_000 < low <= high < 60_000:
        raise InputError(
            f"the time {cells[0]} could be a spreadsheet's day number or seconds since midnight; "
            "pass --time-unit days or --time-unit s"
        )
    check_not_in_1970(numbers)
    if high < 1e8:
        return TimeFormat("small numbers, taken as seconds", lambda column: parse_epoch(column, SECOND), True)
    return TimeFormat("epoch s, ms, µs or ns, by size", lambda column: parse_epoch(column, None), True)
