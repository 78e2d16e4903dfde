"""The cache of compiled kernels, in place of numba's own.

That one trusts its files: an empty one raises at every call of its kernel, and a flipped bit could run as machine code.
It cannot be read where it cannot be written, as in an image. And it loads all of the compiler before the first entry.
Here each entry has a checksum, and a file of its own with no index, so two processes cannot mix up their entries.
"""

import fcntl
import hashlib
import logging
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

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


class KernelCache(NullCache):  # type: ignore[misc]
    """Entries are beside the kernel's file, or in the user's cache if that is read-only, or in NUMBA_CACHE_DIR."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source, chosen = Path(function.__code__.co_filename), numba.config.CACHE_DIR
        self._folders = [Path(chosen)] if chosen else [source.parent / "__pycache__", cache_dir() / "compiled"]
        self._name = f"{source.stem}.{function.__name__}"
        self._identity = function.__module__, function.__qualname__, numba.__version__, sys.implementation.cache_tag

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        key = repr((self._identity, signature, context.codegen().magic_tuple()))
        return [
            folder / f"{self._name}.{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc" for folder in self._folders
        ]

    def load(self, signature: Any, context: Any) -> CompileResult | None:
        for path in self._paths(signature, context):
            try:
                return CompileResult._rebuild(context, *pickle.loads(decode_checked(path.read_bytes())))
            except OSError:
                continue
            except DamagedError:
                _warn_once("a compiled kernel in the cache is damaged, so it is compiled again")
        return None

    @contextmanager
    def claimed(self, signature: Any, context: Any) -> Iterator[None]:
        """Waits while another process is compiling the same entry, and makes any other wait for this block."""
        with ExitStack() as stack:
            for path in self._paths(signature, context):
                with suppress(OSError):  # a folder with no locks costs only time, and saving reports a read-only one
                    path.parent.mkdir(parents=True, exist_ok=True)
                    claim = path.with_suffix(".lock")
                    _wait_for_lock(stack.enter_context(claim.open("wb")))
                    stack.callback(claim.unlink, missing_ok=True)
                    break
            yield

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses in this process
            return
        # The last item has the globals of the functions that it calls. None uses them, and they take long to import.
        entry = encode_checked(dumps((*result._reduce()[:-1], ())))
        for path in self._paths(signature, result.target_context):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(path, [entry])
                return
            except OSError as error:
                cause = error.strerror
        _warn_once(f"cannot cache compiled kernels ({cause}); set NUMBA_CACHE_DIR to a writable folder")
