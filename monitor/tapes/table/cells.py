"""Delimited text and typed frames, both as frames of cells, a block at a time."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any, Protocol

import polars as pl

from monitor.core.errors import InputError
from monitor.tapes.files.damage import naming_damage
from monitor.tapes.files.text import Lines, TapeFile
from monitor.tapes.numbers import as_text
from monitor.tapes.options import TapeOptions, choose_table
from monitor.tapes.table.layout import BLANK_LINE, SPACES, TAB_OR_SPACES, check_width, find_layout, join_spaced
from monitor.tapes.table.sample import Sample
from monitor.tapes.table.stacked import find_sections

_FRAME_CELLS = 400_000
_SAMPLE_CELLS = 2500
_LAST_LINE = 2**32 - 1


class Cells(Protocol):
    header: list[str] | None
    tickers: list[str] | None
    width: int
    separator: str  # empty unless it is delimited text

    def frames(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        """Columns "0", "1", ... as asked, with each row's "line" and whether it is "malformed"."""

    def describe(self) -> dict[str, Any]: ...


def sample_of(table: Cells) -> Sample:
    for frame in table.frames(range(table.width)):
        rows = frame.filter(~pl.col("malformed")).drop("line", "malformed").head(max(_SAMPLE_CELLS // table.width, 30))
        if len(rows):
            return _as_sample(table, rows)
    raise InputError("it has no complete rows")


def sample_at(table: Cells, lines: list[int]) -> Sample:
    """The rows of the first of these lines, in the order given."""
    lines, parts = lines[: max(8 * _SAMPLE_CELLS // table.width, 30)], []
    for frame in table.frames(range(table.width)):
        parts.append(frame.filter(pl.col("line").is_in(lines)))
        if len(frame) and frame["line"][-1] >= max(lines):
            break
    rows = pl.concat(parts, how="diagonal").sort(pl.col("line").replace_strict(lines, range(len(lines))))
    return _as_sample(table, rows.drop("line", "malformed"))


def _as_sample(table: Cells, rows: pl.DataFrame) -> Sample:
    cells = zip(*(as_text(column).to_list() for column in rows), strict=True)
    return Sample(table.header, [[(cell or "").strip() for cell in row] for row in cells], table.tickers)


class Delimited:
    def __init__(self, file: TapeFile, head: list[str], options: TapeOptions) -> None:
        self._file = file
        start, self._end = 1, _LAST_LINE
        if options.table and not file.is_picked:
            sections = find_sections(file, options.decimal)
            chosen = choose_table(options.table, [str(number + 1) for number in range(len(sections) or 1)])
            if len(sections) > 1:
                start, self._end = [1, *(section.start for section in sections[1:]), _LAST_LINE][chosen : chosen + 2]
                # A table with no header of its own has that of the first.
                described = start if sections[chosen].header else 1
                head = file.head(described)[: (self._end if described == start else sections[1].start) - described]
                head = [""] * (described - 1) + head
        self._layout = layout = find_layout(head, options)
        self.first_line = layout.first_line if start <= layout.first_line else sections[chosen].remarks[-1].line + 1
        self.header, self.tickers, self.width = layout.header, layout.tickers, layout.width
        self.separator = layout.separator
        self._not_marks = bytes(set(range(256)) - set(f'{self.separator}\n"#'.encode()))

    def describe(self) -> dict[str, Any]:
        if self._file.sheet is not None:
            return {"format": "spreadsheet", "sheet": self._file.sheet, "first_data_line": self.first_line}
        return {
            "format": "csv",
            "encoding": self._file.encoding,
            "separator": self.separator,
            "first_data_line": self.first_line,
        }

    def frames(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        columns = list(dict.fromkeys(columns))
        for block in self._file.blocks():
            if block.first_line >= self._end:
                return
            frame = self._regular(block, columns)
            yield self._irregular(block, columns) if frame is None else frame

    def _regular(self, block: Lines, columns: list[int]) -> pl.DataFrame | None:
        """A short cut through polars' own parser, for a block whose lines all have the same marks in the same order."""
        if self.separator not in ",;|\t" or block.first_line < self.first_line or self._end != _LAST_LINE:
            return None
        data, separator = f"\n{block.text}\n".encode(), self.separator.encode()
        marks = data.translate(None, self._not_marks)[1:]
        pattern = marks[: marks.index(b"\n") + 1]
        cells, lines = pattern[:-1].split(separator), len(marks) // len(pattern)
        if marks != pattern * lines or len(cells) != self.width or not set(cells) <= {b"", b'""'}:
            return None
        if quoted := lines * cells.count(b'""'):  # each pair must be round a whole cell
            opening = data.count(separator + b'"') + data.count(b'\n"')
            if not quoted == opening == data.count(b'"' + separator) + data.count(b'"\n'):
                return None
        wanted = sorted({0, *columns})
        frame = pl.read_csv(data[1:], has_header=False, separator=self.separator, columns=wanted, infer_schema=False)
        frame.columns = list(map(str, wanted))
        if len(frame) != lines or _may_begin_blank_lines(frame["0"]):  # only the long way leaves those out
            return None
        frame = frame.select(list(map(str, columns))).with_row_index("line", block.first_line)
        return frame.with_columns(malformed=False)

    def _irregular(self, block: Lines, columns: list[int]) -> pl.DataFrame:
        text, separator = block.text, self.separator
        if separator == SPACES:
            text, separator = join_spaced(text), "\t"
        frame = Lines(block.first_line, text).lines()
        if separator == "\t" and "  " in text:
            line, tabbed = pl.col("text"), pl.col("text").str.strip_chars(" ").str.replace_all(TAB_OR_SPACES, "\t")
            tabs, mended = (each.str.count_matches("\t") for each in (line, tabbed))
            is_mended = (tabs < self._layout.fewest_fields - 1) & (mended == self.width - 1)
            frame = frame.with_columns(text=pl.when(is_mended).then(tabbed).otherwise(line))
        frame = frame.filter(
            pl.col("line").is_between(self.first_line, self._end - 1), ~pl.col("text").str.contains(BLANK_LINE)
        )
        if '"' in text:
            frame = _split_quoted(frame["line"].to_list(), frame["text"].to_list(), separator, self.width)
        else:
            frame = frame.select("line", cells=pl.col("text").str.split(separator))
        cells = pl.col("cells")
        malformed = cells.list.len() < self._layout.fewest_fields
        if (frame["cells"].list.len() > self.width).any():
            malformed |= cells.list.slice(self.width).list.join("").str.strip_chars() != ""
        picked = [cells.list.get(column, null_on_oob=True).alias(str(column)) for column in columns]
        return frame.select("line", malformed.alias("malformed"), *picked)


def _may_begin_blank_lines(cells: pl.Series) -> bool:
    """Any such line starts with a blank or a mark. The range of the first characters is far quicker than a search."""
    lowest, highest = str(cells.min())[:1], str(cells.max())[:1]
    if cells.has_nulls() or lowest < "#":
        return True
    return any(cells.str.starts_with(mark).any() for mark in ",;|" if lowest <= mark <= highest)


def _split_quoted(numbers: list[int], lines: list[str], separator: str, width: int) -> pl.DataFrame:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    starts, rows, read = [], [], 0
    try:
        for row in reader:
            # A cell may span lines, but not swallow what look like whole rows.
            if reader.line_num > read + 1 and sum(cell.count(separator) for cell in row) >= max(width - 1, 1) * (
                reader.line_num - read - 1
            ):
                raise csv.Error
            starts.append(numbers[read])
            rows.append("\0".join(row))
            read = reader.line_num
    except csv.Error:
        raise InputError(f"line {numbers[read]} opens a quote that is never closed") from None
    frame = pl.DataFrame({"line": starts, "text": rows}, {"line": pl.UInt32, "text": pl.String})
    return frame.select("line", cells=pl.col("text").str.split("\0"))


class Typed:
    """A Parquet or Arrow file, a frame in memory, or the rows of a JSON document."""

    tickers: list[str] | None = None
    separator = ""

    def __init__(self, source: pl.LazyFrame, header: list[str] | None, kind: str, file: TapeFile | None) -> None:
        self._source, self._kind, self._file = source, kind, file
        self._names = source.collect_schema().names()
        self.header = header and ["" if name.startswith("__index_level_") else name for name in header]
        self.width = len(self._names)
        check_width(self.width)
        if not self.width:
            raise InputError("it is empty")

    def describe(self) -> dict[str, Any]:
        return {"format": self._kind}

    def _collect(self, query: pl.LazyFrame) -> pl.DataFrame:
        with naming_damage(self._kind) if self._file else nullcontext():
            return query.collect()

    def frames(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        columns = list(dict.fromkeys(columns))
        picked = self._source.select(pl.nth(columns))
        total, step = self._collect(self._source.select(pl.len())).item(), max(_FRAME_CELLS // len(columns), 100)
        for first in range(0, total, step):
            if self._file:
                self._file.position = self._file.size * first // total
            frame = self._collect(picked.slice(first, step))
            if not len(frame):
                raise InputError("it has fewer rows than it says")
            frame.columns = list(map(str, columns))
            yield frame.with_row_index("line", first + 1).with_columns(malformed=False)


def open_typed(file: TapeFile) -> Typed:
    whole = file.whole()
    with naming_damage(file.format):
        if file.format == "arrow stream":
            source = pl.read_ipc_stream(whole).lazy()
        else:
            source = (pl.scan_parquet if file.format == "parquet" else pl.scan_ipc)(whole, glob=False)
        return Typed(source, source.collect_schema().names(), file.format, file)
