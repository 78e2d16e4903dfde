"""Reads one tape to its end, so that any error comes before any result, and puts its ticks in order."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import polars as pl

from monitor.core.arrays import Records
from monitor.core.errors import InputError
from monitor.core.threads import read_ahead
from monitor.jit.progress import track
from monitor.tapes.blocks import Block
from monitor.tapes.catalog import NO_STREAM, Catalog, Rejection
from monitor.tapes.files.containers import naming_errors
from monitor.tapes.files.text import TapeFile
from monitor.tapes.json.documents import as_messages, find_table, load_document
from monitor.tapes.json.reader import JsonReader, load_records, looks_like_json
from monitor.tapes.options import TapeOptions
from monitor.tapes.spool import Spool, Storage, in_order
from monitor.tapes.survey import Survey, with_repeats
from monitor.tapes.table.cells import Delimited, Typed, open_typed
from monitor.tapes.table.reader import TableReader
from monitor.tapes.table.stacked import check_one_table
from monitor.tapes.times.nights import days_to_add
from monitor.ticks import IS_MID, IS_RETURN, symbol_order
from monitor.ticks.drops import REASONS, ROUTINE
from monitor.ticks.times import DAY, EARLIEST, LATEST, NO_TIME, brief_time, format_time, parse_duration

UNREADABLE = ("malformed", "bad_time", "bad_value", "bad_symbol")
# A JSON Lines tape is a recording of a feed, late ticks and all, unless it is further from order than this.
_MOST_LATE_SHARE = 0.1
_IN_A_TABLE = {
    "malformed": "it has too many or too few fields",
    "bad_time": "its time cannot be read, or is years from all the others",
    "non_positive": "0 or -1 most often stands for no price; if these prices are real, pass --transform diff",
    "duplicate": "it repeats the time and price of another bar",
}
_MISSING_RETURNS = (-99.99, -999.0)  # as in the Fama-French files
_LARGE_FILE = 1 << 23  # bytes, for which another thread is worth starting
_LONG_PREAMBLE = 7  # lines, which could hold a table of their own

Reader = JsonReader | TableReader


class Tape:
    """Holds one file's or frame's ticks. In its spool, `symbol` is the stream's code, and `cause` is the line."""

    def __init__(self, source: TapeFile | pl.DataFrame, name: str, options: TapeOptions, storage: Storage) -> None:
        stem = name if isinstance(source, pl.DataFrame) else source.stem
        if options.series_of(*options.symbols[:1], stem).input == "returns":
            options = replace(options, prefers_returns=True)
        self.name, self.catalog, self._options, self._storage = name, Catalog(stem, options), options, storage
        self.names: list[str] = []  # each stream's symbol, or "" if it is left out; see `naming`
        with naming_errors(name):
            self._read_by_format(source)

    def _read_by_format(self, file: TapeFile | pl.DataFrame) -> None:
        """Chooses a reader and runs it. It is not kept, since thousands of tapes may be open at once."""
        catalog, options = self.catalog, self._options
        if isinstance(file, pl.DataFrame):
            self._read(TableReader(Typed(file, file.columns, "frame"), catalog, options), None)
        elif file.format != "text":
            self._read(TableReader(open_typed(file), catalog, options), file)
        elif (document := load_document(file)) is None and not looks_like_json(file.head):
            self._read_delimited(file)
        elif not options.is_mapped and (table := find_table(document or load_records(file), options.table)):
            self._read(TableReader(table, catalog, options), file)
        else:
            messages = None if document is None else as_messages(document, options)
            self._read(JsonReader(file, messages, catalog, options), file)

    def _read_delimited(self, file: TapeFile) -> None:
        """Reads delimited text, and looks for a second table if there are spoiled rows, as one would make."""
        options = self._options
        is_chosen = options.table and not file.is_picked
        try:
            self._read(TableReader(table := Delimited(file, options), self.catalog, options), file)
        except InputError as error:
            if not is_chosen:
                check_one_table(file, options.decimal, ())
            if file.sheet is not None and self.name.endswith(f":{file.sheet}"):
                raise InputError(f"{error}; or pick another sheet with --table") from None
            raise
        is_spoiled = self.order == "unsorted" or set(self.rejected()) & set(UNREADABLE)
        if not is_chosen and (is_spoiled or table.first_line > _LONG_PREAMBLE):
            check_one_table(file, options.decimal, self.spool.chunks() if self.timed else ())

    def _read(self, reader: Reader, file: TapeFile | None) -> None:
        self.is_json, self._ticks_read = isinstance(reader, JsonReader), 0
        self._store(self._selected(reader, file), reader)
        self.described = reader.describe(NO_STREAM)  # how it was read; in a wide table, each stream has its own
        self.own_descriptions = list(map(reader.describe, self.catalog.codes.values())) if reader.is_wide else []
        self._place = "line" if self.described["format"] in ("csv", "jsonl") else "row"
        self.timed = self.described["time_format"] is not None
        self._check_readable()
        self._put_in_order(reader)
        survey, catalog = self.survey, self.catalog
        if survey.has_bars_twice:
            marked = with_repeats(self.spool.chunks())
            self._store((rows[~self.reject("duplicate", rows, is_repeat)] for rows, is_repeat in marked), reader)
        elif survey.may_have_bars_twice and not parse_duration(self._options.series.bar):
            catalog.note(
                f"{survey.repeats:,} of its rows repeat the time and price of another; if they are bars that came "
                "twice, each makes a false return of zero: remove them, or pass --bar with the length of a bar"
            )
        if survey.suspect and not reader.mixture:
            sign, code, first, around = survey.suspect
            reader.mixture = reader.explain_mixture(code, around) or (
                f"{list(catalog.codes)[code].symbol} {sign}{self._first_on(first)}, and is taken as one series all the "
                "same; if it is several, name the column that tells them apart with --symbol-column"
            )
        if reader.mixture:
            catalog.note(reader.mixture)

    def _store(self, chunks: Iterable[Block | Records], reader: Reader) -> None:
        spool, survey = Spool(self._storage), Survey(are_bars=reader.are_bars, may_mix=not reader.is_wide)
        for rows in filter(len, chunks):
            survey.add(block := rows if isinstance(rows, Block) else Block.of(rows), len(self.catalog.series))
            spool.append(block)
        self.spool, self.survey = spool, survey

    def _selected(self, reader: Reader, file: TapeFile | None) -> Iterator[Block]:
        size, position = file.size if file else 1, 0
        batches = reader.batches(read_ahead if size > _LARGE_FILE else iter)
        with track(f"reading {self.name}", size) as advance, closing(batches):
            for rows in filter(len, batches):
                self._ticks_read += len(rows)
                yield self._select(rows)
                if file:
                    advance(file.position - position)
                    position = file.position

    def _select(self, rows: Block) -> Block:
        """Keeps the rows that were asked for, and whose values suit their groups' settings."""
        options, codes, values, groups = self._options, rows["symbol"], rows["value"], self.catalog.series[:]
        keep = np.array(self.catalog.wanted)[codes] if options.symbols else np.ones(rows.shape, bool)
        if (options.start, options.end) != (EARLIEST, LATEST):
            if rows["time"][0, 0] == NO_TIME:
                raise InputError("it has no times, which --start and --end need; pass --time-column")
            keep &= (options.start <= rows["time"]) & (rows["time"] <= options.end)
        if options.input == "returns" or (options.series.input == "returns" and not options.groups):
            rows.fields["flags"] = np.array([[IS_RETURN]])
        elif options.groups and any(are_returns := [each.input == "returns" for each in groups]):
            rows.fields["flags"] = np.where(np.array(are_returns)[codes], IS_RETURN, rows["flags"])
        if (is_low := keep & (values <= 0)).any():
            is_return, total = rows["flags"] & IS_RETURN != 0, np.count_nonzero(keep)
            is_low &= ~is_return & np.array([each.transform != "diff" for each in groups])[codes]
            # 0 and -1 stand for no price, and a quote's sides are for the engine to judge.
            negatives = np.count_nonzero(is_low & (values != 0) & (values != -1) & (rows["bid"] * rows["ask"] >= 0))
            negatives -= np.count_nonzero(is_low & (values == -0.5) & (rows["flags"] & IS_MID != 0))
            if negatives > max(10, total / 4):
                raise InputError(
                    "many of its prices are zero or less; if they are returns pass --input returns, "
                    "and otherwise --transform diff"
                )
            keep &= ~self.reject("non_positive", rows, is_low & (rows["flags"] & IS_MID == 0))
            keep &= ~self.reject("missing", rows, keep & is_return & np.isin(values, _MISSING_RETURNS))
        return rows.where(keep)

    def reject(self, reason: str, rows: Block | Records, mask: Records) -> Records:
        """Counts the masked rows as dropped, and gives the mask back."""

        def example(place: int) -> str:
            code, time, value = (rows[field].flat[place].item() for field in ("symbol", "time", "value"))
            zone, time = self.catalog.series[code].market().zone_name, format_time(time)
            return f"{value:g} on {brief_time(time, zone)} {zone}".rstrip() if time else f"{value:g}"

        self.catalog.reject(reason, mask, rows["symbol"], rows["cause"], example)
        return mask

    def _check_readable(self) -> None:
        rejected = self.catalog.rejected(range(NO_STREAM, len(self.catalog.series)))
        unreadable = {reason: entry for reason, entry in rejected.items() if reason in UNREADABLE}
        if not self._ticks_read or sum(entry.count for entry in unreadable.values()) > self._ticks_read:
            cause = "most of it is unreadable" if self._ticks_read else "it has no prices"
            if worst := max(unreadable or rejected, key=lambda reason: rejected[reason].count, default=None):
                cause += f": {self.tell(worst, rejected[worst])}"
            if worst == "missing":
                cause += "; name the fields with --price-column and --time-column"
            raise InputError(cause)

    def _put_in_order(self, reader: Reader) -> None:
        forward, backward = self.survey.steps[1], self.survey.steps[-1]
        direction = -1 if backward > forward else 1
        if not backward:
            self.order = "oldest first"
        elif self._options.keep_order or (self.is_json and backward <= max(_MOST_LATE_SHARE * forward, forward > 1)):
            self.order = "as recorded"
        elif not forward:
            self.order = "newest first"
            self._store(self.spool.chunks(direction=-1), reader)
        else:
            rows = self.spool.all(direction)
            self.order = "past midnight" if self._redate(rows) else "unsorted"
            self.catalog.note(
                "its clock passes midnight under one date, as in a night session, so calendar dates were worked out"
                if self.order == "past midnight"
                else f"its rows are not in time order{self._first_on(self.survey.first_steps.get(-direction, []))}, "
                "and were sorted; --keep-order takes them as they stand"
            )
            self._store(in_order(rows, np.lexsort((rows["seq"], rows["time"]))), reader)

    def _redate(self, rows: Records) -> bool:
        """Moves night sessions to their calendar dates, if that puts every stream in order."""
        written, order = self.described["time_format"], symbol_order(rows)
        walls, added = self.catalog.clocks.walls(rows["time"], rows["symbol"]), np.zeros(len(rows), np.int64)
        for own in np.split(order, np.flatnonzero(np.diff(rows["symbol"][order])) + 1):
            if (days := days_to_add(walls[own], is_dated=written != "times of day")) is None:
                return False
            added[own] = days
        if is_redated := bool(added.any()) and not re.match("epoch|small", written):
            rows["time"] += DAY * added
        return is_redated

    def rejected(self) -> dict[str, Rejection]:
        """Sums the drops of the chosen streams, and of rows that belong to none and may have been meant for them."""
        return self.catalog.rejected([NO_STREAM, *np.flatnonzero(list(map(bool, self.names or self.catalog.wanted)))])

    def _first_on(self, lines: Sequence[int]) -> str:
        return f" (first on {self._place}s {' and '.join(map(str, lines))})" if lines else ""

    def tell(self, reason: str, entry: Rejection) -> str:
        why = REASONS[reason] if self.is_json else _IN_A_TABLE.get(reason, REASONS[reason])
        example = f", {entry.example!r}" if entry.example else ""
        return f"{entry.count:,} dropped as {reason} (first on {self._place} {entry.line}{example}): {why}"

    def swapped(self) -> list[int]:
        """Lists the streams whose bid is nearly always above the ask."""
        spans = self.survey.spans
        is_swapped = spans["crossed"] > np.maximum(9 * spans["sound"], spans["count"] / 2)
        return [code for code in np.flatnonzero(is_swapped).tolist() if self.names[code]]

    def warnings(self) -> list[str]:
        told = (each for each in self.rejected().items() if each[0] not in ROUTINE or each[0] == "duplicate")
        notes = [*(self.tell(*each) for each in told), *self.catalog.notes]
        for code in self.swapped()[:1]:
            notes.append(f"the bid of {self.names[code]} is above its ask throughout; are their columns swapped?")
        encoding = self._options.encoding or self.described.get("encoding", "utf-8")
        if encoding != self._options.encoding and not encoding.startswith("utf") and not "".join(self.names).isascii():
            notes.append(f"it is not UTF-8, and was read as {encoding}; if its symbols look wrong, pass --encoding")
        return notes
