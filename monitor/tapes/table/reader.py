"""Makes ticks from the cells of a table."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.errors import InputError
from monitor.core.threads import read_ahead
from monitor.sources.messages.streams import SYMBOL_SEPARATOR
from monitor.tapes import names
from monitor.tapes.catalog import NO_STREAM, Catalog
from monitor.tapes.numbers import are_missing, as_text, choose_decimal, parse_numbers
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.cells import Cells
from monitor.tapes.table.mixtures import Roles, tell_of_mixture
from monitor.tapes.table.price_columns import PriceColumns, Prices, holds_orders
from monitor.tapes.table.sample import Sample
from monitor.tapes.table.splits import find_split
from monitor.tapes.table.time_columns import find_time, with_times_of_day
from monitor.tapes.table.time_reader import TimeReader
from monitor.tapes.times.local_times import LocalTimes
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ, tick_rows
from monitor.ticks.times import NO_TIME

_MISSING_BESIDE_PERMNO = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)  # among returns, as in CRSP's files
_MISSING_PRICES = (2.0**63, 9_999_999_999.0, np.inf)  # the largest that a field of fixed width can hold


def _symbol_columns(sample: Sample, wanted: str | None, time: tuple[int, ...]) -> tuple[int, ...]:
    if wanted:
        return sample.all_chosen(wanted, "--symbol-column")
    column = sample.named(names.SYMBOL, "text", "number")
    if column is None:
        column = sample.named(names.WEAK_SYMBOL, "text")
    if column is None and not sample.has_header and sample.kinds[0] == "text":
        column = 0
    return () if column is None or column in time or not any(row[column] for row in sample.rows) else (column,)


class TableReader:
    def __init__(self, table: Cells, catalog: Catalog, options: TapeOptions) -> None:
        self._table, self._catalog, self._options = table, catalog, options
        self._sample = sample = table.sample()
        time = find_time(sample, options)
        self._symbol = symbol = _symbol_columns(sample, options.symbol_column, time)
        prices = PriceColumns(sample, options, time, symbol)
        self._series, self.is_wide = prices.series, len(prices.series) > 1
        self._prices = [column for series in self._series for column in series.columns]
        venues = [i for i in sample.columns if sample.names[i] in names.VENUE and i not in (*symbol, *self._prices)]
        venues = sorted(
            venues * (options.symbol_column is None and not self.is_wide), key=lambda i: sample.distinct(i) < 2
        )
        self._venue = tuple(venues[:1])
        time = with_times_of_day(sample, time, (*self._venue, *symbol)) if time and not options.time_column else time
        self._roles = Roles(time, (*self._venue, *symbol), self._prices[0])
        self.mixture = tell_of_mixture(sample, self._roles, options, is_suspect=False)
        self.are_bars = prices.are_bars()
        self._time = TimeReader(table, sample, time, options) if time else None
        self._received = self._find_received()
        self._decimal = options.decimal or self._choose_decimal((*time, *symbol))
        self._seq = sample.named(names.SEQ, "number")
        self._bars = list(map(prices.bar_columns, self._series)) if self.are_bars and options.checks_bars else []
        catalog.is_named = bool(symbol) or self.is_wide
        self._codes = np.array(
            [catalog.code(each.symbol or catalog.stem) for each in self._series * (not self._roles.symbol)]
        )
        if NO_STREAM in self._codes:
            raise InputError("a symbol's name must have 1 to 200 characters; rename its column, or the file")
        if passed_over := prices.passed_over():
            catalog.note(
                f"not taken for symbols: {', '.join(map(sample.label, passed_over[:10]))}; "
                "if they are, rename them, or make the table long, with columns time, symbol and price"
            )
        # A return beside a price that was not asked for, and is not called adjusted, shows where there was a split.
        is_raw = len(self._prices) == 1 and sample.names[self._prices[0]] in (*names.CLOSE, *names.PRICE)
        returns = (i for i in sample.columns if sample.kinds[i] == "number" and names.hints_at_return(sample.header[i]))
        is_free = not (prices.is_chosen or options.input or options.prefers_returns)
        self._witness = next(returns, None) if is_raw and is_free else None
        trade = sample.named(("price", "return"), "number")
        if (
            len(self._series[0].columns) == 2
            and not prices.is_chosen
            and trade is not None
            and holds_orders(sample) is None
        ):
            catalog.note(
                f"the mid of its bid and ask is used; for its {sample.label(trade)}, which a live message with "
                f"these fields would give, pass --price-column {sample.argument(trade)}"
            )

    def _find_received(self) -> TimeReader | None:
        sample, wanted = self._sample, self._options.received_column
        if not wanted and (found := sample.named(names.RECEIVED, "time", "number")) is not None:
            wanted = (
                sample.argument(found) if sample.kinds[found] == "time" or sample.spells(found, r"\d{10}.*") else None
            )
        if not wanted:
            return None
        options = replace(self._options, time_column=wanted, time_unit=None)
        try:
            return TimeReader(self._table, sample, find_time(sample, options), options)
        except InputError as error:
            raise InputError(str(error).replace("--time-column", "--received-column")) from None

    def _choose_decimal(self, not_numbers: tuple[int, ...]) -> str:
        if not self._table.separator:
            return "."
        others = [cell for row in self._sample.rows[:1000] for i, cell in enumerate(row) if i not in not_numbers]
        blocks = (pl.concat([frame[str(i)] for i in self._prices]) for frame in self._table.frames(self._prices))
        return choose_decimal(blocks, pl.Series(others, dtype=pl.String), self._table.separator)

    def describe(self) -> dict[int, dict[str, Any]]:
        """Says how the table is read, under NO_STREAM, and how each stream is that has columns of its own."""
        own = zip(self._codes.tolist(), self._series, strict=True) if self.is_wide else ()
        return {code: self._describe(series) for code, series in [(NO_STREAM, self._series[0]), *own]}

    def _describe(self, series: Prices) -> dict[str, Any]:
        is_return = self._are_returns(series) or self._options.prefers_returns or self._options.input == "returns"
        kinds = ("bid", "ask") if len(series.columns) == 2 else ("return" if is_return else "price",)
        roles = {"time": self._time and self._time.columns} | {
            k: (i,) for k, i in zip(kinds, series.columns, strict=True)
        }
        roles |= {"symbol": self._symbol, "venue": self._venue, "received": self._received and self._received.columns}
        columns = {"time": None} | {
            role: " + ".join(map(self._sample.label, own)) for role, own in roles.items() if own
        }
        time_format = self._time.description if self._time else None
        return self._table.describe() | {"columns": columns, "time_format": time_format, "decimal": self._decimal}

    def _are_returns(self, series: Prices) -> bool:
        return series.are_returns and self._options.input is None

    def batches(self) -> Iterator[Records]:
        times = [column for reader in (self._time, self._received) if reader for column in reader.columns]
        extras = [column for column in (self._seq, self._witness, *chain(*self._bars)) if column is not None]
        frames = self._table.frames([*times, *self._prices, *self._roles.symbol, *extras])
        # polars reads the typed files in threads of its own
        return map(self._rows, filter(len, read_ahead(frames) if self._table.is_large_text else frames))

    def explain_mixture(self, code: int, lines: list[int]) -> str | None:
        """Looks in these rows of a stream for the columns that would make series of it."""
        roles = self._roles._replace(price=self._series[code if self.is_wide else 0].columns[0])
        return tell_of_mixture(self._table.sample_at(lines), roles, self._options, is_suspect=True)

    def _streams(self, frame: pl.DataFrame) -> Ints:
        """Gives the code of each row's stream; in a wide table, of the first column's."""
        if not self._roles.symbol:
            return np.full(len(frame), self._codes[0])
        parts = [as_text(frame[str(column)]) for column in dict.fromkeys(self._symbol)]
        if len(parts) > 1:
            stripped = pl.DataFrame(parts).select(pl.all().str.strip_chars().replace("", None))
            parts = stripped.select(pl.concat_str(pl.all(), separator=SYMBOL_SEPARATOR)).get_columns()
        symbols = parts[0] if parts else pl.repeat(self._series[0].symbol or self._catalog.stem, len(frame), eager=True)
        return self._catalog.number(symbols, as_text(frame[str(self._venue[0])]) if self._venue else None)

    def _rows(self, frame: pl.DataFrame) -> Records:
        catalog, shown = self._catalog, str(min(self._prices[0], *(self._time.columns if self._time else self._prices)))
        frame = self._without("malformed", frame, frame["malformed"].to_numpy(), frame[shown])
        codes = self._streams(frame)
        times = self._time.read(frame, codes, catalog.clocks) if self._time else np.full(len(frame), NO_TIME)
        if (is_bad := (times == NO_TIME) & bool(self._time) | (codes == NO_STREAM)).any():
            if self._time:
                self._without("bad_time", frame, times == NO_TIME, self._time.stamps(frame))
            is_nameless = (codes == NO_STREAM) & ~((times == NO_TIME) & bool(self._time))
            self._without("bad_symbol", frame, is_nameless, frame[str((*self._symbol, shown)[0])])
            frame, codes, times = frame.filter(~is_bad), codes[~is_bad], times[~is_bad]
        rows = tick_rows(len(frame) * len(self._series)).reshape(len(frame), len(self._series))
        rows["time"], rows["cause"] = times[:, None], frame["line"].to_numpy()[:, None]
        rows["symbol"] = self._codes if self.is_wide else codes[:, None]
        if self._received:
            rows["received"] = self._received.read(frame, codes, LocalTimes(catalog.series))[:, None]
        if self._seq is not None:
            rows["seq"] = _seqs(frame[str(self._seq)])[:, None]
        keep = self._fill(rows, frame)
        # The columns of a wide table may be in groups with other zones than the first's.
        for _, own in catalog.clocks.zones(self._codes) if self.is_wide else ():
            if self._time and len(own) and own[0]:
                times = self._time.read(frame, np.full(len(frame), self._codes[own[0]]), catalog.clocks)
                self._without("bad_time", frame, times == NO_TIME, self._time.stamps(frame))
                rows["time"][:, own], keep[times == NO_TIME] = times[:, None], False
        for i, columns in (each for each in enumerate(self._bars) if each[1]):
            low, high, close = self._numbers(*(frame[str(column)] for column in columns)).T
            # A high and a low of zero stand for none, and the last digit of a float is noise.
            is_outside = (np.abs(close - close.clip(low, high)) > 1e-6 * np.abs(close)) & (high != 0) & (close != 0)
            catalog.outside_bars += rows[is_outside, i][["symbol", "time"]].tolist()
        if self._witness is not None:
            self._check_for_splits(frame, self._witness, rows[:, 0])
        return rows.ravel() if keep.all() else rows.ravel().compress(keep.ravel())

    def _without(self, reason: str, frame: pl.DataFrame, mask: Records, shown: pl.Series) -> pl.DataFrame:
        """Counts the masked rows, which belong to no stream, and leaves them out."""
        if not len(rows := np.flatnonzero(mask)):
            return frame
        example = as_text(shown.slice(int(rows[0]), 1))[0] or ""
        self._catalog.count(reason, frame["line"][int(rows[0])], example, rows=len(rows))
        return frame.filter(~mask)

    def _fill(self, rows: Records, frame: pl.DataFrame) -> Records:
        """Gives the rows their values, and says which have one. The others are counted."""
        columns = frame.to_dict()
        cells = [[columns[str(column)] for column in series.columns] for series in self._series]
        sides = [self._numbers(*side) for side in zip(*cells, strict=True)]
        if len(sides) == 2:  # what makes a quote is for the engine to settle, as it is for messages
            rows["bid"], rows["ask"], rows["value"], rows["flags"] = *sides, (sides[0] + sides[1]) / 2, IS_MID
        elif self._are_returns(self._series[0]):
            rows["value"], rows["flags"] = sides[0], IS_RETURN
        else:
            rows["value"] = self._unsigned(sides[0], self._prices[0])
        keep: Records = ~np.isnan(sides[0] + sides[-1])
        for i in np.flatnonzero(~keep.all(axis=0)).tolist():
            lost = np.flatnonzero(~keep[:, i])
            own, ticks = [side.gather(lost) for side in cells[i]], rows[lost, i]
            garbled = [(parse_numbers(side, self._decimal).is_null() & ~are_missing(side)).to_numpy() for side in own]
            is_garbled, texts = (
                np.any(garbled, axis=0),
                as_text(own[0]).zip_with(pl.Series(garbled[0]), as_text(own[-1])),
            )
            keep[lost, i] = is_one_sided = np.any([~np.isnan(side[lost, i]) for side in sides], axis=0) & ~is_garbled
            for reason, mask in (("bad_value", is_garbled), ("missing", ~is_garbled & ~is_one_sided)):
                self._catalog.reject(reason, mask, ticks["symbol"], ticks["cause"], texts.item)
        return keep

    def _numbers(self, *columns: pl.Series) -> Floats:
        """Parses columns into a matrix, with NaN where a cell has no number, or one that is a code for none."""
        parsed = (cells if cells.dtype == pl.Float64 else parse_numbers(cells, self._decimal) for cells in columns)
        numbers: Floats = np.stack([cells.to_numpy() for cells in parsed], axis=1)
        if "permno" in self._sample.names and self._sample.names[int(columns[0].name)] not in names.PRICE:
            numbers = np.where(np.isin(numbers, _MISSING_BESIDE_PERMNO), np.nan, numbers)
        if (np.abs(numbers) > 1e9).any():
            numbers = np.where(np.isin(np.abs(numbers), _MISSING_PRICES), np.nan, numbers)
        return numbers

    def _unsigned(self, prices: Floats, column: int) -> Floats:
        sample, options = self._sample, self._options
        is_signed = sample.names[column] in names.SIGNED_PRICE and options.series.transform != "diff"
        is_signed |= "permno" in sample.names and sample.names[column] in names.PRICE
        if not is_signed or options.prefers_returns or options.input == "returns" or not (prices < 0).any():
            return prices
        label = sample.label(column)
        self._catalog.note(f"a minus sign in {label} is taken, as in CRSP, to mark the average of a bid and an ask")
        return np.abs(prices)

    def _check_for_splits(self, frame: pl.DataFrame, witness: int, rows: Records) -> None:
        if (row := find_split(rows["symbol"], rows["value"], self._numbers(frame[str(witness)])[:, 0])) is not None:
            sample, price = self._sample, self._prices[0]
            remedy = sample.argument(witness) + " --input returns" * (sample.names[witness] not in names.RETURN)
            raise InputError(
                f"{sample.label(price)} leaps at {'line' if self._table.separator else 'row'} {rows['cause'][row]} "
                f"where {sample.label(witness)} does not, so it is not adjusted for splits; pass "
                f"--price-column {remedy}, or --price-column {sample.argument(price)} all the same"
            )


def _seqs(cells: pl.Series) -> Ints:
    numbers = (cells if cells.dtype.is_numeric() else as_text(cells).str.strip_chars()).cast(pl.Int64, strict=False)
    return np.asarray(numbers.fill_null(NO_SEQ).clip(NO_SEQ).to_numpy())
