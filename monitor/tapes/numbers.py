"""Parses numbers as people write them: currency signs, thousands marks, decimal commas and N/A."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from monitor.core.errors import InputError
from monitor.ticks.times import DAY, UNITS

_MARKS = r"|.|..|-|--|---|–|—|?|null|nan|none|nil|na|n/a|n.a.|n.a|nd|n/d|<na>|nat|\n|missing"
_SPREADSHEET_MARKS = "#n/a|#na|#n/a n/a|#nv|#value!|#num!"
MISSING = frozenset(f"{_MARKS}|{_SPREADSHEET_MARKS}".split("|"))

BINARY = "<binary>"

_SIGNS = r"(?:US|[ACRS]|HK|NZ)?\$|[€£¥₹₩₽₺₪฿₿￥円元]"
_CURRENCY = rf"(?:{_SIGNS}|USDT?|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|[SND][EOK]K|PLN|zł|Kč|kr\.?)"
_DECORATION = rf"{_CURRENCY}|[\s'’%]"
# A space or an apostrophe groups thousands, and nothing else: 129'16 is a bond's price in 32nds.
_MISGROUPED = r"[0-9](?:\s+|['’])(?:[0-9]{1,2}(?:[^0-9]|$)|[0-9]{4})"
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"


def _pattern(point: str, group: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}"  # pairs, as in India's 1,23,456
    return rf"^[+-]?(?:(?:{grouped}|[0-9]+)(?:{point}[0-9]*)?|{point}[0-9]+){_EXPONENT}$"


_VALID = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_ANY_NUMBER = re.compile("|".join(_VALID.values()))


def as_text(cells: pl.Series) -> pl.Series:
    """Spells a column of any type as a CSV would. Floats and times print without loss."""
    if cells.dtype == pl.Time:
        return cells.dt.to_string("%H:%M:%S%.f")
    if cells.dtype in (pl.Date, pl.Datetime):  # some writers' mark for "never" is too far off to be spelled
        day = DAY // UNITS[cells.dtype.time_unit] if isinstance(cells.dtype, pl.Datetime) else 1
        cells = pl.select(pl.when(cells.to_physical().cast(pl.Float64).abs() < 3e6 * day).then(cells)).to_series()
    if cells.dtype == pl.Duration:
        return cells.dt.to_string("polars")
    if cells.dtype.is_nested() or cells.dtype == pl.Object:
        return pl.Series(cells.name, [None] * len(cells), pl.String)
    if cells.dtype == pl.Binary:  # which is how some writers of Parquet keep text
        texts = (cell if cell is None else cell.decode(errors="surrogateescape") for cell in cells)
        return pl.Series(cells.name, [BINARY if text and not text.isprintable() else text for text in texts], pl.String)
    return cells.cast(pl.String)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    if len(cell) > 400 or re.search(_MISGROUPED, cell):
        return False
    return bool(_ANY_NUMBER.match(re.sub(_DECORATION, "", cell).replace("−", "-").strip("()").removesuffix("-")))


def _bare(cells: pl.Series) -> pl.Series:
    bare = cells.str.replace_many(list("０１２３４５６７８９．，－−"), list("0123456789.,--"))
    bare = bare.str.replace(_MISGROUPED, "?").str.replace_all(_DECORATION, "")
    return bare.str.replace(r"^\((.+)\)$|^(.+)-$", "-${1}${2}")


def parse_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """Parses cells as numbers, with null for any that is not a finite one."""
    if cells.dtype == pl.Float64 or cells.dtype.is_integer():
        return _finite(cells.cast(pl.Float64))
    cells = as_text(cells)  # so that 1.1 in 32 bits stays 1.1
    numbers = (cells if decimal == "." else cells.clear(len(cells))).cast(pl.Float64, strict=False)
    if numbers.null_count() > cells.null_count():
        odd = numbers.is_null().arg_true()
        written = cells.gather(odd)
        bare = _bare(written)
        plain = bare.str.replace_all("," if decimal == "." else ".", "", literal=True).str.replace(",", ".")
        parsed = plain.cast(pl.Float64, strict=False).set(~bare.str.contains(_VALID[decimal]).fill_null(False), None)
        percent = written.str.contains("%", literal=True).fill_null(False)
        numbers = numbers.scatter(odd, (parsed / 100).zip_with(percent, parsed))
    return _finite(numbers)


def _finite(numbers: pl.Series) -> pl.Series:
    if np.count_nonzero(~np.isfinite(numbers.to_numpy())) == numbers.null_count():
        return numbers
    return numbers.set(~numbers.is_finite().fill_null(False), None)


def are_missing(cells: pl.Series) -> pl.Series:
    return as_text(cells).fill_null("").str.strip_chars().str.to_lowercase().is_in(MISSING)


def _votes(cells: pl.Series) -> tuple[int, int, pl.Series]:
    """Counts the cells that only a decimal point explains, and only a comma; and gives those that fit both."""
    bare = _bare(cells.drop_nulls())
    point, comma = (bare.str.contains(_VALID[mark]) for mark in ".,")
    return int((point & ~comma).sum()), int((comma & ~point).sum()), bare.filter(point & comma)


def choose_decimal(columns: Iterable[pl.Series], other_cells: pl.Series, separator: str) -> str:
    """Chooses the decimal mark, reading on until some price can only mean one thing."""
    doubtful: list[str] = []
    for cells in (part for block in columns for part in (block.head(2000), block.slice(2000))):
        point, comma, either = _votes(cells if cells.str.contains("[.,]").any() else cells.head(20))
        if point or comma:
            return "." if point >= comma else ","
        marked = either.str.contains("[.,]")
        doubtful += [*either.filter(marked).head(20), *either.filter(~marked).head(20)] * (len(doubtful) < 1000)
    marked_cells = [cell for cell in doubtful if not cell.lstrip("+-").isdigit() and re.search("[.,]", cell)]
    if not marked_cells:
        return "."
    example = marked_cells[0]
    mark, other = (".", ",") if "." in example else (",", ".")
    # 998 beside 1.002 is a price that has crossed a thousand, not one that has fallen to 1.
    wholes = [float(cell) for cell in doubtful if re.fullmatch("[0-9]{3}", cell)]
    crosses_a_thousand = wholes and min(wholes) > 50 * max(abs(float(re.split("[.,]", c)[0])) for c in marked_cells)
    point, comma, _ = _votes(other_cells)
    if bool(point) != bool(comma):
        return "." if point else ","
    if not crosses_a_thousand and (mark == "." or separator == ";"):
        return mark
    raise InputError(
        f"{example} could be {example.replace(mark, '.')} or {example.replace(mark, '')}; "
        f"pass --decimal '{mark}' for the first or --decimal '{other}' for the second"
    )
