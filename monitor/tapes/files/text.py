"""From a file to blocks of text lines: unpacked, decoded, and within the limits on size."""

import codecs
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple

import polars as pl

from monitor.core.encodings import CODE_PAGE, detect_encoding
from monitor.core.errors import ConfigError, InputError
from monitor.tapes import names
from monitor.tapes.files.unpacking import RATIO_ALLOWANCE, UNPACKING_ERRORS, check_unpacked_size, format_of, unpacked

LONGEST_LINE = 1 << 20
_BLOCK = 1 << 22
_HEAD = 1 << 18

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|pq|feather|arrows?|ipc|xls[xm]?|gz|bz2|xz|zstd?|zip))+$", re.I
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_OTHER_CODE_PAGES = ("cp932", "gb18030", "cp950", "cp949", "cp1251")


class Lines(NamedTuple):
    first_line: int
    text: str  # whole lines, without the last one's ending

    def lines(self) -> pl.DataFrame:
        """Each "line" with its "text"."""
        lines: pl.Series = pl.Series([self.text]).str.split("\n")[0]
        return lines.to_frame("text").with_row_index("line", self.first_line)


class ZipMember(NamedTuple):
    archive: zipfile.ZipFile  # kept open, since to open it is to read its whole index
    name: str


class TapeFile:
    """One file, or one member of a zip archive. It can be read any number of times."""

    def __init__(self, name: str, path: Path, encoding: str | None, member: ZipMember | None = None) -> None:
        self.name = name
        self.path = path
        self._member = member
        self._encoding_given = bool(encoding)
        self.stem = (
            _SUFFIXES.sub("", PurePath(member.name if member else name).name).encode(errors="replace").decode()
            or "tape"
        )
        self.sheet: str | None = None  # of the workbook that it was copied from
        self.is_picked = False  # whether --table is about which sheet it is, and not about what is on it
        self.size = path.stat().st_size
        self.position = 0  # how far into the packed file the latest reading has come
        with self._open() as (packed, stream):
            start, self.is_packed = stream.read(_HEAD), stream is not packed
        self.format = format_of(start)
        self.encoding = encoding or detect_encoding(start)
        if self.encoding == CODE_PAGE and not encoding and self.format == "text":
            self.encoding = max((CODE_PAGE, *_OTHER_CODE_PAGES), key=lambda page: _known_names(start, page))
        try:
            b"".decode(self.encoding), " ".encode(self.encoding)
        except (LookupError, ValueError):
            raise ConfigError(f"--encoding: {encoding!r} is not a known text encoding") from None

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        try:
            with ExitStack() as stack:
                if self._member:
                    source: Any = stack.enter_context(self._member.archive.open(self._member.name))
                    packed: Any = self._member.archive.fp
                else:
                    packed = source = stack.enter_context(self.path.open("rb"))
                yield packed, stack.enter_context(unpacked(source))
        except InputError:
            raise
        except UNPACKING_ERRORS as error:
            raise InputError(f"cannot unpack it: {error}") from None

    def blocks(self) -> Iterator[Lines]:
        line, rest = 1, ""
        for text, is_last in self._texts():
            text = rest + text
            if is_last:
                text = text.rstrip("\x1a\0\r\n") + "\n"
            held = "\r" if text.endswith("\r") else ""  # its \n may start the next piece
            if "\r" in text:
                text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")
            if "\0" in text:
                raise InputError(
                    "it is not a text file, or any other kind that is known; if it is text, name its --encoding"
                )
            _check_line_lengths(text, line)
            end = _last_row_end(text, is_last)
            rest = text[end + 1 :] + held
            if end >= 0:
                yield Lines(line, text[:end].replace("\ufeff", ""))
                line += text.count("\n", 0, end + 1)

    def _texts(self) -> Iterator[tuple[str, bool]]:
        # Without a mark or a flag, what is valid UTF-8 is UTF-8, and any other byte is of the usual code page.
        unmarked = not self._encoding_given and self.encoding in ("utf-8", CODE_PAGE)
        decoder = codecs.getincrementaldecoder("utf-8" if unmarked else self.encoding)(
            "surrogateescape" if unmarked else "strict"
        )
        size = 0
        with self._open() as (packed, stream):
            data = stream.read(_HEAD)
            while data:
                size += len(data)
                self.position = packed.tell()
                if stream is not packed:
                    check_unpacked_size(size, self.size)
                following = stream.read(_BLOCK)
                try:
                    text = decoder.decode(data, not following)
                except UnicodeError:
                    raise InputError(f"it is not valid {self.encoding}; name its --encoding") from None
                if unmarked and not text.isascii():
                    text, strays = _STRAY_BYTES.subn(_from_code_page, text)
                    self.encoding = CODE_PAGE if strays else self.encoding
                yield text, not following
                data = following

    def head(self, first_line: int = 1) -> list[str]:
        """The first few thousand lines from that one on."""
        lines: list[str] = []
        for block in self.blocks():
            skipped = max(first_line - block.first_line, 0)
            lines += block.text.split("\n", skipped + 2000)[skipped : skipped + 2000]
            if len(lines) >= 300:
                break
        return lines

    def text(self, most: int) -> str:
        """All of it, whatever the length of its lines; or its start, if that is more than `most` characters."""
        pieces, length = [], 0
        for piece, _ in self._texts():
            pieces.append(piece)
            if (length := length + len(piece)) > most:
                break
        return "".join(pieces).lstrip("\ufeff").rstrip("\x1a\0")

    def whole(self) -> Path | io.BytesIO:
        """For the formats that are not read from start to end."""
        if not self.is_packed:
            return self.path
        with self._open() as (_, stream):
            data = stream.read(RATIO_ALLOWANCE + 1)
        if len(data) > RATIO_ALLOWANCE:
            raise InputError(f"a packed {self.format} file can be at most 64 MiB; unpack it first")
        return io.BytesIO(data)


def _known_names(start: bytes, encoding: str) -> int:
    """A code page shows itself by turning the header into the names of columns."""
    cells = re.split(r"[,;|\t\r\n]| +", start[:4096].decode(encoding, "replace"))
    return sum(not name.isascii() and name in names.KNOWN for name in map(names.usual, cells))


def _from_code_page(strays: re.Match[str]) -> str:
    return strays[0].encode(errors="surrogateescape").decode(CODE_PAGE, "replace")


def _check_line_lengths(text: str, first_line: int) -> None:
    start = 0
    while len(text) - start > LONGEST_LINE:
        end = text.rfind("\n", start, start + LONGEST_LINE + 1)
        if end < 0:
            line = first_line + text.count("\n", 0, start)
            raise InputError(f"line {line} is longer than the limit of {LONGEST_LINE:,} characters")
        start = end + 1


def _last_row_end(text: str, is_last: bool) -> int:
    """The last line ending that is not inside quotes, if there is one nearby."""
    last = end = text.rfind("\n")
    quotes = 0 if is_last or '"' not in text else text.count('"', 0, max(end, 0))
    for _ in range(20):
        if quotes % 2 == 0 or end < 0:
            break
        earlier = text.rfind("\n", 0, end)
        quotes, end = quotes - text.count('"', earlier + 1, end), earlier
    return end if quotes % 2 == 0 and end >= 0 else last
