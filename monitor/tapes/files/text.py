"""Reads a file as blocks of text lines: unpacked, decoded, and within the limits on size."""

import codecs
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePath
from typing import IO, Any

import numpy as np
import polars as pl

from monitor.core.encodings import detect_encoding
from monitor.core.errors import ConfigError, InputError
from monitor.tapes.files.unpacking import RATIO_ALLOWANCE, check_unpacked_size, format_of, unpacked, unpacking

LONGEST_LINE = 1 << 20
_BLOCK = 1 << 22
_HEAD = 1 << 18

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|pq|feather|arrows?|ipc|xls[xm]?|gz|bz2|xz|zstd?|zip))+$", re.I
)

Member = tuple[zipfile.ZipFile, str]  # the archive is kept open, since to open it is to read its whole index


@dataclass
class Lines:
    first_line: int
    data: bytes  # whole lines in UTF-8, each with its ending

    @cached_property
    def height(self) -> int:
        return count_of("\n", self.data)

    @property
    def text(self) -> str:
        return self.data.decode().removesuffix("\n")


def count_of(mark: str, data: bytes) -> int:
    """Counts an ASCII character, three times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(mark)))


def numbered_lines(text: str, first_line: int) -> pl.DataFrame:
    """Gives a frame of each "line" number with its "text"."""
    lines: pl.Series = pl.Series([text]).str.split("\n")[0]
    return lines.to_frame("text").with_row_index("line", first_line)


class TapeFile:
    """Reads one file, or one member of a zip archive, any number of times."""

    def __init__(self, name: str, path: Path, encoding: str | None, member: Member | None = None) -> None:
        self.name, self.path, self._member = name, path, member
        own = PurePath(member[1] if member else name).name
        self.stem = _SUFFIXES.sub("", own).encode(errors="replace").decode() or "tape"
        self.sheet: str | None = None  # of the workbook that it was copied from
        self.is_picked = False  # whether --table is about which sheet it is, and not about what is on it
        self.size = path.stat().st_size
        self.position = 0  # how far into the packed file the latest reading has come
        with self._open() as (packed, stream):
            self._start, self.is_packed = stream.read(_HEAD) + stream.readline(_HEAD), stream is not packed
        self.format = format_of(self._start)
        self.encoding, self._errors = encoding, "strict" if encoding else "replace"
        try:
            " ".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ConfigError(f"--encoding: {encoding!r} is not a known text encoding") from None

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        with unpacking(), ExitStack() as stack:
            member = self._member
            source: Any = stack.enter_context(member[0].open(member[1]) if member else self.path.open("rb"))
            packed: Any = member[0].fp if member else source
            yield packed, stack.enter_context(unpacked(source))

    def _pieces(self) -> Iterator[tuple[bytes, bool]]:
        """Gives pieces of the unpacked file, and whether each is surely the last."""
        yield self._start, len(self._start) < _HEAD
        if (size := len(self._start)) >= _HEAD:
            with self._open() as (packed, stream):
                stream.read(size)
                while data := stream.read(_BLOCK) + stream.readline(_HEAD):
                    size, self.position = size + len(data), packed.tell()
                    if self.is_packed:
                        check_unpacked_size(size, self.size)
                    yield data, len(data) < _BLOCK

    def _in_utf8(self) -> Iterator[bytes]:
        decoder = None
        for data, is_last in self._pieces():
            is_ascii = data.isascii() and b"\0" not in data[:4]
            self.encoding = self.encoding or (None if is_ascii else detect_encoding(data))
            if self.encoding and not (is_ascii and self.encoding == "utf-8"):
                decoder = decoder or codecs.getincrementaldecoder(self.encoding)(self._errors)
                try:
                    data = decoder.decode(data).replace("\ufeff", "").encode()
                except UnicodeError:
                    raise InputError(f"it is not valid {self.encoding}; name its --encoding") from None
            data = data.rstrip(b"\x1a\0\r\n") + b"\n" if is_last else data
            yield re.sub(b"\0+", b"\0", data) if b"\0" in data else data  # a crash can leave megabytes of them

    def blocks(self) -> Iterator[Lines]:
        line, rest = 1, b""
        for piece in self._in_utf8():
            data = rest + piece
            if b"\r" in data:  # the last may yet be followed by a line feed
                data = data.replace(b"\r\n", b"\n")
                data = data[:-1].replace(b"\r", b"\n") + data[-1:]
            _check_line_lengths(data, line)
            end = _last_row_end(data) + 1
            rest = data[end:]
            if end:
                yield (block := Lines(line, data[:end]))
                line += block.height
        if rest := rest.rstrip(b"\x1a\0\r\n"):
            yield Lines(line, rest + b"\n")

    @cached_property
    def head(self) -> list[str]:
        lines = self.lines_from(1)
        start = "\n".join(lines[:50])[:4096]
        if len(re.findall("[\0-\x08\x0e-\x19]", start)) > max(len(start) / 20, 2) or re.search("[\1-\10]", start[:16]):
            raise InputError("it is not a text file, or any other kind that is known; save it as CSV or Parquet")
        return lines

    def lines_from(self, first_line: int) -> list[str]:
        """Gives up to a few thousand lines from that one on."""
        lines: list[str] = []
        for block in self.blocks():
            skipped = max(first_line - block.first_line, 0)
            lines += block.text.split("\n", skipped + 2000)[skipped : skipped + 2000]
            if len(lines) >= 300:
                break
        return lines

    def text(self, most: int) -> str:
        """Gives all the text, however long its lines; or its start, if that is more than `most` characters."""
        text = ""
        for piece in self._in_utf8():
            if len(text := text + piece.decode()) > most:
                break
        return text

    def whole(self) -> Path | io.BytesIO:
        """Gives the unpacked file, for the formats that are not read from start to end."""
        if not self.is_packed:
            return self.path
        with self._open() as (_, stream):
            data = stream.read(RATIO_ALLOWANCE + 1)
        if len(data) > RATIO_ALLOWANCE:
            raise InputError(f"a packed {self.format} file can be at most 64 MiB; unpack it first")
        return io.BytesIO(data)


def _check_line_lengths(data: bytes, first_line: int) -> None:
    start = 0
    while len(data) - start > LONGEST_LINE:
        if (end := data.rfind(b"\n", start, start + LONGEST_LINE + 1)) < 0:
            end = start + len(line := data[start:].partition(b"\n")[0])
            if len(line.decode()) > LONGEST_LINE:
                number = first_line + data.count(b"\n", 0, start)
                raise InputError(f"line {number} is longer than the limit of {LONGEST_LINE:,} characters")
        start = end + 1


def _last_row_end(data: bytes) -> int:
    """Finds the last line ending that is not inside quotes, if there is one nearby."""
    last = end = data.rfind(b"\n")
    for _ in range(20 if b'"' in data and data[:1] != b"{" else 0):  # JSON has none such
        if end < 0 or count_of('"', data[:end]) % 2 == 0:
            return last if end < 0 else end
        end = data.rfind(b"\n", 0, end)
    return last
