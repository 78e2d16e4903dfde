"""Delimited text and Parquet, both as frames of text cells, a block at a time."""

import csv
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import polars as pl

from monitor.errors import InputError
from monitor.tapes.files import Block, TapeFile
from monitor.tapes.layout import MOST_COLUMNS, SPACES, find_layout, join_spaced

_PARQUET_CELLS = 400_000
_SAMPLE_CELLS = 50_000


class Table(Protocol):
    header: list[str] | None
    tickers: list[str] | None
    width: int
    separator: str

    def frames(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        """Columns "0", "1", ... as asked, with each row's "line" and whether it is "malformed"."""

    def describe(self) -> dict[str, Any]: ...


def sample_rows(table: Table) -> list[list[str]]:
    """The first rows, whole."""
    for frame in table.frames(range(table.width)):
        rows = (
            frame.filter(~pl.col("malformed"))
            .drop("line", "malformed")
            .head(max(_SAMPLE_CELLS // table.width // 20, 30))
        )
        if len(rows):
            return [[(cell or "").strip() for cell in row] for row in rows.rows()]
    raise InputError("it has no complete rows")


class Delimited:
    def __init__(self, file: TapeFile, head: list[str], decimal: str | None) -> None:
        self._file = file
        self._layout = layout = find_layout(head, decimal)
        self.header, self.tickers, self.width, self.separator = (
            layout.header,
            layout.tickers,
            layout.width,
            layout.separator,
        )

    def describe(self) -> dict[str, Any]:
        return {
            "format": "csv",
            "encoding": self._file.encoding,
            "separator": self.separator,
            "first_data_line": self._layout.first_line,
        }

    def frames(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        cells, count = pl.col("cells"), pl.col("cells").list.len()
        for block in self._file.blocks():
            frame = self._rows(block)
            malformed = count < self._layout.fewest_fields
            if (frame["cells"].list.len() > self.width).any():
                malformed |= cells.list.slice(self.width).list.join("").str.strip_chars() != ""
            picked = [cells.list.get(column, null_on_oob=True).alias(str(column)) for column in dict.fromkeys(columns)]
            yield frame.select("line", malformed.alias("malformed"), *picked)

    def _rows(self, block: Block) -> pl.DataFrame:
        text, separator = block.text, self.separator
        if separator == SPACES:
            text, separator = join_spaced(text), "\t"
        lines: pl.Series = pl.Series([text]).str.split("\n")[0]
        frame = lines.to_frame("text").with_row_index("line", block.first_line)
        # Blank lines, rows of empty cells and comments are not rows.
        frame = frame.filter(
            pl.col("line") >= self._layout.first_line, ~pl.col("text").str.contains(r'^[\s,;|"]*$|^# ')
        )
        if '"' not in text:
            return frame.select("line", cells=pl.col("text").str.split(separator))
        return _split_quoted(frame["line"].to_list(), frame["text"].to_list(), separator, self.width)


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


class Parquet:
    tickers: list[str] | None = None
    separator = ""

    def __init__(self, file: TapeFile) -> None:
        self._file = file
        self._scan = pl.scan_parquet(file.parquet_source(), glob=False)
        self._schema = self._scan.collect_schema()
        self.header: list[str] | None = ["" if name.startswith("__index_level_") else name for name in self._schema]
        self.width = len(self._schema)
        if self.width > MOST_COLUMNS + 1:
            raise InputError(f"it has more than the limit of {MOST_COLUMNS:,} columns")

    def describe(self) -> dict[str, Any]:
        return {"format": "parquet"}

    def _as_text(self, column: int) -> pl.Expr:
        kind = self._schema.dtypes()[column]
        if kind.is_nested() or kind in (pl.Binary, pl.Duration, pl.Object):
            return pl.lit(None, pl.String)
        if kind == pl.Time:
            return pl.nth(column).dt.to_string("%H:%M:%S%.f")
        return pl.nth(column).cast(pl.String)  # floats and times print without loss

    def frames(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        picked = [self._as_text(column).alias(str(column)) for column in dict.fromkeys(columns)]
        total, step = self._scan.select(pl.len()).collect().item(), max(_PARQUET_CELLS // len(picked), 100)
        for first in range(0, total, step):
            self._file.position = self._file.size * first // total
            frame = self._scan.slice(first, step).select(picked).collect()
            yield frame.with_row_index("line", first + 1).with_columns(malformed=False)
