"""Finds the columns that tell apart the series which a table's rows mix: securities, or bids, asks and trades."""

import re
from itertools import combinations, compress

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import InputError
from monitor.sources.messages.streams import SYMBOL_SEPARATOR
from monitor.tapes import names
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.sample import Columns, Sample

_FIELDS = (("open", "high", "close"), ("high", "low", "close"), ("bid|^b$", "ask|offer|^a$", "trade|last|^t$"))
_SIDES = ({"buy", "sell"}, {"b", "s"}, {"bid", "ask"}, {"true", "false"}, {"up", "down"})
_MOST_CANDIDATES = 6
_FEWEST_SIGNS = 4  # shared times or changes of label; fewer may be chance
_SHARED_TIMES = 0.25  # of the rows; two whole series give 0.5
_SMOOTHER = 5  # times, once the levels are apart. No label makes a true series smoother, but the side of a trade
_LESS_BOUNCE = 1.4  # times, once bids, asks and trades are apart
_WIDEST_BOUNCE = 5  # in steps of the price, between bid and ask
_CLEAR_GAP = 0.005  # between levels, as a share of the price


def tell_of_mixture(
    sample: Sample, time: Columns, symbol: Columns, price: int, options: TapeOptions, *, is_suspect: bool
) -> str | None:
    """Stops at a sure mixture, unless the user has said what the symbols are. Otherwise gives any warning.

    Sets of columns are tried only for rows that are suspect already.
    """
    if symbol and options.symbols:
        wanted = re.compile(f"(^|:)({'|'.join(map(re.escape, options.symbols))})$")
        if not (rows := [row for row in sample.rows if wanted.search(SYMBOL_SEPARATOR.join(row[i] for i in symbol))]):
            return None
        sample = Sample(sample.header, rows, sample.tickers, sample.are_paths)
    free = (i for i in sample.columns[:200] if i not in (*time, *symbol, price) and _could_label(sample, i))
    candidates = sorted(free, key=lambda i: (not _is_label(sample, i), sample.distinct(i)))[:_MOST_CANDIDATES]
    prices = sample.numbers(price) if candidates else np.empty(0)
    sets = (each for size in range(1, 4 if is_suspect else 2) for each in combinations(candidates, size))
    signs = [(columns, *seen) for columns in sets if (seen := _sign(sample, time, symbol, columns, prices))]
    if not signs:
        return None
    columns, sign, is_sure = max(signs, key=lambda each: each[2])
    labels = sorted({SYMBOL_SEPARATOR.join(row[i][:20] for i in columns) for row in sample.rows})
    cause = (
        f"by its {' and '.join(map(sample.label, columns))} ({', '.join(labels[:6])}{', ...' * (len(labels) > 6)}), "
        f"the rows {'may ' * (not is_sure)}mix {sign}; "
        f"pass --symbol-column {sample.argument(*symbol, *columns)} to keep them apart"
    )
    is_mapped = sample.are_paths and options.is_mapped
    if not is_sure or is_mapped or options.symbol_column or (options.symbols and not symbol):
        return cause
    as_one = f"--symbol-column {sample.argument(*symbol)}" if symbol else "--symbol NAME"
    raise InputError(f"{cause}, and --symbol to pick one; or {as_one} if they are one series")


def _is_label(sample: Sample, column: int) -> bool:
    """Whether a column is plainly a label. Other numbers may be measurements, or parts of the time."""
    return sample.kinds[column] == "text" or names.hints_at_kind(sample.header[column])


def _could_label(sample: Sample, column: int) -> bool:
    is_figure = sample.kinds[column] == "number" and not _is_label(sample, column)
    if is_figure and sample.names[column] in names.KNOWN and sample.names[column] != "id":
        return False
    return sample.names[column] not in names.RECEIVED and 1 < sample.distinct(column) <= max(len(sample.rows) / 2, 2)


def _sign(sample: Sample, time: Columns, symbol: Columns, columns: Columns, prices: Floats) -> tuple[str, bool] | None:
    """Says what the rows mix, and whether surely, if these labels leave a price for each time or a smoother path."""
    words = {names.plain(cell) for column in columns for cell in set(sample.cells[column])}
    for fields in _FIELDS if len(columns) == 1 and len(words) <= 30 else ():
        if len({next(filter(re.compile(field).search, words), "") for field in fields} - {""}) == len(fields):
            return "different fields", True
    is_quote = words == {"bid", "ask"}
    is_side = any(names.hints_at_side(sample.header[i]) for i in columns) or any(sides <= words for sides in _SIDES)
    is_usual = is_side or any(sample.names[i] in names.VENUE for i in columns)
    rows, prices = list(compress(sample.rows, np.isfinite(prices))), prices[np.isfinite(prices)]
    texts = (["\0".join(row[i][:200] for i in own) for row in rows] for own in (symbol, time, (*symbol, *columns)))
    symbols, times, series = (np.unique(own, return_inverse=True)[1] for own in texts)
    before, after = _steps(symbols)
    is_change = series[before] != series[after]
    is_mixed = np.isin(symbols, symbols[after[is_change]])  # a few symbols of many may be
    are_dates, sign = sample.has_dates(time), None

    def clashes(keys: Ints, own: Ints) -> int:
        """Counts the rows that have another price for a time that their series has already."""
        return _count(keys[own], times[own], prices[own]) - _count(keys[own], times[own])

    own = np.flatnonzero(is_mixed | (not are_dates))
    shared = clashes(symbols, own) if time and (is_quote or not is_usual) else 0
    if shared >= max(_SHARED_TIMES * len(own), 1 if are_dates else _FEWEST_SIGNS):
        # Labels such as brokers tell trades apart too, but each is there at few of the times.
        is_long = 3 * len(own) / _count(series[own]) >= _count(symbols[own], times[own]) / _count(symbols[own])
        if is_long and 20 * clashes(series, own) <= shared:
            is_sure = all(_is_label(sample, i) or sample.kinds[i] == "time" for i in columns)
            sign = "series that each have a price for the same time", is_sure
    symbols, series, moves = symbols[is_mixed], series[is_mixed], _moves(prices[before], prices[after])[is_change]
    # A label that changes once, as at a roll to the next contract, mixes nothing.
    is_alternating = len(moves) >= max(_FEWEST_SIGNS, 2 * (_count(series) - _count(symbols)))
    if (sign and sign[1]) or not is_alternating or _count(series) > len(series) / 2:
        return sign
    prices, gap = prices[is_mixed], np.median(moves)
    together, apart = (_moves(*prices[list(_steps(keys))]).mean() for keys in (symbols, series))
    distinct = np.unique(prices)
    is_bounce = gap <= min(_WIDEST_BOUNCE * _moves(distinct[:-1], distinct[1:]).min(initial=1.0), 0.25)
    if not (is_side or is_bounce) and together > _SMOOTHER * apart and (gap > _CLEAR_GAP or not sign):
        return "series at different levels", bool(gap > _CLEAR_GAP)
    # Two kinds of row are most often a buyer's trades and a seller's.
    is_kind = all(names.hints_at_kind(sample.header[i]) for i in columns)
    is_kind &= is_quote or (len(words) > 2 and not is_side)
    return sign or (("bids, asks and trades", False) if is_kind and together > _LESS_BOUNCE * apart else None)


def _count(*columns: Ints | Floats) -> int:
    return len(set(zip(*(column.tolist() for column in columns), strict=True)))


def _steps(series: Ints) -> tuple[Ints, Ints]:
    """Gives each row that has a next one in its series, and that next one."""
    order = np.argsort(series, kind="stable")
    within = series[order][1:] == series[order][:-1]
    return order[:-1][within], order[1:][within]


def _moves(before: Floats, after: Floats) -> Floats:
    return np.asarray(np.abs(after - before) / np.maximum(np.maximum(np.abs(before), np.abs(after)), 1e-300))
