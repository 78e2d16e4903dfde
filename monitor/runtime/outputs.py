"""Where events go: the events file, the log, and an outbox from which a broker gets the alerts."""

import asyncio
import logging
import sqlite3
import threading
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from itertools import islice
from typing import TypeVar

import msgspec

from monitor.config import Config
from monitor.core.errors import EffmonError
from monitor.core.events import Alert, Event
from monitor.report.health import Health
from monitor.sources.feed import Backoff, Publication
from monitor.sources.mqtt.topics import topic_for
from monitor.store.events_file import EventsFile
from monitor.store.journal import MOST_UNSENT
from monitor.store.records import Unsent

T = TypeVar("T")
log = logging.getLogger(__name__)

STORAGE_ERRORS = (OSError, sqlite3.Error)
RETRY_SECONDS = 1.0
_IDLE_SECONDS = 0.05


class Outputs:
    def __init__(self, config: Config, health: Health, stopping: threading.Event) -> None:
        self.events, self.outbox = EventsFile(config.output), Outbox(health)
        self._health, self._stopping = health, stopping
        self.configure(config)

    def configure(self, config: Config) -> None:
        self.events.configure(config.output)
        self.outbox.topic, self._fsync = config.output.topic, config.state.fsync
        self.outbox.add([])

    def rotate(self) -> bool:
        """Starts a new events file if it is due, and gives whether the file has changed."""
        return self.until_stored(self.events.rotate_if_due, "the events file")

    def write(self, events: list[Event]) -> list[Unsent]:
        """Writes the events, and gives the alerts that are for the outbox."""
        self.events.add(events)
        self.until_stored(lambda: self.events.flush(durably=self._fsync), "the events file")
        alerts = [event for event in events if type(event) is Alert]
        for each in alerts:
            log.warning(
                "alert: %s %s %s at return %d. %s", each.symbol, each.family, each.state, each.index, each.message
            )
        return [Unsent(alert.id, alert.symbol, msgspec.json.encode(alert)) for alert in alerts if self.outbox.topic]

    def until_stored(self, action: Callable[[], T], what: str) -> T:
        """Waits out a full disk. Nothing is taken in or acknowledged meanwhile, so the broker keeps the ticks."""
        failing, stopped = self._health.failing, False
        while True:
            try:
                outcome = action()
                break
            except STORAGE_ERRORS as error:
                if what not in failing:
                    log.error("cannot use %s (%s); no ticks are taken in until that is mended", what, error)
                failing.add(what)
                if stopped:
                    raise EffmonError(f"stopped while unable to use {what}: {error}") from None
                stopped = self._stopping.wait(RETRY_SECONDS)
                self.let_go()
        if what in failing:
            failing.remove(what)
            log.info("%s works again", what)
        return outcome

    def let_go(self) -> None:
        """Closes the events file if someone has deleted it to make room."""
        with suppress(OSError):
            self.events.follow()


class Outbox:
    """Alerts on their way to a broker. The worker adds them and the event loop sends them, so no tick waits."""

    def __init__(self, health: Health) -> None:
        self.topic = ""  # where alerts go now, whatever it was when they were raised. With none, they stay here
        self.unsent: dict[str, Unsent] = {}
        self._health, self._lock = health, threading.Lock()

    def add(self, alerts: Iterable[Unsent]) -> None:
        with self._lock:
            self.unsent |= {alert.id: alert for alert in alerts}
            if (excess := len(self.unsent) - MOST_UNSENT) > 0:
                log.error("over %d alerts wait to be published, so the oldest will not be", MOST_UNSENT)
                self.unsent = dict(list(self.unsent.items())[excess:])
            self._health.alerts_unsent = len(self.unsent) if self.topic else 0

    async def publish(self, send: Callable[[list[Publication]], Awaitable[None]], at_once: int) -> None:
        backoff = Backoff(longest=30.0)
        while True:
            with self._lock:
                topic, alerts = self.topic, list(islice(self.unsent.values(), at_once))
            if not (topic and alerts):
                await asyncio.sleep(_IDLE_SECONDS)
                continue
            messages = [Publication(topic_for(topic, each.symbol), each.symbol, each.payload) for each in alerts]
            try:
                await send(messages)
            except EffmonError as error:
                log.warning("cannot publish alerts to %s (%s); they are kept", messages[0].topic, error)
                with self._lock:  # a broker may refuse one symbol's topic only, so the others go first
                    self.unsent = dict(sorted(self.unsent.items(), key=lambda item: item[1].symbol == alerts[0].symbol))
                await backoff.wait()
            else:
                with self._lock:
                    for alert in alerts:
                        self.unsent.pop(alert.id, None)
                    self._health.alerts_unsent = len(self.unsent) if self.topic else 0
                backoff.reset()
