"""Publishing alerts to Kafka, on a thread of their own."""

import logging
import threading

from monitor.runtime.outbox import Outbox
from monitor.sources.kafka.clients import Clients, Sender, UnreachableError

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.05
_FIRST_RETRY_SECONDS = 0.2
_LONGEST_RETRY_SECONDS = 30.0


def publish_alerts(clients: Clients, outbox: Outbox, finished: threading.Event) -> None:
    sender, pause = Sender(clients), _IDLE_SECONDS
    while not finished.wait(pause):
        topic = outbox.topic
        if topic and (alerts := outbox.pending()):
            try:
                sender.send({"topic": topic, "key": alert.symbol, "value": alert.payload} for alert in alerts)
            except UnreachableError as error:
                log.warning("cannot publish alerts to %s (%s); they are kept", topic, error)
                pause = min(max(2 * pause, _FIRST_RETRY_SECONDS), _LONGEST_RETRY_SECONDS)
            else:
                outbox.remove(alerts)
                pause = _IDLE_SECONDS
