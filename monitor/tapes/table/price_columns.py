"""Finds the columns of a table that hold its prices."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.numbers import BINARY
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.ohlc import Candles, find_bars
from monitor.tapes.table.sample import Columns, Sample
from monitor.ticks.symbols import normal_symbol

_BY_POSITION = "pass --price-column with a position"
_NOT_PRICES = re.compile(r"(?i)[ _](flags?|status|comments?|volume)$|^volume[ _]")
_WIDEST_SPREAD = 0.02
# In Switzerland 129'135 has a thousands mark; on a bond desk it is 129 and 13.5 32nds.
_MAYBE_32NDS = re.compile(r"\d+['’]([0-2]\d|3[01])[0-35-8]")
_FRACTION = re.compile(r"\d+([-'’:]\d\d?(\.\d+|[+¼½¾])?|-\d{3}|[ -]\d+/\d+|[¼½¾⅛⅜⅝⅞])")


def holds_orders(sample: Sample) -> int | None:
    """Finds the column that shows a table's rows to be changes to an order book."""
    action = sample.named(("action",), "text")
    if action is not None and names.ORDER_ACTIONS & set(map(str.lower, sample.cells[action])):
        return action
    return sample.named(("issnapshot",), "text", "number")


class Prices(NamedTuple):
    symbol: str | None  # None: the symbol column's, or else the file's name
    columns: tuple[int, ...]  # one, or bid and ask
    are_returns: bool = False


class PriceColumns:
    """Chooses the prices. `series` has an entry for each symbol of a wide table, and one for a whole long table."""

    def __init__(self, sample: Sample, options: TapeOptions, time: tuple[int, ...], symbol: tuple[int, ...]) -> None:
        self._sample, self._options, self._is_long = sample, options, bool(symbol)
        self._time, self._wants_returns = time, options.prefers_returns or options.input == "returns"
        self._free = [i for i in sample.columns if i not in (*time, *symbol) and sample.names[i] not in names.SEQ]
        self._numeric = [i for i in self._free if sample.kinds[i] == "number"]
        low, high = sample.named(names.LOW, "number"), sample.named(names.HIGH, "number")
        self._range = () if low is None or high is None else (low, high)
        self.is_chosen = bool(options.price_column or options.bid_column or options.ask_column)
        if self.is_chosen:
            self.series = self._chosen()
        else:
            self.series = self._named() if sample.has_header else self._headerless()
        if len({normal_symbol(prices.symbol or "") for prices in self.series}) < len(self.series):
            self._refuse("two columns have the same name", "rename one, or pass --price-column with a position")
        self._check_not_fractions()

    def bars(self) -> list[Columns]:
        """Finds each series' low, high, unadjusted close and any open, if the prices close bars."""
        sample, (price, *ask) = self._sample, self.series[0].columns
        if not sample.has_header:
            found = [bars for bars in self._find_bars(self._numeric) if bars.close == price and not bars.is_flat]
            return [(bars.low, bars.high, price, *set(bars.columns) - {bars.low, bars.high, price}) for bars in found]
        is_snapshot = sample.names[price] in names.PRICE and sample.named(names.BID, "number") is not None
        if ask or is_snapshot or not self._range:
            return []
        tickers = sample.tickers or [""] * len(sample.columns)
        columns = {(tickers[i], sample.names[i]): i for i in self._numeric}
        # A settlement price is set by the exchange, and may lie outside the day's range.
        closes = [name for name in (*names.CLOSE, "c", *names.PRICE) if name in sample.names and "settle" not in name]
        opens = [name for name in names.OPEN if name in sample.names]
        wanted = [*(sample.names[i] for i in self._range), *closes[:1], *opens[:1]]
        own = ([columns.get((tickers[series.columns[0]], name), -1) for name in wanted] for series in self.series)
        return [tuple(i for i in each if i >= 0) if closes and -1 not in each[:3] else () for each in own]

    def _find_bars(self, columns: list[int], *, anywhere: bool = False) -> list[Candles]:
        if len(columns) < 4 or self._wants_returns:
            return []
        return find_bars(self._sample, columns, self._sample.direction(*self._time), anywhere=anywhere)

    def notes(self) -> list[str]:
        """Warns of columns such as "volume" that were taken for fields, though the others were taken for symbols."""
        sample, used = self._sample, {prices.columns[0] for prices in self.series}
        known = (i for i in self._numeric if i and sample.cells[i] and sample.names[i] in names.KNOWN)
        left = [sample.label(i) for i in known if i not in used][:10]
        if not left or self.is_chosen or any(each.symbol != sample.header[each.columns[0]] for each in self.series):
            return []
        return [f"not taken for symbols: {', '.join(left)}; if they are, rename them, or make the table long"]

    def _chosen(self) -> list[Prices]:
        sample, options = self._sample, self._options
        if options.bid_column and options.ask_column and not options.price_column:
            bid = sample.chosen(options.bid_column, "--bid-column")
            return [Prices(None, (bid, sample.chosen(options.ask_column, "--ask-column")))]
        if options.bid_column or options.ask_column or not options.price_column:
            raise InputError("pass --bid-column and --ask-column together, and without --price-column")
        if sample.tickers and (field := names.usual(options.price_column)) in sample.names:
            return self._field(field) or self._refuse("cannot tell which column holds the price")
        return [self._single(sample.chosen(options.price_column, "--price-column"))]

    def _refuse(self, cause: str, remedy: str = "pass --price-column") -> list[Prices]:
        raise InputError(f"{cause} ({self._sample.shown()}); {remedy}")

    def _headerless(self) -> list[Prices]:
        numeric = [i for i in self._numeric if self._sample.cells[i]]
        if len(numeric) == 1:
            return [Prices(None, (numeric[0],))]
        if len(bars := self._find_bars(numeric)) == 1 and (self._time or bars[0].columns[0] == 0):
            return [Prices(None, (bars[0].close,))]
        raise InputError(
            f"it has no header, so say which column is which ({self._sample.shown()}): "
            "pass --time-column and --price-column, or --bid-column and --ask-column"
        )

    def _named(self) -> list[Prices]:
        sample = self._sample
        found = self._by_name()
        self._check_none_is_passed_over(found)
        if found:
            if self._range and np.mean(np.subtract(*map(sample.numbers, self._range)) > 0) > 0.5:
                self._refuse("its high is below its low, so the header does not fit the rows", _BY_POSITION)
            price, sign = found[0].columns[0], holds_orders(sample)
            if sample.names[price] in names.PRICE and sign is not None:
                raise InputError(
                    f"by its {sample.label(sign)}, the rows are orders at any depth of a book, and not trades or "
                    f"quotes; export those, or pass --price-column {sample.argument(price)} to use the orders' prices"
                )
            return found
        unknown = [i for i in self._numeric if sample.header[i] and sample.names[i] not in names.KNOWN]
        unknown = [i for i in unknown if not _NOT_PRICES.search(sample.header[i])]
        if empty := [i for i in self._numeric if sample.names[i] in names.PRICE_LIKE]:
            self._refuse(f"its {sample.label(empty[0])} is empty")
        if not unknown or ((self._is_long or self._range) and len(unknown) > 1):
            self._refuse("cannot tell which column holds the price")
        for bars in self._find_bars(self._numeric, anywhere=True):
            if not bars.is_flat and set(bars.columns) & set(unknown) and not self._options.symbols:
                # Only the order of the rows tells an open from a close.
                close = sample.argument(bars.close) if bars.is_sure else "with the close"
                raise InputError(
                    f"{', '.join(map(sample.label, bars.columns))} behave like an open, high, low and close; "
                    f"pass --price-column {close}, or name each with --symbol if they are symbols"
                )
        return [self._single(column) for column in unknown]

    def _by_name(self) -> list[Prices]:
        sample, numeric = self._sample, self._numeric
        present = {sample.names[i] for i in numeric if sample.cells[i]} or {sample.names[i] for i in numeric}
        before_quotes = (*(names.RETURN if self._wants_returns else ()), *names.ADJUSTED, *names.CLOSE)
        # Beside a moving last price, a close that never moves is yesterday's.
        moving = {sample.names[i] for i in numeric if len(set(sample.cells[i])) > 1}
        field = next((name for name in before_quotes if name in present), None)
        if field and (field in moving or not moving & set(names.PRICE)):
            return self._field(field)
        bid, ask = self._sides()
        if bid is not None and ask is not None and sample.cells[bid] and sample.cells[ask]:
            if not sample.tickers:
                return [Prices(None, (bid, ask))]
            return _quotes(*(self._field(sample.names[side]) for side in (bid, ask)))
        if field := next((name for name in (*names.MID, *names.PRICE, *names.RETURN) if name in present), None):
            return self._field(field)
        # Names such as AAPL.Close or Close_AAPL carry the symbol too.
        quotes = _quotes(self._with_symbols(names.BID), self._with_symbols(names.ASK))
        for found in (*map(self._with_symbols, (names.ADJUSTED, names.CLOSE, names.PRICE)), quotes):
            by_name = {names.plain(prices.symbol or ""): prices for prices in found}
            if {"h", "l", "c"} <= by_name.keys():  # as in c_bid: parts of a bar, and no symbols
                return [by_name["c"]._replace(symbol=None)]
            if found and (len(found) == 1 or not self._is_long):
                return [prices._replace(symbol=None) for prices in found] if self._is_long else found
        weak = [name for name in names.WEAK_PRICE if name in present]
        is_bar, is_trade = {"o", "h", "l", "c"} <= present, {"p", "q"} <= present and "o" not in present
        is_sure = weak and (self._is_long or len(weak[0]) > 1 or is_bar or is_trade or present <= names.KNOWN)
        return self._field("c" if is_bar else weak[0]) if is_sure else []

    def _sides(self) -> tuple[int | None, int | None]:
        sample = self._sample
        bid, ask = sample.named(names.BID, "number"), sample.named(names.ASK, "number")
        twins = [i for i in self._numeric if bid is not None and sample.names[i] == sample.names[bid]]
        if ask is not None and len(twins) > 1 and not sample.tickers:
            self._refuse("several columns could be the bid", "pass --bid-column and --ask-column with positions")
        for pair in names.WEAK_QUOTES if bid is None and not sample.tickers else ():
            lower, upper = (sample.named((name,), "number") for name in pair)
            if lower is not None and upper is not None:
                spreads = sample.numbers(upper) / sample.numbers(lower) - 1
                if np.mean((spreads >= 0) & (spreads < _WIDEST_SPREAD)) > 0.95:
                    return lower, upper
        return bid, ask

    def _with_symbols(self, fields: Sequence[str]) -> list[Prices]:
        symbols = {
            i: next((rest for field, rest in _halves(self._sample.header[i]) if field in fields), "")
            for i in self._numeric
        }
        return [Prices(symbol, (i,)) for i, symbol in symbols.items() if symbol]

    def _field(self, field: str) -> list[Prices]:
        columns = [i for i in self._numeric if self._sample.names[i] == field]
        if len(columns) > 1 and not self._sample.tickers:
            self._refuse("several columns could be the price", _BY_POSITION)
        return [self._single(column) for column in columns]

    def _single(self, column: int) -> Prices:
        sample = self._sample
        symbol = sample.tickers[column] if sample.tickers else None
        if not (symbol or self._is_long or sample.names[column] in names.KNOWN):
            symbol = sample.header[column] or None
        return Prices(symbol, (column,), sample.names[column] in names.RETURN)

    def _check_none_is_passed_over(self, found: list[Prices]) -> None:
        """Stops if a price that cannot be read would give way to a lesser column that can."""
        sample, ranks = self._sample, (*names.ADJUSTED, *names.CLOSE, *names.PRICE, *names.BID, *names.ASK)
        taken = sample.names[found[0].columns[0]] if found else None
        for column in self._free:
            if sample.kinds[column] != "text" or sample.names[column] not in ranks:
                continue
            cell = next((cell for cell in sample.cells[column] if cell == BINARY or re.match(r"\W*\d", cell)), None)
            if cell and (taken not in ranks or ranks.index(sample.names[column]) < ranks.index(taken)):
                what = "binary data" if cell == BINARY else repr(cell[:40])
                raise InputError(
                    f"{sample.label(column)} holds {what}, which is no plain number; "
                    "write its prices as decimals, or name another column with --price-column"
                )

    def _check_not_fractions(self) -> None:
        """Stops at prices in 32nds, since to drop them as unreadable would leave only the round ones."""
        for column in (column for prices in self.series for column in prices.columns):
            if "".join(self._sample.cells[column]).replace(".", "").isdecimal():
                continue
            cells = [cell for cell in self._sample.cells[column] if not cell.replace(".", "", 1).isdecimal()]
            fractions = list(filter(_FRACTION.fullmatch, cells))
            is_certain = len(fractions) > max(len(self._sample.rows) / 10, 2)
            if is_certain or (cells and not self._options.decimal and all(map(_MAYBE_32NDS.fullmatch, cells))):
                raise InputError(
                    f"{(fractions or cells)[0]} in {self._sample.label(column)} is no plain number, but in 32nds or "
                    f"other fractions; write its prices as decimals"
                    + ("" if is_certain else ", or pass --decimal . if the apostrophe marks thousands")
                )


def _quotes(bids: list[Prices], asks: list[Prices]) -> list[Prices]:
    columns = {ask.symbol: ask.columns for ask in asks}
    return [Prices(bid.symbol, bid.columns + columns[bid.symbol]) for bid in bids if bid.symbol in columns]


@lru_cache(maxsize=1 << 14)
def _halves(name: str) -> list[tuple[str, str]]:
    """Lists the ways to cut a column's name into a field, at either end, and a symbol."""
    cuts = [(name[: mark.start()], name[mark.end() :]) for mark in re.finditer(r"[._ ,:/-]+", name[:100])]
    pairs = (pair for left, right in cuts for pair in ((right, left), (left, right)))
    return [
        (names.plain(field), rest.strip("()'\" "))
        for field, rest in pairs
        if names.plain(rest) not in names.NOT_SYMBOLS
    ]
