"""Tells a file's format from its first bytes, and unpacks it within limits."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from monitor.core.errors import InputError

# The zstandard package ends a stream in silence where a file has been cut short.
if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

LARGEST_UNPACKED = 64 << 30
HIGHEST_RATIO = 200  # tapes pack to about a tenth; this applies beyond the allowance below
RATIO_ALLOWANCE = 64 << 20

_FORMATS = {
    "parquet": rb"PAR1",
    "feather": rb"ARROW1",
    "arrow stream": rb"\xff\xff\xff\xff",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_OTHER_FORMATS = {
    # fastexcel reads xls too, but never returns from some that are damaged.
    "an xls spreadsheet, or one with a password": rb"\xd0\xcf\x11\xe0",
    "an HTML or XML page": rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table\b))",
    "a tar archive": rb".{257}ustar[\0 ]",
}


_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}


@contextmanager
def unpacking() -> Iterator[None]:
    """Turns the unpackers' errors into an InputError. zipfile raises the last two at a password or a bad index."""
    packers = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile, zstd.ZstdError)
    try:
        yield
    except InputError:
        raise
    except (*packers, RuntimeError, ValueError) as error:
        raise InputError(f"cannot unpack it: {error}") from None


def unpacked(stream: io.BufferedReader) -> IO[bytes]:
    """Wraps the stream in an unpacker, if it is packed."""
    start = stream.peek(8)
    return next((packer(stream) for mark, packer in _PACKERS.items() if re.match(mark, start)), stream)


def format_of(start: bytes) -> str:
    for name, mark in _OTHER_FORMATS.items():
        if re.match(mark, start, re.S):
            remedy = "unpack it" if name.endswith("archive") else "save it as CSV or Parquet"
            raise InputError(f"it is {name}; {remedy} first")
    return next((name for name, mark in _FORMATS.items() if re.match(mark, start)), "text")


def check_unpacked_size(size: int, packed_size: int) -> None:
    if size > min(LARGEST_UNPACKED, max(RATIO_ALLOWANCE, HIGHEST_RATIO * packed_size)):
        raise InputError(f"it unpacks past the limit of 64 GiB or {HIGHEST_RATIO} times its size; unpack it first")
