"""The disk cache of seeded simulations.

There are no locks: two processes that miss at once compute the same bytes, and the write is atomic.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec

from monitor.core.checksummed import DamagedError, decode_checked, encode_checked, write_atomically

# Raise this whenever a statistic, the random stream or an entry's layout changes.
VERSION = 1

T = TypeVar("T")
log = logging.getLogger(__name__)


def cache_dir() -> Path:
    if chosen := os.environ.get("EFFMON_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "effmon"


def cached(name: str, key: str, kind: type[T], build: Callable[[], T]) -> T:
    """Read the entry for `key`, or build and store it if it is missing or damaged."""
    digest = hashlib.sha256(key.encode()).hexdigest()[:20]
    path = cache_dir() / f"v{VERSION}" / f"{name}-{digest}.bin"
    try:
        stored_key, entry = decode_checked(path.read_bytes())
        if stored_key == key:
            return msgspec.convert(entry, kind)
    except (DamagedError, msgspec.MsgspecError):
        log.warning("the cache entry %s is damaged; rebuilding it", path)
    except OSError:
        pass
    built = build()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, [encode_checked((key, built))])
    except OSError as error:
        log.warning("cannot write to the cache (%s); set EFFMON_CACHE_DIR to a writable folder", error)
    return built
