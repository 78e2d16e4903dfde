"""Waiting out a full disk, or storage that cannot be reached."""

import logging
import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from monitor.core.errors import EffmonError
from monitor.report.status import Status

T = TypeVar("T")
log = logging.getLogger(__name__)

STORAGE_ERRORS = (OSError, sqlite3.Error)
RETRY_SECONDS = 1.0


def until_stored(
    action: Callable[[], T], what: str, status: Status, stopping: threading.Event, let_go: Callable[[], None]
) -> T:
    """Nothing more is taken in or acknowledged meanwhile, so the broker keeps the ticks.

    `let_go` closes any file that someone has deleted to make room.
    """
    failed = stopped = False
    while True:
        try:
            outcome = action()
        except STORAGE_ERRORS as error:
            if not failed:
                log.error("cannot use %s (%s); no ticks are taken in until that is mended", what, error)
            failed = status.health.storage_failing = True
            if stopped:
                raise EffmonError(f"stopped while unable to use {what}: {error}") from None
            stopped = stopping.wait(RETRY_SECONDS)
            with suppress(OSError):
                let_go()
        else:
            if failed:
                status.health.storage_failing = False
                log.info("%s works again", what)
            return outcome
