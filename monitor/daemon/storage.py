"""Waiting out a full or failing disk."""

import logging
import sqlite3
import threading
from collections.abc import Callable
from typing import TypeVar

from monitor.errors import EffmonError
from monitor.outputs.board import Board

T = TypeVar("T")
log = logging.getLogger(__name__)

STORAGE_ERRORS = (OSError, sqlite3.Error)
RETRY_SECONDS = 1.0


def until_stored(action: Callable[[], T], what: str, board: Board, stopping: threading.Event) -> T:
    """Nothing more is taken in or acknowledged meanwhile, so the broker keeps the ticks."""
    failed = False
    while True:
        try:
            outcome = action()
        except STORAGE_ERRORS as error:
            if not failed:
                log.error("cannot write %s (%s); no ticks are taken in until it can be written", what, error)
            failed = board.storage_failing = True
            if stopping.wait(RETRY_SECONDS):
                raise EffmonError(f"stopped while unable to write {what}: {error}") from None
        else:
            if failed:
                board.storage_failing = False
                log.info("writing %s works again", what)
            return outcome
