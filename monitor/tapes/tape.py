"""One tape, read to its end: so any error comes before any result."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np
import polars as pl

from monitor.core.arrays import Ints, Records
from monitor.core.encodings import CODE_PAGE
from monitor.core.errors import InputError
from monitor.core.threads import read_ahead
from monitor.jit.progress import track
from monitor.tapes.files.text import TapeFile
from monitor.tapes.json.documents import as_messages, as_table, find_rows, is_message, load_document
from monitor.tapes.json.reader import JsonReader, looks_like_json
from monitor.tapes.options import TapeOptions
from monitor.tapes.rejects import Rejection, Rejects
from monitor.tapes.spool import CHUNK, Spool
from monitor.tapes.survey import Survey, with_repeats
from monitor.tapes.table.cells import Delimited, Typed, open_typed
from monitor.tapes.table.reader import TableReader
from monitor.tapes.table.stacked import check_one_table, find_sections
from monitor.ticks import IS_MID, IS_RETURN, Ticks
from monitor.ticks.drops import REASONS, ROUTINE, Drop
from monitor.ticks.quotes import Quotes
from monitor.ticks.symbols import normal_symbol
from monitor.ticks.times import DAY, EARLIEST, LATEST, brief_time, format_time, parse_duration

# A JSON Lines tape is a recording of a feed, late ticks and all, unless it is further from order than this.
_MOST_LATE_SHARE = 0.1
_UNREADABLE = ("malformed", "bad_time", "bad_value", "bad_symbol")
_IN_A_TABLE = {
    "malformed": "it has too many or too few fields",
    "bad_time": "its time cannot be read, or is years from all the others",
    "duplicate": "it repeats the time and price of another bar",
}
_PLACEHOLDERS = (0.0, -1.0)
_NEW = -2
_LARGE_FILE = 1 << 23  # bytes, for which another thread is worth starting
_LONG_PREAMBLE = 7  # lines, which could hold a table of their own

Reader = JsonReader | TableReader


class Tape:
    def __init__(self, name: str, options: TapeOptions, codes: dict[str, int], spool: Spool) -> None:
        """`codes` numbers the symbols, and is shared by the tapes that are read together."""
        self.name = name
        self.rejects = Rejects()
        self.symbols: dict[str, None] = {}  # all that it names, chosen or not
        self.spool = spool
        self._options, self._codes = options, codes
        self._chosen = [normal_symbol(symbol) for symbol in options.symbols]
        self._file: TapeFile | None = None
        # Quotes that make no mid stay among the ticks, for the engine to drop and count as it would live.
        self._bad_quotes = Rejects()
        self._has_quotes = self._has_negatives = self._has_bars_twice = False
        self._notes: list[str] = []
        self._known: list[str] = []  # the reader's symbols, and the shared number of each
        self._numbers = np.empty(0, np.int32)

    def read_frame(self, frame: pl.DataFrame) -> None:
        table = Typed(frame.lazy(), frame.columns, "frame", None)
        self._judge(self._read(TableReader(table, self.name, self._options, self.rejects)))

    def read_file(self, file: TapeFile) -> None:
        self._file = file
        options, rejects = self._options, self.rejects
        if file.format != "text":
            reader = self._read(TableReader(open_typed(file), file.stem, options, rejects))
        elif (document := load_document(file)) is not None:
            reader = self._read(self._document_reader(file, document))
        elif looks_like_json(head := file.head()):
            reader = self._read(JsonReader(file, file.blocks, head, options, rejects))
        else:
            reader = self._read_delimited(file, head)
        self._judge(reader)

    def _document_reader(self, file: TapeFile, document: Any) -> Reader:
        options = self._options
        rows = None if options.is_mapped or is_message(document) else find_rows(document, options.table)
        if rows:
            header, cells, symbol_column = as_table(rows)
            options = replace(options, symbol_column=options.symbol_column or symbol_column)
            return TableReader(Typed(cells.lazy(), header, "json", None), file.stem, options, self.rejects)
        blocks = list(as_messages(document, options.source.fields.ticks, options.table))
        return JsonReader(file, lambda: iter(blocks), blocks[0].text.split("\n"), options, self.rejects)

    def _read_delimited(self, file: TapeFile, head: list[str]) -> Reader:
        """A second table shows itself by the rows that it spoils, so only then is one looked for."""
        options = self._options
        is_chosen = options.table and not file.is_picked
        try:
            table = Delimited(file, head, options)
            reader = self._read(TableReader(table, file.stem, options, self.rejects))
        except InputError as error:
            if not is_chosen:
                check_one_table(find_sections(file, options.decimal), None)
            if file.sheet is not None and self.name.endswith(f":{file.sheet}"):
                raise InputError(f"{error}; or pick another sheet with --table") from None
            raise
        is_spoiled = self.order == "unsorted" or set(self.rejects.by_reason()) & set(_UNREADABLE)
        if not is_chosen and (is_spoiled or table.first_line > _LONG_PREAMBLE):
            check_one_table(find_sections(file, options.decimal), self.spool.as_written(CHUNK) if self.timed else None)
        return reader

    def _check_times_suffice(self) -> None:
        options, series = self._options, self._options.series
        ranged = (options.start, options.end) != (EARLIEST, LATEST)
        if not self.timed and (ranged or series.needs_times):
            raise InputError("it has no times, which bars, weeks, gaps, --start and --end need; pass --time-column")

    def _read(self, reader: Reader) -> Reader:
        """The reader is not kept, since thousands of tapes may be open at once."""
        self._descriptions, self.is_json, file = reader.describe(), isinstance(reader, JsonReader), self._file
        self._renamed = self._chosen[0] if len(self._chosen) == 1 and not reader.names_its_symbols else None
        self.timed = self.describe()["time_format"] is not None
        self._check_times_suffice()
        read = position = 0
        size = file.size if file else 1
        batches = read_ahead(reader.batches()) if size > _LARGE_FILE else (ticks for ticks in reader.batches())
        with track(f"reading {self.name}", size) as advance, closing(batches):
            for ticks in batches:
                read += len(ticks.rows)
                self._has_quotes = self._has_quotes or bool((ticks.rows["flags"] & IS_MID).any())
                self.spool.append(self._select(ticks))
                if file:
                    advance(file.position - position)
                    position = file.position
        self._descriptions, self._ticks_read = reader.describe(), read  # the encoding is now known
        self._check_mostly_readable(read)
        return reader

    def _judge(self, reader: Reader) -> None:
        """Goes through the ticks in order, for signs that they are not what they were taken for."""
        survey, usable = Survey(reader.are_bars), 0
        for rows in self.usable(self._bad_quotes):
            survey.add(rows)
            usable += len(rows)
        self._check_mostly_positive(
            self._bad_quotes.by_reason().get("non_positive", Rejection(0, 0, "")).count, self.spool.count
        )
        self._check_mostly_readable(self._ticks_read - (self.spool.count - usable))
        if self._chosen and not self._renamed:
            self.rejects.keep_only(self._chosen)
        self._notes, names = reader.notes, list(self._codes) if survey.suspect or survey.repeats else []
        if survey.has_bars_twice:
            for rows, is_repeat in with_repeats(self.chunks(CHUNK, False)):
                _count(self.rejects, "duplicate", rows[is_repeat], names, self._zone)
            self._has_bars_twice = True
        elif survey.may_have_bars_twice and not parse_duration(self._options.series.bar):
            self._notes.append(
                f"{survey.repeats:,} of its rows repeat the time and price of another; if they are bars that came "
                "twice, each makes a false return of zero: remove them, or pass --bar with the length of a bar"
            )
        if reader.mixture:
            self._notes.append(reader.mixture)
        elif survey.suspect:
            sign, code, first, around = survey.suspect
            self._notes.append(
                reader.explain_mixture(names[code], around)
                or f"{names[code]} {sign}{self._first_on(first)}, and is taken as one series all the same; "
                "if it is several, name the column that tells them apart with --symbol-column"
            )

    def _check_mostly_readable(self, read: int) -> None:
        rejected = self.rejected()
        unreadable = {reason: entry for reason, entry in rejected.items() if reason in _UNREADABLE}
        if not read or sum(entry.count for entry in unreadable.values()) > read:
            worst = max(unreadable or rejected, key=lambda reason: rejected[reason].count, default=None)
            hint = "; name the fields with --price-column and --time-column, or [source.fields]" * (
                worst == "missing" and self.is_json
            )
            raise InputError(
                f"{'most of it is unreadable' if read else 'it has no prices'}"
                + (f": {self._tell(worst)}{hint}" if worst else "")
            )

    def _number(self, ticks: Ticks) -> Ints:
        """Each row's shared symbol number, or -1 if its symbol was not asked for."""
        options, names = self._options, ticks.symbols
        if names[: len(self._known)] != self._known:
            self._numbers = np.empty(0, np.int32)
        self._known = names
        self._numbers = numbers = np.append(self._numbers, np.full(len(names) - len(self._numbers), _NEW, np.int32))
        is_used = np.bincount(ticks.rows["symbol"], minlength=len(names)) > 0
        for local in np.flatnonzero(is_used & (numbers == _NEW)).tolist():
            name = self._renamed or names[local]
            if len(self.symbols) <= options.series.max_symbols:
                self.symbols[name] = None
            is_wanted = not self._chosen or name in self._chosen
            numbers[local] = self._codes.setdefault(name, len(self._codes)) if is_wanted else -1
        if len(self._codes) > options.series.max_symbols:
            raise InputError(
                f"it takes the symbols past the limit of {options.series.max_symbols:,}; "
                "raise [series] max_symbols, or pass --symbol"
            )
        return np.asarray(numbers[ticks.rows["symbol"]])

    def _select(self, ticks: Ticks) -> Records:
        """The rows that were asked for, with the shared symbol numbers."""
        options, (names, rows) = self._options, ticks
        if self.timed and (options.start, options.end) != (EARLIEST, LATEST):
            rows = rows[(options.start <= rows["time"]) & (rows["time"] <= options.end)]
        numbers = self._number(Ticks(names, rows))
        keep = numbers >= 0
        if options.series.transform != "diff" and (unusable := rows["value"] <= 0).any():
            unusable &= keep & (rows["flags"] & (IS_RETURN | IS_MID) == 0)
            _count(self.rejects, "non_positive", rows[unusable], names, self._zone)
            negatives = int(np.isin(rows["value"][unusable], _PLACEHOLDERS, invert=True).sum())
            self._check_mostly_positive(negatives, int(keep.sum()))
            self._has_negatives |= negatives > 0
            keep &= ~unusable
        rows["symbol"] = numbers
        return rows if keep.all() else rows[keep]

    def _check_mostly_positive(self, others: int, total: int) -> None:
        if others > max(10, total / 4):
            raise InputError(
                "many of its prices are zero or less; if they are returns pass --input returns, "
                "and otherwise --transform diff"
            )

    def usable(self, bad_quotes: Rejects | None = None) -> Iterator[Records]:
        """The ticks in order, with quotes settled as the engine will settle them."""
        if not self._has_quotes:
            yield from self.chunks(CHUNK, False)
            return
        needs_positive = self._options.series.transform != "diff"
        quotes, names = Quotes(needs_positive), list(self._codes)
        for rows in self.chunks(CHUNK, False):
            reasons = quotes.settle(rows)
            if needs_positive:
                reasons[(reasons == 0) & (rows["value"] <= 0) & (rows["flags"] & IS_MID != 0)] = Drop.NON_POSITIVE
            if bad_quotes is not None:
                for reason in np.unique(reasons[reasons != 0]).tolist():
                    _count(bad_quotes, Drop(reason).name.lower(), rows[reasons == reason], names, self._zone)
            yield rows[reasons == 0] if reasons.any() else rows

    @property
    def count(self) -> int:
        repeats = self.rejected().get("duplicate") if self._has_bars_twice else None
        return self.spool.count - (repeats.count if repeats else 0)

    @property
    def _zone(self) -> str:
        return self._options.series.market().zone_name

    @property
    def _place(self) -> str:
        return "line" if self.describe()["format"] in ("csv", "jsonl") else "row"

    @property
    def order(self) -> str:
        if self.spool.is_oldest_first:
            return "oldest first"
        forward, backward = self.spool.steps.forward, self.spool.steps.backward
        if self._options.keep_order or (self.is_json and backward <= max(_MOST_LATE_SHARE * forward, forward > 1)):
            return "as recorded"
        return "unsorted" if forward else "newest first"

    def chunks(self, size: int, across_symbols: bool) -> Iterator[Records]:
        if self.order == "as recorded" or (self.is_json and self.order == "oldest first" and not across_symbols):
            chunks = self.spool.as_written(size)
        else:
            chunks = self.spool.oldest_first(size, across_symbols)
        if not self._has_bars_twice:
            return chunks
        return (rows[~is_repeat] for rows, is_repeat in with_repeats(chunks) if not is_repeat.all())

    def describe(self, symbol: str | None = None) -> dict[str, Any]:
        return self._descriptions.get(symbol) or self._descriptions[None]

    def rejected(self, symbol: str | None = None) -> dict[str, Rejection]:
        return self.rejects.by_reason(None if self._renamed else symbol, self._bad_quotes)

    def _first_on(self, lines: Sequence[int]) -> str:
        return f" (first on {self._place}{'s' * (len(lines) > 1)} {' and '.join(map(str, lines))})" if lines else ""

    def _tell(self, reason: str) -> str:
        entry = self.rejected()[reason]
        why = REASONS[reason] if self.is_json else _IN_A_TABLE.get(reason, REASONS[reason])
        if reason == "non_positive" and not (self._has_negatives or self._has_quotes):
            why = "0 or -1 most often stands for no price; only if these are real, pass --transform diff"
        example = f", {entry.example!r}" if entry.example else ""
        return f"{entry.count:,} dropped as {reason} (first on {self._place} {entry.line}{example}): {why}"

    def warnings(self) -> list[str]:
        told = (reason for reason in self.rejected() if reason not in ROUTINE or reason == "duplicate")
        notes = [*map(self._tell, told), *self._notes]
        if self.order == "unsorted":
            notes.append(
                f"its rows are not in time order{self._first_on(self.spool.steps.first_disorder())}, "
                "and were sorted; --keep-order takes them as they stand"
            )
        is_written = not re.match("epoch|small|times of day", self.describe()["time_format"] or "epoch")
        if (
            is_written
            and self.spool.count > 1
            and 0 < self.spool.earliest <= self.spool.latest < 31 * DAY
            and self.spool.earliest % DAY
        ):
            notes.append("its times all lie in January 1970; were they converted from the wrong unit?")
        spellings: dict[str, str] = {}
        for symbol in self.symbols:
            if (other := spellings.setdefault(normalize("NFKC", symbol).casefold().rstrip("."), symbol)) != symbol:
                notes.append(f"{other!r} and {symbol!r} are taken for two symbols; if they are one, spell them alike")
                break
        is_guessed = self.describe().get("encoding") == CODE_PAGE and not self._options.encoding
        if is_guessed and not all(map(str.isascii, self.symbols)):
            notes.append("it is not UTF-8, and was read as Windows-1252; if its symbols look wrong, pass --encoding")
        return notes


def _count(rejects: Rejects, reason: str, rows: Records, names: list[str], zone: str) -> None:
    for code, first, count in zip(*np.unique(rows["symbol"], return_index=True, return_counts=True), strict=True):
        row = rows[first]
        value = f"{row['bid']:g} / {row['ask']:g}" if row["flags"] & IS_MID else f"{row['value']:g}"
        time = format_time(int(row["time"]))
        when = f" on {brief_time(time, zone)} {zone}".rstrip() if time else ""
        rejects.add(names[code], reason, int(count), int(row["cause"]), value + when)
