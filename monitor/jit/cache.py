"""The files of the tuned compiler's cache, in place of numba's own.

That one trusts its files: an empty one raises at every call of its kernel, and a flipped bit could run as machine code.
It cannot be read where it cannot be written, as in an image. And it loads all of the compiler before the first entry.
Here each entry has a checksum, and a file of its own with no index, so two processes cannot mix up their entries.
"""

import fcntl
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO

from monitor.core.cache import cache_dir
from monitor.core.checksummed import DamagedError, decode_checked, encode_checked, write_atomically

log = logging.getLogger(__name__)

_LONGEST_WAIT = 10  # seconds. The other process may have been stopped


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)


def _wait_for_lock(file: IO[bytes]) -> None:
    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.02)


class CacheEntry:
    """A file in the folder `chosen`; or with none, beside `source`, or in the user's cache if that is read-only."""

    def __init__(self, source: Path, name: str, chosen: str) -> None:
        folders = [Path(chosen)] if chosen else [source.parent / "__pycache__", cache_dir() / "compiled"]
        self._paths = [folder / f"{source.stem}.{name}.nbc" for folder in folders]

    def read(self) -> bytes | None:
        for path in self._paths:
            try:
                return bytes(decode_checked(path.read_bytes()))
            except OSError:
                continue
            except DamagedError:
                _warn_once("a compiled kernel in the cache is damaged, so it is compiled again")
        return None

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Wait while another process is compiling this entry, and make any other wait for this block."""
        with ExitStack() as stack:
            for path in self._paths:
                with suppress(OSError):  # a folder with no locks costs only time, and writing reports a read-only one
                    path.parent.mkdir(parents=True, exist_ok=True)
                    claim = path.with_suffix(".lock")
                    _wait_for_lock(stack.enter_context(claim.open("wb")))
                    stack.callback(claim.unlink, missing_ok=True)
                    break
            yield

    def write(self, data: bytes) -> None:
        for path in self._paths:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(path, [encode_checked(data)])
                return
            except OSError as error:
                cause = error.strerror
        _warn_once(f"cannot cache compiled kernels ({cause}); set NUMBA_CACHE_DIR to a writable folder")
