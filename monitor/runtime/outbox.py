"""Alerts on their way to a broker. The engine's thread adds them, and another sends them, so no tick waits for one."""

import logging
import threading
from collections.abc import Iterable

import msgspec

from monitor.core.events import Alert
from monitor.report.health import Health
from monitor.store.journal import MOST_UNSENT, Unsent

log = logging.getLogger(__name__)


def as_unsent(alerts: Iterable[Alert]) -> list[Unsent]:
    return [Unsent(alert.id, alert.symbol, msgspec.json.encode(alert)) for alert in alerts]


class Outbox:
    def __init__(self, health: Health) -> None:
        self._health = health
        self._lock = threading.Lock()
        self._unsent: dict[str, Unsent] = {}
        self._topic = ""

    @property
    def topic(self) -> str:
        """Where alerts go now, whatever it was when they were raised. With none, they stay here."""
        return self._topic

    @topic.setter
    def topic(self, topic: str) -> None:
        self._topic = topic
        self.add([])

    def __contains__(self, alert_id: str) -> bool:
        return alert_id in self._unsent

    def add(self, alerts: Iterable[Unsent]) -> None:
        with self._lock:
            self._unsent |= {alert.id: alert for alert in alerts}
            if (excess := len(self._unsent) - MOST_UNSENT) > 0:
                log.error("over %d alerts wait to be published, so the oldest will not be", MOST_UNSENT)
                self._unsent = dict(list(self._unsent.items())[excess:])
            self._count()

    def pending(self) -> list[Unsent]:
        with self._lock:
            return list(self._unsent.values()) if self._topic else []

    def remove(self, alerts: Iterable[Unsent]) -> None:
        with self._lock:
            for alert in alerts:
                self._unsent.pop(alert.id, None)
            self._count()

    def put_last(self, symbol: str) -> None:
        """A broker may refuse one symbol's topic only."""
        with self._lock:
            self._unsent = dict(sorted(self._unsent.items(), key=lambda item: item[1].symbol == symbol))

    def _count(self) -> None:
        self._health.alerts_unsent = len(self._unsent) if self._topic else 0
