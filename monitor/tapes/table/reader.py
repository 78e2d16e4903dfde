"""Ticks from the cells of a table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.errors import InputError
from monitor.core.threads import read_ahead
from monitor.sources.messages.streams import SYMBOL_SEPARATOR
from monitor.tapes import names
from monitor.tapes.numbers import are_missing, as_text, choose_decimal, parse_numbers
from monitor.tapes.options import TapeOptions
from monitor.tapes.rejects import Rejects
from monitor.tapes.table.cells import Cells, sample_at, sample_of
from monitor.tapes.table.conflicts import VenueWatch, find_split, holds_orders
from monitor.tapes.table.mixtures import Roles, tell_of_mixture
from monitor.tapes.table.price_columns import PriceColumns, Prices
from monitor.tapes.table.sample import Sample
from monitor.tapes.table.time_columns import TimeColumns
from monitor.tapes.table.time_reader import TimeReader
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ, Ticks, tick_rows
from monitor.ticks.symbols import is_symbol, normal_symbol
from monitor.ticks.times import NO_TIME

Mask = NDArray[np.bool_]

_MISSING_RETURNS = (-99.99, -999.0)  # as in the Fama-French files
_MISSING_BESIDE_PERMNO = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)  # as in CRSP's
_MISSING_PRICES = (2.0**63, 9_999_999_999.0, -9_999_999_999.0)  # the largest that a field of fixed width can hold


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
    def __init__(self, table: Cells, stem: str, options: TapeOptions, rejects: Rejects) -> None:
        self.table, self._options, self._rejects = table, options, rejects
        self._sample = sample = sample_of(table)
        time = TimeColumns(sample, options)
        self._symbol = symbol = _symbol_columns(sample, options.symbol_column, time.columns)
        venue = sample.named(("venue", "exchange", "source"), "text", "number")
        if venue is not None and symbol and not options.symbol_column:
            self._symbol = symbol = (
                (venue, *symbol) if sample.distinct(venue, *symbol) > sample.distinct(*symbol) else symbol
            )
        time.check(symbol)
        wanted, found = options.received_column, sample.named(names.RECEIVED, "time", "number")
        arrival = replace(options, time_column=wanted or str((found or 0) + 1), time_unit=None)
        has_arrivals = wanted or (found is not None and sample.cells[found])
        self._received = TimeReader(table, sample, TimeColumns(sample, arrival), arrival) if has_arrivals else None
        prices = PriceColumns(sample, options, time.columns, symbol)
        self._series = prices.series
        self._prices = [column for series in self._series for column in series.columns]
        self._roles = Roles(time.columns, symbol, self._prices[0])
        self.mixture = tell_of_mixture(sample, self._roles, options, is_suspect=False)
        self.are_bars = prices.are_bars()
        self._seq = sample.named(names.SEQ, "number")
        self._time = TimeReader(table, sample, time, options) if time.columns else None
        self._decimal = options.decimal or self._choose_decimal((*time.columns, *symbol))
        self.names_its_symbols = bool(symbol) or len(self._series) > 1
        self.notes: list[str] = []
        if passed_over := prices.passed_over():
            self.notes.append(
                f"not taken for symbols: {', '.join(map(sample.label, passed_over[:10]))}; "
                "if they are, rename them, or make the table long, with columns time, symbol and price"
            )

        # Symbols keep their numbers from one batch to the next.
        self._codes: dict[str, int] = {}
        self._spellings = pl.Enum([])
        self._spelled = np.empty(0, np.int32)
        if not symbol:
            self._spelled = np.array([self._code(series.symbol or stem) for series in self._series], np.int32)

        self._venue = venue = sample.named(names.VENUE, "text", "number")
        self._venues = None
        if venue is not None and venue not in symbol and len(self._series) == 1:
            remedy = f"--symbol-column {sample.argument(venue, *symbol)} keeps them apart"
            self._venues = VenueWatch(sample.label(venue), remedy)
        # A return beside a price that was not asked for, and is not called adjusted, shows where there was a split.
        is_raw = len(self._prices) == 1 and sample.names[self._prices[0]] in (*names.CLOSE, *names.PRICE)
        returns = (i for i in sample.columns if sample.kinds[i] == "number" and names.hints_at_return(sample.header[i]))
        self._witness = next(returns, None) if is_raw and not (prices.is_chosen or options.input) else None
        trade = sample.named(("price", "return"), "number")
        is_quoted = len(self._series[0].columns) == 2 and not prices.is_chosen
        if is_quoted and trade is not None and holds_orders(sample) is None:
            self.notes.append(
                f"the mid of its bid and ask is used; for its {sample.label(trade)}, which a live message with "
                f"these fields would give, pass --price-column {sample.argument(trade)}"
            )

    def _choose_decimal(self, not_numbers: tuple[int, ...]) -> str:
        if not self.table.separator:
            return "."
        others = [cell for row in self._sample.rows[:1000] for i, cell in enumerate(row) if i not in not_numbers]
        blocks = (pl.concat([frame[str(i)] for i in self._prices]) for frame in self.table.frames(self._prices))
        return choose_decimal(blocks, pl.Series(others, dtype=pl.String), self.table.separator)

    def _series_of(self, symbol: str | None) -> Prices:
        place = -1 if self._symbol or symbol is None else self._codes.get(symbol, -1)
        return self._series[int(np.argmax(self._spelled == place)) if place >= 0 else 0]

    def describe(self) -> dict[str | None, dict[str, Any]]:
        """How the table is read, under None, and how each symbol is that has columns of its own."""
        symbols = [None, *self._codes] if len(self._series) > 1 else [None]
        return {symbol: self._describe(self._series_of(symbol)) for symbol in symbols}

    def _describe(self, series: Prices) -> dict[str, Any]:
        label = self._sample.label
        kinds = ("bid", "ask") if len(series.columns) == 2 else ("return" if self._are_returns(series) else "price",)
        columns = {"time": " + ".join(map(label, self._time.columns)) if self._time else None}
        columns |= dict(zip(kinds, map(label, series.columns), strict=True))
        if self._symbol:
            columns["symbol"] = " + ".join(map(label, self._symbol))
        time_format = self._time.description if self._time else None
        return self.table.describe() | {"columns": columns, "time_format": time_format, "decimal": self._decimal}

    def _are_returns(self, series: Prices) -> bool:
        return self._options.input == "returns" or (series.are_returns and self._options.input is None)

    def batches(self) -> Iterator[Ticks]:
        """Each row's `cause` is its line."""
        extras = [column for column in (self._seq, self._venue, self._witness) if column is not None]
        time = self._time.columns if self._time else ()
        frames = self.table.frames(
            [*time, *self._prices, *self._symbol, *extras, *(self._received.columns if self._received else ())]
        )
        for frame in read_ahead(frames) if self.table.separator else frames:  # polars reads the others in threads
            if len(frame):
                rows = self._rows(frame)
                yield Ticks(list(self._codes), rows)
        if self._venues and self._venues.note:
            self.notes.append(self._venues.note)

    def explain_mixture(self, symbol: str, lines: list[int]) -> str | None:
        """Looks in these rows of a symbol for the columns that would make series of it."""
        roles = self._roles._replace(price=self._series_of(symbol).columns[0])
        return tell_of_mixture(sample_at(self.table, lines), roles, self._options, is_suspect=True)

    def _code(self, spelling: str) -> int:
        name = normal_symbol(spelling)
        return self._codes.setdefault(name, len(self._codes)) if is_symbol(name) else -1

    def _symbol_cells(self, frame: pl.DataFrame) -> pl.Series:
        parts = [as_text(frame[str(column)]) for column in self._symbol]
        if len(parts) > 1:
            stripped = pl.DataFrame(list({part.name: part for part in parts}.values())).select(
                pl.all().str.strip_chars().replace("", None)
            )
            parts = stripped.select(pl.concat_str(pl.all(), separator=SYMBOL_SEPARATOR)).get_columns()
        return parts[0].fill_null("")

    def _symbol_codes(self, cells: pl.Series) -> Ints:
        """-1 where a cell names no symbol."""
        places = cells.cast(self._spellings, strict=False)
        if places.has_nulls():
            new = cells.filter(places.is_null()).unique(maintain_order=True)
            self._spelled = np.append(self._spelled, np.array(list(map(self._code, new)), np.int32))
            self._spellings = pl.Enum(pl.concat([self._spellings.categories, new]))
            places = cells.cast(self._spellings)
        return np.asarray(self._spelled[places.to_physical().to_numpy()])

    def _rows(self, frame: pl.DataFrame) -> Records:
        lines, good = frame["line"].to_numpy(), np.ones(len(frame), bool)

        def reject(reason: str, mask: Mask, cells: Any) -> None:
            if mask.any() and len(rows := np.flatnonzero(mask & good)):
                example = as_text(cells(frame.slice(int(rows[0]), 1)))[0]
                self._rejects.add(None, reason, len(rows), int(lines[rows[0]]), example or "")
                good[rows] = False

        shown = str(min(self._prices[0], *(self._time.columns if self._time else self._prices)))
        reject("malformed", frame["malformed"].to_numpy(), lambda row: row[shown])
        rows = tick_rows(len(frame) * len(self._series)).reshape(len(frame), -1)
        rows["cause"] = lines[:, None]
        rows["symbol"] = self._symbol_codes(self._symbol_cells(frame))[:, None] if self._symbol else self._spelled
        if not self._symbol and (self._spelled < 0).any():
            raise InputError("a symbol's name must have 1 to 200 characters; rename its column, or the file")
        symbols, codes = [*self._codes, ""], rows["symbol"][:, 0]
        if self._time:
            times = self._time.read(frame, symbols, codes)
            reject("bad_time", times == NO_TIME, self._time.stamps)
        rows["time"] = times[:, None] if self._time else NO_TIME
        if self._received:
            rows["received"] = self._received.read(frame, symbols, codes)[:, None]
        reject("bad_symbol", codes < 0, self._symbol_cells)
        if self._seq is not None:
            seqs = _integers(frame[str(self._seq)])
            rows["seq"] = seqs.fill_null(NO_SEQ).clip(NO_SEQ).to_numpy()[:, None]

        keep = np.empty(rows.shape, bool)
        for i, series in enumerate(self._series):
            keep[:, i] = good & self._fill(rows[:, i], frame, series, good, symbols)
        if self._venues:
            self._venues.add(symbols, codes[good], as_text(frame[str(self._venue)]).filter(good).str.strip_chars())
        if self._witness is not None:
            self._check_for_splits(frame, self._witness, rows[:, 0])
        return rows.ravel() if keep.all() else rows[keep]

    def _fill(self, rows: Records, frame: pl.DataFrame, series: Prices, good: Mask, symbols: list[str]) -> Mask:
        """Gives the rows their values, and says which have one. The others are counted."""
        columns = [frame[str(column)] for column in series.columns]
        sides = [self._numbers(cells, self._are_returns(series)) for cells in columns]
        if len(sides) == 2:  # what makes a quote is settled later, as it is for messages
            rows["bid"], rows["ask"], rows["value"] = *sides, (sides[0] + sides[1]) / 2
            rows["flags"] = IS_RETURN if self._are_returns(series) else IS_MID
        elif self._are_returns(series):
            rows["value"], rows["flags"] = sides[0], IS_RETURN
        else:
            rows["value"] = self._unsigned(sides[0], series.columns[0])
        has_value: Mask = ~np.isnan(rows["value"])
        if not len(lost := np.flatnonzero(~has_value & good)):
            return has_value
        cells = [column.gather(lost) for column in columns]
        garbled = [(parse_numbers(own, self._decimal).is_null() & ~are_missing(own)).to_numpy() for own in cells]
        is_garbled = np.any(garbled, axis=0)
        is_one_sided = np.any([~np.isnan(side[lost]) for side in sides], axis=0) & ~is_garbled
        is_one_sided &= not self._are_returns(series)
        has_value[lost[is_one_sided]] = True
        for reason, mask in (("bad_value", is_garbled), ("missing", ~is_garbled & ~is_one_sided)):
            places = np.flatnonzero(mask)
            found = np.unique(rows["symbol"][lost[places]], return_index=True, return_counts=True)
            for code, first, count in zip(*found, strict=True):
                place = int(places[first])
                example = as_text(cells[0 if garbled[0][place] else -1].slice(place, 1))[0] or ""
                self._rejects.add(symbols[code], reason, int(count), int(rows["cause"][lost[place]]), example)
        return has_value

    def _numbers(self, cells: pl.Series, are_returns: bool) -> Floats:
        """NaN where a cell has no number, or one that is a code for none."""
        numbers = (cells if cells.dtype == pl.Float64 else parse_numbers(cells, self._decimal)).to_numpy()
        codes: tuple[float, ...] = _MISSING_PRICES
        if are_returns:
            codes = _MISSING_RETURNS + _MISSING_BESIDE_PERMNO * ("permno" in self._sample.names)
        return np.where((numbers == np.array([*codes, np.inf, -np.inf])[:, None]).any(axis=0), np.nan, numbers)

    def _unsigned(self, prices: Floats, column: int) -> Floats:
        sample = self._sample
        name = sample.names[column]
        is_signed = name in names.SIGNED_PRICE and self._options.series.transform != "diff"
        if not (is_signed or ("permno" in sample.names and name in names.PRICE)) or not (prices < 0).any():
            return prices
        note = f"a minus sign in {sample.label(column)} is taken, as in CRSP, to mark the average of a bid and an ask"
        self.notes += [note] * (note not in self.notes)
        return np.abs(prices)

    def _check_for_splits(self, frame: pl.DataFrame, witness: int, rows: Records) -> None:
        row = find_split(rows["symbol"], rows["value"], self._numbers(frame[str(witness)], True))
        if row is not None:
            sample, price = self._sample, self._prices[0]
            remedy = sample.argument(witness) + " --input returns" * (sample.names[witness] not in names.RETURN)
            raise InputError(
                f"{sample.label(price)} leaps at {'line' if self.table.separator else 'row'} {rows['cause'][row]} "
                f"where {sample.label(witness)} does not, so it is not adjusted for splits; pass "
                f"--price-column {remedy}, or --price-column {sample.argument(price)} all the same"
            )


def _integers(cells: pl.Series) -> pl.Series:
    return (cells if cells.dtype.is_numeric() else as_text(cells).str.strip_chars()).cast(pl.Int64, strict=False)
