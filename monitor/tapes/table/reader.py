"""Makes ticks from the cells of a table."""

import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.errors import InputError
from monitor.sources.messages.streams import SYMBOL_SEPARATOR
from monitor.tapes import names
from monitor.tapes.blocks import Block
from monitor.tapes.catalog import NO_STREAM, Catalog
from monitor.tapes.numbers import are_missing, as_text, choose_decimal, parse_numbers
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.cells import Cells
from monitor.tapes.table.mixtures import tell_of_mixture
from monitor.tapes.table.ohlc import bar_faults
from monitor.tapes.table.roles import find_roles, find_split
from monitor.tapes.table.time_reader import TimeReader
from monitor.tapes.times.local_times import LocalTimes
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ
from monitor.ticks.times import EARLIEST, NO_TIME

_SURE_POINT = re.compile(r"-?\d+\.(\d\d?|\d{4,})")  # with three digits after it, it may mark thousands
_MISSING_BESIDE_PERMNO = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)  # among returns, as in CRSP's files
_MISSING_PRICES = (2.0**63, 9_999_999_999.0, np.inf)  # the largest that a field of fixed width can hold


class TableReader:
    def __init__(self, table: Cells, catalog: Catalog, options: TapeOptions) -> None:
        self._table, self._catalog, self._options = table, catalog, options
        self._sample = sample = table.sample()
        self._roles = roles = find_roles(sample, options)
        self._keys = (*roles.venue, *roles.symbol)
        self._prices = [column for series in roles.series for column in series.columns]
        self.is_wide, self.are_bars = len(roles.series) > 1, bool(roles.bars)
        self._are_returns = roles.series[0].are_returns and options.input is None
        self._are_returns |= options.prefers_returns or options.input == "returns"
        self.mixture = tell_of_mixture(sample, roles.time, self._keys, self._prices[0], options, is_suspect=False)
        self._time = TimeReader(table, sample, roles.time, options) if roles.time else None
        unitless = replace(options, time_unit=None)
        self._received = TimeReader(table, sample, roles.received, unitless) if roles.received else None
        self._decimal = options.decimal or "."
        is_plain = sum(map(bool, map(_SURE_POINT.fullmatch, sample.cells[self._prices[0]][:20]))) > 10
        if table.separator and not (options.decimal or is_plain):
            others = [cell for i in sample.columns if i not in (*roles.time, *self._keys) for cell in sample.cells[i]]
            blocks = (pl.concat([frame[str(i)] for i in self._prices]) for frame in table.frames(self._prices))
            self._decimal = choose_decimal(blocks, pl.Series(others, dtype=pl.String), table.separator)
        catalog.is_named, catalog.notes = bool(roles.symbol) or self.is_wide, roles.notes
        self._names = [series.symbol or catalog.stem for series in roles.series]
        self._codes = np.array([] if self._keys else list(map(catalog.code, self._names)), np.int32)
        if NO_STREAM in self._codes:
            raise InputError("a symbol's name must have 1 to 200 characters; rename its column, or the file")

    def describe(self, code: int) -> dict[str, Any]:
        """Says how a stream is read."""
        roles = self._roles
        own = roles.series[max(code, 0) if self.is_wide else 0].columns
        found = {"bid": own[:1], "ask": own[1:]} if own[1:] else {"return" if self._are_returns else "price": own}
        found |= {"time": roles.time, "symbol": roles.symbol, "venue": roles.venue, "received": roles.received}
        labels = {role: " + ".join(map(self._sample.label, columns)) for role, columns in found.items() if columns}
        times = {"time_format": self._time and self._time.description}
        return self._table.describe() | {"columns": {"time": None} | labels, "decimal": self._decimal} | times

    def batches(self, ahead: Callable[[Iterator[Any]], Iterator[Any]]) -> Generator[Block, None, None]:
        """Gives the ticks. The table is parsed through `ahead`, which may do that on another thread."""
        roles = self._roles
        bars = chain(*roles.bars) if self._options.checks_bars else ()
        wanted = [*roles.time, *self._prices, *self._keys, *roles.received, *roles.seq, *roles.witness, *bars]
        numbers = set(self._prices) - {*roles.time, *self._keys, *roles.received} if self._decimal == "." else set()
        return (self._block(frame) for frame in ahead(self._table.frames(wanted, numbers)) if len(frame))

    def explain_mixture(self, code: int, lines: list[int]) -> str | None:
        """Looks in these rows of a stream for the columns that would make series of it."""
        sample, price = self._table.sample_at(lines), self._roles.series[code if self.is_wide else 0].columns[0]
        return tell_of_mixture(sample, self._roles.time, self._keys, price, self._options, is_suspect=True)

    def _streams(self, frame: pl.DataFrame) -> Ints:
        """Gives the code of each row's stream; in a wide table, of the first column's."""
        if not self._keys:
            return np.broadcast_to(self._codes[0], len(frame))
        parts = [as_text(frame[str(column)]) for column in dict.fromkeys(self._roles.symbol)]
        if len(parts) > 1:
            stripped = pl.DataFrame(parts).select(pl.all().str.strip_chars().replace("", None))
            parts = stripped.select(pl.concat_str(pl.all(), separator=SYMBOL_SEPARATOR)).get_columns()
        symbols = parts[0] if parts else pl.repeat(self._names[0], len(frame), eager=True)
        return self._catalog.number(symbols, *(as_text(frame[str(column)]) for column in self._roles.venue))

    def _block(self, frame: pl.DataFrame) -> Block:
        """Makes a tick for each row and series, and counts those that are unusable."""
        catalog, roles, good = self._catalog, self._roles, np.ones(len(frame), bool)

        def reject(reason: str, mask: Records, *columns: int) -> None:
            if len(lost := np.flatnonzero(mask & good)):
                example = " ".join(as_text(frame[str(column)][lost[:1]])[0] or "" for column in columns)
                catalog.count(reason, frame["line"][int(lost[0])], example, rows=len(lost))
                good[lost] = False

        reject("malformed", frame["malformed"].to_numpy(), min(*roles.time, *self._prices, self._table.width))
        codes, times = self._streams(frame), np.array(NO_TIME)
        if self._time:
            times = self._times(self._time, frame, codes)
            reject("bad_time", (times == NO_TIME).any(axis=1), *roles.time)
        reject("bad_symbol", codes == NO_STREAM, *roles.symbol)
        fields = {"time": times, "cause": frame["line"].to_numpy(), "symbol": codes if self._keys else [self._codes]}
        if self._received:
            fields["received"] = self._received.read(frame, codes, LocalTimes(catalog.series))
        for cells in (frame[str(column)] for column in roles.seq):
            seqs = cells if cells.dtype.is_numeric() else as_text(cells).str.strip_chars()
            fields["seq"] = seqs.cast(pl.Int64, strict=False).fill_null(NO_SEQ).clip(NO_SEQ).to_numpy()
        sides = [self._numbers(frame, side) for side in zip(*(each.columns for each in roles.series), strict=True)]
        if len(sides) == 2:  # what makes a quote is for the engine to settle, as it is for messages
            block = Block(**fields, bid=sides[0], ask=sides[1], value=(sides[0] + sides[1]) / 2, flags=IS_MID)
        elif roles.series[0].are_returns and self._are_returns:
            block = Block(**fields, value=sides[0], flags=IS_RETURN)
        else:
            block = Block(**fields, value=self._unsigned(sides[0]))
        self._check(block, keep := self._have_values(block, sides, frame, good), frame)
        return block.where(keep)

    def _times(self, reader: TimeReader, frame: pl.DataFrame, codes: Ints) -> Ints:
        """Reads a column of times; or one for each series, if those of a wide table are in different zones."""
        clocks = self._catalog.clocks
        if not self.is_wide or len(zones := list(clocks.zones(self._codes))) == 1:
            return reader.read(frame, codes, clocks)[:, None]
        times = np.empty((len(frame), len(self._codes)), np.int64)
        for _, own in zones:
            times[:, own] = reader.read(frame, np.full(len(frame), self._codes[own[0]]), clocks)[:, None]
        return times

    def _have_values(self, block: Block, sides: list[Floats], frame: pl.DataFrame, good: Records) -> Records:
        """Says which ticks of the good rows have a value, and counts the others."""
        is_lost = np.isnan(block["value"]) & good[:, None]
        for i in np.flatnonzero(is_lost.any(axis=0)).tolist():
            lost = np.flatnonzero(is_lost[:, i])
            cells = [as_text(frame[str(column)][lost]) for column in self._roles.series[i].columns]
            garbled = [parse_numbers(side, self._decimal).is_null() & ~are_missing(side) for side in cells]
            is_garbled, texts = (garbled[0] | garbled[-1]).to_numpy(), cells[0].zip_with(garbled[0], cells[-1])
            is_lost[lost, i] = is_garbled | np.isnan(np.fmax(sides[0][lost, i], sides[-1][lost, i]))
            for reason, mask in (("bad_value", is_garbled), ("missing", is_lost[lost, i] & ~is_garbled)):
                self._catalog.reject(reason, mask, block["symbol"][lost, i], block["cause"][lost, i], texts.item)
        return np.asarray(~is_lost & good[:, None])

    def _numbers(self, frame: pl.DataFrame, columns: tuple[int, ...]) -> Floats:
        """Parses columns into a matrix, with NaN where a cell has no number, or one that is a code for none."""
        cells = frame[list(map(str, columns))]
        if set(cells.dtypes) != {pl.Float64}:
            cells = pl.DataFrame([parse_numbers(own, self._decimal) for own in cells])
        numbers: Floats = cells.to_numpy()
        if "permno" in self._sample.names and self._sample.names[columns[0]] not in names.PRICE:
            numbers = np.where(np.isin(numbers, _MISSING_BESIDE_PERMNO), np.nan, numbers)
        if (numbers > 1e9).any() or (numbers < -1e9).any():
            numbers = np.where(np.isin(np.abs(numbers), _MISSING_PRICES), np.nan, numbers)
        return numbers

    def _unsigned(self, prices: Floats) -> Floats:
        name = self._sample.names[self._prices[0]]
        is_signed = name in names.SIGNED_PRICE and self._options.series.transform != "diff"
        is_signed |= "permno" in self._sample.names and name in names.PRICE
        if not is_signed or self._are_returns or not (prices < 0).any():
            return prices
        self._catalog.note("a minus sign before a price is taken, as in CRSP, to mark the average of a bid and an ask")
        return np.abs(prices)

    def _check(self, rows: Block, keep: Records, frame: pl.DataFrame) -> None:
        """Notes the bars whose prices contradict one another, and stops at a split that the prices do not allow for."""
        for i, columns in enumerate(self._roles.bars if self._options.checks_bars else ()):
            times = rows["time"][:, i].clip(EARLIEST)
            is_judged = keep[:, i] & (self._options.start <= times) & (times <= self._options.end)
            is_signed = np.array([series.transform == "diff" for series in self._catalog.series])[rows["symbol"][:, i]]
            for fault, mask in bar_faults(is_signed, *self._numbers(frame, columns).T).items() if columns else ():
                found = zip(*(rows[field][mask & is_judged, i].tolist() for field in ("symbol", "time")), strict=True)
                self._catalog.outside_bars += [(code, time, fault) for code, time in found]
                is_judged &= ~mask
        for witness in self._roles.witness:
            sample, price = self._sample, self._prices[0]
            if row := find_split(rows["symbol"][:, 0], rows["value"][:, 0], self._numbers(frame, (witness,))[:, 0]):
                remedy = sample.argument(witness) + " --input returns" * (sample.names[witness] not in names.RETURN)
                raise InputError(
                    f"{sample.label(price)} leaps in row {frame['line'][row]} where {sample.label(witness)} does not, "
                    f"so is not adjusted for splits; pass --price-column {remedy}, or {sample.argument(price)} anyway"
                )
