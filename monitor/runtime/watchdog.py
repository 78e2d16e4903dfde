"""The watchdog. It knows no causes: only whether ticks are waiting, and whether any have been processed."""

import logging
import time
from typing import Protocol

from monitor.report.health import Health

log = logging.getLogger(__name__)


class Watched(Protocol):
    @property
    def processed(self) -> int:
        """Any number that changes as ticks get through."""

    @property
    def waiting(self) -> bool: ...


class Watchdog:
    def __init__(self, watched: Watched, health: Health) -> None:
        self._watched, self._health = watched, health
        self._processed, self._since = watched.processed, time.monotonic()

    def check(self, patience: float) -> None:
        """`patience` is in seconds, or 0 for no limit."""
        now, processed = time.monotonic(), self._watched.processed
        if processed != self._processed or not self._watched.waiting or not patience:
            self._processed, self._since = processed, now
            if self._health.stuck:
                log.info("ticks are being processed again")
            self._health.stuck = None
        elif now - self._since >= patience and not self._health.stuck:
            self._health.stuck = f"stuck: ticks are waiting, and none has been processed for {patience:g} s"
            log.error("%s", self._health.stuck)
