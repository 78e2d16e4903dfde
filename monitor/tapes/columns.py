"""Which columns hold the time, the symbol and the prices."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, takewhile
from typing import NamedTuple

from monitor.errors import InputError, nearest
from monitor.tapes import names
from monitor.tapes.layout import kind_of
from monitor.tapes.numbers import is_missing
from monitor.tapes.options import TapeOptions
from monitor.tapes.stamps import is_clock
from monitor.tapes.tables import Table


class PriceColumns(NamedTuple):
    symbol: str | None  # None: the symbol column's, or else the file's name
    columns: tuple[int, ...]  # one, or bid and ask
    are_returns: bool = False


class Roles(NamedTuple):
    time: tuple[int, ...]  # none; one, or a year, month and so on; then maybe a clock
    symbol: int | None
    seq: int | None
    series: list[PriceColumns]


class Columns:
    def __init__(self, table: Table, rows: list[list[str]], options: TapeOptions) -> None:
        self._table = table
        self._options = options
        self._cells = [[cell for cell in column if not is_missing(cell)] for column in zip(*rows, strict=True)]
        self._rows = rows
        self._header = table.header or [""] * table.width
        self._names = [names.plain(name) for name in self._header]
        self._kinds = [
            max(("number", "time", "text"), key=list(map(kind_of, cells[:50])).count) for cells in self._cells
        ]

        if self._is_all_tickers():  # then C, T and LOW are companies
            self._names = [f"ticker {name}" if self._is_ticker(i) else name for i, name in enumerate(self._names)]

    def _is_ticker(self, column: int) -> bool:
        return column > 0 and self._kinds[column] == "number" and bool(self._header[column])

    def _is_all_tickers(self) -> bool:
        columns = list(filter(self._is_ticker, range(len(self._names))))
        known = [self._names[i] for i in columns if self._names[i] in names.KNOWN]
        return (
            "text" not in self._kinds
            and all(self._header[i] == self._header[i].upper() for i in columns)
            and 2 * len(known) <= len(columns)
            and not any(len(name) > 4 or name in names.NEVER_TICKERS for name in known)
        )

    def label(self, column: int) -> str:
        return self._header[column] or f"column {column + 1}"

    def is_named_date(self, column: int) -> bool:
        return self._names[column] in names.DATE

    def calendar(self) -> tuple[int, ...]:
        """The columns of a date that is spread over a year, a month, and any smaller units."""
        parts = list(takewhile(self._names.__contains__, names.CALENDAR))
        return tuple(map(self._names.index, parts)) if len(parts) > 1 else ()

    def clock_digits(self, column: int) -> int:
        cells = self._cells[column]
        if not cells or not all(cell.isdecimal() for cell in cells):
            return 0
        longest = max(map(len, cells))
        return 4 if longest <= 4 else 6 if longest <= 6 else 9

    def roles(self) -> Roles:
        time = self._time()
        symbol = self._symbol(time)
        seq = self._named(names.SEQ, "number")
        series = self._series({*time, symbol, seq}, symbol is not None)
        if symbol is None and not self._options.symbols:
            self._check_for_unnamed_symbols(time, series[0].columns[0])
        if time and not self._options.time_column:
            self._check_for_rival_times(time[0])
        return Roles(time, symbol, seq, series)

    def _shown(self) -> str:
        cells = [
            f"{i + 1}: {self._header[i]}{' = ' if self._header[i] else ''}{cell[:30]}"
            for i, cell in enumerate(self._rows[0][:12])
        ]
        return "; ".join(cells) + ("; ..." if self._table.width > 12 else "")

    def _chosen(self, wanted: str, flag: str) -> int:
        for spell in (str.strip, str.casefold, names.plain):
            found = [i for i, name in enumerate(self._header) if name and spell(name) == spell(wanted) != ""]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{flag}: several columns are called {wanted!r}; give a position ({self._shown()})")
        if wanted.isdecimal() and 1 <= int(wanted) <= self._table.width:
            return int(wanted) - 1
        hint = (
            f"; {nearest(wanted, filter(None, self._header[:50]))}"
            if self._table.header and not wanted.isdecimal()
            else ""
        )
        raise InputError(f"{flag}: there is no column {wanted!r}{hint} ({self._shown()})")

    def _named(self, wanted: Sequence[str], *kinds: str) -> int | None:
        found = (i for name in wanted for i, own in enumerate(self._names) if own == name and self._kinds[i] in kinds)
        return next(found, None)

    def _holds_clock(self, column: int | None) -> bool:
        if column is None or column >= len(self._cells) or not self._cells[column]:
            return False
        if self._names[column] in names.CLOCK and all(
            len(cell) <= 9 and cell[-4:-3] < "6" for cell in self._cells[column]
        ):
            return self.clock_digits(column) in (4, 6) or is_clock(self._cells[column][0])
        return is_clock(self._cells[column][0])

    def _with_clock(self, date: int) -> tuple[int, ...]:
        if any(re.search(r"[1-9]\d?:\d\d|:[0-5]?[1-9]|:[1-5]0", cell) for cell in self._cells[date]):
            return (date,)
        clocks = (self._named(names.CLOCK, "time", "number"), date + 1, date - 1 if date else None)
        return next(
            ((date, clock) for clock in clocks if clock is not None and clock != date and self._holds_clock(clock)),
            (date,),
        )

    def _time(self) -> tuple[int, ...]:
        if wanted := self._options.time_column:
            if "," in wanted and wanted not in self._header:
                return tuple(self._chosen(part, "--time-column") for part in wanted.split(",", 1))
            column = self._chosen(wanted, "--time-column")
            return self._with_clock(column) if self._kinds[column] == "time" else (column,)
        stamp, date, clock = (self._named(kind, "time", "number") for kind in (names.STAMP, names.DATE, names.CLOCK))
        if stamp is not None and not self._holds_clock(stamp):
            return self._with_clock(stamp)
        dated = [i for i, kind in enumerate(self._kinds) if kind == "time" and not self._holds_clock(i)]
        if date is not None and self._names[date] in ("year", "month", "day") and self._kinds[date] == "number":
            if not dated and (clock is None or self._holds_clock(clock)) and (calendar := self.calendar()):
                return calendar if clock is None else (*calendar[:3], clock)
            date = None if dated or clock is not None else date
        if date is not None and (clock is None or self._holds_clock(clock) or not self._is_moment(clock)):
            return self._with_clock(date)
        if clock is not None and not (dated and self._holds_clock(clock)):
            return (clock,)
        if dated:
            return self._with_clock(dated[0])
        if self._table.width > 1 and self._looks_like_epoch(0):
            return self._with_clock(0)
        for column, name in enumerate(self._names):
            if name in (*names.STAMP, *names.DATE, *names.CLOCK):
                raise InputError(
                    f"cannot read {self._cells[column][0][:40]!r} in column {self.label(column)!r} as a time"
                )
        return tuple(i for i, kind in enumerate(self._kinds) if kind == "time")[:1]

    def _is_moment(self, column: int) -> bool:
        return self._kinds[column] == "time" or all(re.match(r"\d{9}", cell) for cell in self._cells[column][:12])

    def _looks_like_epoch(self, column: int) -> bool:
        cells = self._cells[column]
        stamp = r"\d{8,19}(\.\d+)?|(19|20)\d\d(0[1-9]|1[0-2])"
        if self._names[column] in names.KNOWN or not cells or not all(re.fullmatch(stamp, cell) for cell in cells[:12]):
            return False
        cells = cells[:12]
        steps = {float(a) < float(b) for a, b in pairwise(cells) if a != b}
        return len(steps) <= 1

    def _symbol(self, time: tuple[int, ...]) -> int | None:
        if self._options.symbol_column:
            return self._chosen(self._options.symbol_column, "--symbol-column")
        column = self._named(names.SYMBOL, "text", "number")
        if column is None:
            column = self._named(names.WEAK_SYMBOL, "text")
        if column is None and not self._table.header and self._kinds[0] == "text":
            column = 0
        return None if column in time or (column is not None and not any(row[column] for row in self._rows)) else column

    def _check_for_unnamed_symbols(self, time: tuple[int, ...], price: int) -> None:
        """Reading several symbols as one would make nonsense of every return."""
        stamps = [tuple(row[i] for i in time) for row in self._rows]
        repeating = bool(time) and len(set(stamps)) <= 0.6 * len(stamps)
        for column, kind in enumerate(self._kinds):
            labels = [row[column] for row in self._rows]
            if kind != "text" or self._names[column] in names.OTHER or len(set(labels)) > max(len(labels) / 2, 2):
                continue
            one_row_each = repeating and len(set(zip(stamps, labels, strict=True))) == len(labels)
            if one_row_each or _prices_lie_apart(labels, [row[price] for row in self._rows]):
                raise InputError(
                    f"{self.label(column)} seems to tell symbols apart; "
                    f"pass --symbol-column {column + 1}, or --symbol NAME if it is all one series"
                )

    def _check_for_rival_times(self, time: int) -> None:
        twins = [i for i, name in enumerate(self._names) if name == self._names[time] and self._kinds[i] == "time"]
        if self._names[time] and any(self._cells[i] != self._cells[time] for i in twins):
            raise InputError(
                f"its series have dates of their own ({self._shown()}); pass --time-column and --price-column"
            )

    def _series(self, taken: set[int | None], long: bool) -> list[PriceColumns]:
        options = self._options
        if options.bid_column or options.ask_column:
            if options.price_column or not (options.bid_column and options.ask_column):
                raise InputError("pass --bid-column and --ask-column together, and without --price-column")
            return [
                PriceColumns(
                    None,
                    (
                        self._chosen(options.bid_column, "--bid-column"),
                        self._chosen(options.ask_column, "--ask-column"),
                    ),
                )
            ]
        if options.price_column:
            if self._table.tickers and (field := names.plain(options.price_column)) in self._names:
                return self._field(field, long)
            return [self._single(self._chosen(options.price_column, "--price-column"), long)]

        numeric = [i for i, kind in enumerate(self._kinds) if kind == "number" and i not in taken]
        if not self._table.header:
            numeric = [i for i in numeric if self._cells[i]]
            if len(numeric) != 1:
                raise InputError(
                    f"it has no header, so say which column is which ({self._shown()}): "
                    "pass --time-column and --price-column, or --bid-column and --ask-column"
                )
            return [PriceColumns(None, (numeric[0],))]

        unknown = [i for i in numeric if self._header[i] and self._names[i] not in names.KNOWN]
        if found := self._by_name(numeric, long):
            return found
        if not unknown or (long and len(unknown) > 1):
            raise InputError(f"cannot tell which column holds the price ({self._shown()}); pass --price-column")
        if len({self._header[i] for i in unknown}) < len(unknown):
            raise InputError(f"two columns have the same name ({self._shown()}); rename one, or pass --price-column")
        return [self._single(column, long) for column in unknown]

    def _by_name(self, numeric: list[int], long: bool) -> list[PriceColumns]:
        present = {self._names[i] for i in numeric if self._cells[i]} or {self._names[i] for i in numeric}
        before_quotes = (*(names.RETURN if self._options.input == "returns" else ()), *names.ADJUSTED, *names.CLOSE)
        # Beside a moving last price, a close that never moves is yesterday's.
        moving = {self._names[i] for i in numeric if len(set(self._cells[i])) > 1}
        field = next((name for name in before_quotes if name in present), None)
        if field and (field in moving or not moving & set(names.PRICE)):
            return self._field(field, long)
        bid, ask = self._named(names.BID, "number"), self._named(names.ASK, "number")
        if bid is not None and ask is not None and self._cells[bid] and self._cells[ask]:
            return [PriceColumns(None, (bid, ask))]
        if field := next((name for name in (*names.MID, *names.PRICE, *names.RETURN) if name in present), None):
            return self._field(field, long)
        # Names such as AAPL.Close or Close_AAPL carry the symbol too.
        for fields in (names.ADJUSTED, names.CLOSE, names.PRICE):
            pairs = [(i, symbol) for i in numeric if (symbol := _beside(self._header[i], fields))]
            if pairs and (len(pairs) == 1 or not long):
                return [PriceColumns(None if long else symbol, (i,)) for i, symbol in pairs]
        weak = [name for name in names.WEAK_PRICE if name in present]
        if weak and (long or len(weak[0]) > 1 or all(name in names.KNOWN for name in present)):
            return self._field(weak[0], long)
        return []

    def _field(self, field: str, long: bool) -> list[PriceColumns]:
        columns = [i for i, name in enumerate(self._names) if name == field and self._kinds[i] == "number"]
        if len(columns) > 1 and not self._table.tickers:
            raise InputError(
                f"several columns could be the price ({self._shown()}); pass --price-column with a position"
            )
        return [self._single(column, long) for column in columns]

    def _single(self, column: int, long: bool) -> PriceColumns:
        name = self._names[column]
        symbol = None
        if self._table.tickers:
            symbol = self._table.tickers[column]
        elif not long and self._header[column] and name not in names.KNOWN:
            symbol = self._header[column]
        return PriceColumns(symbol, (column,), name in names.RETURN)


def _prices_lie_apart(labels: list[str], cells: list[str]) -> bool:
    """Whether the labels keep alternating, and each has prices in a range of its own."""
    prices = defaultdict(list)
    for label, cell in zip(labels, cells, strict=True):
        with suppress(ValueError):
            prices[label].append(float(cell))
    ranges = sorted((min(own), max(own)) for own in prices.values() if len(own) > 2)
    apart = any(low > 1.01 * high > 0 for (_, high), (low, _) in pairwise(ranges))
    return apart and sum(a != b for a, b in pairwise(labels)) > 2 * len(prices)


def _beside(name: str, fields: Sequence[str]) -> str | None:
    """What is left of a column's name when a price field is taken off either end."""
    for mark in re.finditer(r"[._ ,:/-]+", name[:100]):
        left, right = name[: mark.start()], name[mark.end() :]
        for field, rest in ((right, left), (left, right)):
            if names.plain(field) in fields and names.plain(rest) not in ("prev", "previous", "adj", *names.OTHER[:8]):
                return rest.strip("()'\" ")
    return None
