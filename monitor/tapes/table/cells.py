"""Gives delimited text and typed frames alike as frames of cells, a block at a time."""

import csv
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import islice, pairwise
from typing import Any

import polars as pl

from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.files.text import Lines, TapeFile, count_of, numbered_lines
from monitor.tapes.numbers import are_missing, as_text
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.layout import BLANK_LINE, SPACES, check_width, find_layout, join_spaced
from monitor.tapes.table.sample import Sample
from monitor.tapes.table.stacked import LAST_LINE, pick_section
from monitor.ticks import LONGEST_SYMBOL

_FRAME_CELLS = 600_000
_SAMPLE_CELLS = 2500
_TEXTS = (pl.String, pl.Categorical, pl.Enum, pl.Binary)
_LONGEST_CELL = 1000  # in bytes. A typed file can hold one huge text once, and have every row refer to it


class Cells(ABC):
    """Gives the cells of a table, whatever its format."""

    header: list[str] | None
    width: int
    tickers: list[str] | None = None  # a second header row that names each column's symbol
    separator = ""  # empty unless it is delimited text

    @abstractmethod
    def describe(self) -> dict[str, Any]: ...

    @abstractmethod
    def _frames(self, columns: list[int], numbers: Collection[int], skipped: int) -> Iterator[pl.DataFrame]: ...

    @cached_property
    def _first(self) -> list[pl.DataFrame]:
        return list(islice(self._frames(list(range(self.width)), (), 0), 1))

    def frames(self, columns: Sequence[int], numbers: Collection[int] = ()) -> Iterator[pl.DataFrame]:
        """Gives columns "0", "1", ... as asked, with each row's "line" and whether it is "malformed".

        The first frame, by which the table is judged, is parsed only once. In the others, `numbers` may be parsed too.
        """
        yield from self._first
        yield from self._frames(list(dict.fromkeys(columns)), numbers, 1)

    def sample(self) -> Sample:
        """Takes the first rows, and more from further down if a price, time or symbol is empty in all of those."""
        if (rows := next(filter(len, map(well_formed, self.frames(range(self.width)))), None)) is None:
            raise InputError("it has no complete rows")
        # Many rows are for finding a mixture, which takes a third column to label it.
        height = 200 if self.width < 3 else max(_SAMPLE_CELLS // self.width, 30 if self.width < 100 else 10)
        sample = self._as_sample(rows.head(height))
        vital = (*names.PRICE_LIKE, *names.WEAK_PRICE, *names.BID, *names.ASK, *names.TIME, *names.SYMBOL)
        empty = [i for i in sample.columns if not sample.cells[i] and sample.names[i] in (*vital, *names.RETURN)][:8]
        late: dict[int, list[int]] = {}
        for frame in self.frames(empty) if empty else ():
            for column in empty:
                late[column] = late.get(column) or frame["line"].filter(~are_missing(frame[str(column)]))[:30].to_list()
            if all(late.values()):
                break
        if lines := sorted({line for own in late.values() for line in own}):
            return Sample(self.header, sample.rows + self.sample_at(lines).rows, self.tickers)
        return sample

    def sample_at(self, lines: list[int]) -> Sample:
        """Takes the rows of the first of these lines, in the order given."""
        lines, parts = lines[: max(8 * _SAMPLE_CELLS // self.width, 240)], []
        for frame in self.frames(range(self.width)):
            parts.append(frame.filter(pl.col("line").is_in(lines)))
            if len(frame) and frame["line"][-1] >= max(lines):
                break
        rows = pl.concat(parts, how="diagonal")
        return self._as_sample(rows.sort(pl.col("line").replace_strict(lines, range(len(lines)))))

    def _as_sample(self, rows: pl.DataFrame) -> Sample:
        rows, plain = rows.drop("line", "malformed"), (pl.Float64, pl.String, pl.Int64)
        if others := [
            as_text(rows[name]) for name, kind in zip(rows.columns, rows.dtypes, strict=True) if type(kind) not in plain
        ]:
            rows = rows.with_columns(others)
        cells = [["" if cell is None else str(cell).strip() for cell in row] for row in rows.rows()]
        return Sample(self.header, cells, self.tickers)


def well_formed(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.filter(~pl.col("malformed")) if frame["malformed"].any() else frame


class Delimited(Cells):
    def __init__(self, file: TapeFile, options: TapeOptions) -> None:
        self._file, head = file, file.head
        first_row, self._end = 1, LAST_LINE
        if options.table and not file.is_picked:
            head, first_row, self._end = pick_section(file, options.table, options.decimal)
        self.separator, self.header, self.tickers, first, self.width, self._fewest = find_layout(head, options)
        self.first_line = max(first, first_row)

    def describe(self) -> dict[str, Any]:
        if self._file.sheet is not None:
            return {"format": "spreadsheet", "sheet": self._file.sheet, "first_data_line": self.first_line}
        encoding = self._file.encoding or "utf-8"
        return {"format": "csv", "encoding": encoding, "separator": self.separator, "first_data_line": self.first_line}

    def _frames(self, columns: list[int], numbers: Collection[int], skipped: int) -> Iterator[pl.DataFrame]:
        for block in islice(self._file.blocks(), skipped, None):
            if block.first_line >= self._end:
                return
            if (above := self.first_line - block.first_line) > 0:
                block = Lines(self.first_line, b"".join(block.data.split(b"\n", above)[above:]))
            frame = self._regular(block, columns, numbers)
            yield self._irregular(block, columns) if frame is None else frame

    def _regular(self, block: Lines, columns: list[int], numbers: Collection[int]) -> pl.DataFrame | None:
        """Takes a short cut through polars' own parser, if every line is a row with all its cells."""
        data, lines, last = block.data, block.height, self.width - 1
        if self.separator not in ",;|\t" or self._end != LAST_LINE or (b"#" in data and b"# " in data):
            return None
        quote = '"' if b'"' in data else None
        if not data or count_of(self.separator, data) != lines * last or (quote and not self._are_alike(block)):
            return None
        schema = {str(i): pl.Float64 if i in numbers else pl.String for i in range(self.width)}
        try:
            how: Any = {"separator": self.separator, "quote_char": quote, "columns": sorted({0, *columns, last})}
            frame = pl.read_csv(data, has_header=False, schema=schema, **how)
        except pl.exceptions.PolarsError:  # a number that is written another way, or a row of the wrong length
            return self._regular(block, columns, ()) if numbers else None
        # If every row reaches the last column, then by the count of separators none goes beyond it.
        if len(frame) != lines or (frame[str(last)].has_nulls() and not (quote or self._are_alike(block))):
            return None
        may_be_blank = all(frame[str(i)].has_nulls() for i in numbers)
        if may_be_blank and as_text(frame["0"]).fill_null("").str.contains(r"^([\s,;|]|$)").any():
            return None
        return frame.with_row_index("line", block.first_line).with_columns(malformed=False)

    def _are_alike(self, block: Lines) -> bool:
        """Whether all lines have the same separators and quotes in the same order, with quotes only round cells."""
        data, separator = block.data, self.separator.encode()
        marks = data.translate(None, bytes(set(range(256)) - set(separator + b'\n"')))
        pattern = marks[: marks.index(b"\n") + 1]
        cells = pattern[:-1].split(separator)
        if marks != pattern * block.height or not set(cells) <= {b"", b'""'}:
            return False
        if not (quoted := block.height * cells.count(b'""')):
            return True
        opening = data.count(separator + b'"') + data.count(b'\n"') + data.startswith(b'"')
        return quoted == opening == data.count(b'"' + separator) + data.count(b'"\n')

    def _irregular(self, block: Lines, columns: list[int]) -> pl.DataFrame:
        text, separator = block.text, self.separator
        if separator == SPACES:
            text, separator = join_spaced(text), "\t"
        frame = numbered_lines(text, block.first_line)
        if separator == "\t" and "  " in text:  # an editor may have turned some of the tabs into spaces
            tabbed = pl.col("text").str.strip_chars(" ").str.replace_all(r" *\t *|  +", "\t")
            before, after = (each.str.count_matches("\t") + 1 for each in (pl.col("text"), tabbed))
            frame = frame.with_columns(text=pl.when(before < after, after == self.width).then(tabbed).otherwise("text"))
        frame = frame.filter(pl.col("line") < self._end, ~pl.col("text").str.contains(BLANK_LINE))
        if '"' in text:
            frame = _split_quoted(frame["line"].to_list(), frame["text"].to_list(), separator, self.width)
            separator = "\r"
        frame, cells = frame.select("line", cells=pl.col("text").str.split(separator)), pl.col("cells")
        malformed = cells.list.len() < self._fewest
        if (frame["cells"].list.len() > self.width).any():
            malformed |= cells.list.slice(self.width).list.join("").str.strip_chars() != ""
        picked = [cells.list.get(column, null_on_oob=True).alias(str(column)) for column in columns]
        return frame.select("line", malformed.alias("malformed"), *picked)


def _split_quoted(numbers: list[int], lines: list[str], separator: str, width: int) -> pl.DataFrame:
    """Gives each row's line, and its cells joined by a carriage return, which no decoded line holds."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    starts, rows, read = [], [], 0
    try:
        for row in reader:
            # A cell may span lines, but not swallow what look like whole rows.
            swallowed = reader.line_num - read - 1
            if swallowed and sum(cell.count(separator) for cell in row) >= max(width - 1, 1) * swallowed:
                raise csv.Error
            starts.append(numbers[read])
            rows.append("\r".join(row))
            read = reader.line_num
    except csv.Error:
        raise InputError(f"line {numbers[read]} opens a quote that is never closed, or has a huge cell") from None
    return pl.DataFrame({"line": starts, "text": rows}, {"line": pl.UInt32, "text": pl.String})


class Typed(Cells):
    """Gives the cells of a Parquet or Arrow file, of a frame in memory, or of a JSON document's rows."""

    def __init__(
        self, source: pl.LazyFrame | pl.DataFrame, header: list[str] | None, kind: str, file: TapeFile | None = None
    ) -> None:
        self._source, self._kind, self._file = source, kind, file
        self.header = header and ["" if name.startswith("__index_level_") else name for name in header]
        self.width = len(source.collect_schema())
        check_width(self.width)
        if not self.width:
            raise InputError("it is empty")
        self._rows = len(source) if isinstance(source, pl.DataFrame) else source.select(pl.len()).collect().item()

    def describe(self) -> dict[str, Any]:
        return {"format": self._kind}

    def _frames(self, columns: list[int], numbers: Collection[int], skipped: int) -> Iterator[pl.DataFrame]:
        source, head = self._source, max(8 * _SAMPLE_CELLS // self.width, 2000 if self.width < 50 else 30)
        picked = source[:, columns] if isinstance(source, pl.DataFrame) else source.select(pl.nth(columns))
        # Each frame costs some time for each column, so those of a wide table have more cells.
        starts = [
            0,
            *range(head, self._rows, _FRAME_CELLS // min(len(columns), max(len(columns) // 8, 100))),
            self._rows,
        ]
        for first, last in islice(pairwise(starts), skipped, None):
            if self._file:
                self._file.position = self._file.size * first // max(self._rows, 1)
            frame = picked.slice(first, last - first)
            if len(frame := frame if isinstance(frame, pl.DataFrame) else frame.collect()) < last - first:
                raise InputError("it has fewer rows than it says")
            frame.columns = list(map(str, columns))
            texts = (frame.to_series(i) for i, kind in enumerate(frame.dtypes) if isinstance(kind, _TEXTS))
            frame = frame.with_columns(*map(_shortened, texts), malformed=False)
            yield frame.with_row_index("line", first + 1)


def _shortened(cells: pl.Series) -> pl.Series:
    """Replaces each huge text, without copying it, by one that is just too long for a symbol."""
    if cells.dtype == pl.Binary:
        is_long = cells.bin.size() > _LONGEST_CELL
    else:
        is_long = (cells.str if cells.dtype == pl.String else cells.cat).len_bytes() > _LONGEST_CELL
    if not is_long.any():
        return cells
    short = as_text(pl.select(pl.when(~is_long).then(cells)).to_series())
    return short.scatter(is_long.arg_true(), "?" * (LONGEST_SYMBOL + 1)).alias(cells.name)


def open_typed(file: TapeFile) -> Typed:
    if file.format == "arrow stream":
        source = pl.read_ipc_stream(file.whole()).lazy()
    else:
        source = (pl.scan_parquet if file.format == "parquet" else pl.scan_ipc)(file.whole(), glob=False)
    return Typed(source, source.collect_schema().names(), file.format, file)
