"""The state directory: its lock, and files set aside."""

import fcntl
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.core.errors import ConfigError

log = logging.getLogger(__name__)


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Locks the directory. The kernel drops the lock when the process ends, however it ends."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        handle = os.open(directory / "lock", os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise ConfigError(f"cannot use the state directory {directory}: {error.strerror}") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ConfigError(f"the state directory {directory} is in use (locked) by another effmon") from None
        for scratch in directory.glob(".*.tmp"):  # left by a kill in the middle of a write
            scratch.unlink()
        yield
    finally:
        os.close(handle)


def set_aside(path: Path, why: object) -> None:
    aside = path.with_name(f"{path.name}.damaged-{time.time_ns()}")
    path.rename(aside)
    log.error("%s is damaged (%s); it has been set aside as %s", path, why, aside.name)
