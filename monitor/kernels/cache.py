"""The cache of compiled kernels, in place of numba's own.

That one trusts its files: an empty one raises at every call of its kernel, and a flipped bit could run as machine code.
It cannot be read where it cannot be written, as in an image. And it loads all of the compiler before the first entry.
Here each entry has a checksum, and a file of its own with no index, so two processes cannot mix up their entries.
"""

import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from monitor.disk.cache import cache_dir
from monitor.disk.checksummed import DamagedError, decode_checked, encode_checked, write_atomically

log = logging.getLogger(__name__)


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)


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
