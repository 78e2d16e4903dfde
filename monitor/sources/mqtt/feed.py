"""An MQTT broker as a feed: a persistent session, in which a message is acknowledged only once it is journalled.

It speaks to the socket itself. paho makes several system calls for each message, and cannot be told to stop reading.
"""

import asyncio
import logging
import time
from functools import partial
from pathlib import Path
from typing import NoReturn

from monitor.config.source import Source
from monitor.sources.feed import (
    FIRST_OF_CONNECTION,
    READ_EVERY_SECONDS,
    RETAINED,
    Backoff,
    DisconnectedError,
    Gap,
    Message,
    Receiver,
    RefusedError,
    tls_context,
)
from monitor.sources.mqtt import packets
from monitor.sources.mqtt.session import BrokerSession

log = logging.getLogger(__name__)

ANSWER_SECONDS = 10.0
KEEPALIVE_SECONDS = 30
_READ_BYTES = 1 << 18
_HURRY_SECONDS = 0.5
_LOGIN_REFUSALS = {2: "Client identifier not valid", 4: "Bad user name or password", 5: "Not authorized"}


def failure(cause: object, source: Source) -> DisconnectedError:
    """Words a failure to connect, as a RefusedError if it is the login or a certificate."""
    if login := next((each for each in _LOGIN_REFUSALS.values() if each in str(cause)), None):
        return RefusedError(
            f"the broker at {source.address} refused the login ({login}); check the username and password"
        )
    if "CERTIFICATE" in str(cause):
        return RefusedError(f"TLS to {source.address} failed: {cause}; check ca_file, cert_file and the host name")
    return DisconnectedError(str(cause) or "it did not answer; it may want TLS (mqtts://) or a client certificate")


class MqttFeed:
    def __init__(self, source: Source, folder: Path, *, has_run: bool) -> None:
        """`has_run` says that an earlier run took in messages."""
        self.name, self.backoff = source.describe("the broker"), Backoff()
        self.source, self.session, self._has_run = source, BrokerSession(source, folder), has_run

    async def read(self, receiver: Receiver) -> None:
        source = self.source
        try:
            opening = asyncio.open_connection(*source.address[1:], ssl=tls_context(source), limit=_READ_BYTES)
            reader, self._writer = await asyncio.wait_for(opening, ANSWER_SECONDS)
            pinging = asyncio.create_task(self._ping())
            try:
                # The embedded broker queues nothing for an absent client, so a pause must not end the connection.
                keepalive, password = KEEPALIVE_SECONDS * (not source.embedded), source.password()
                _send(self._writer, packets.connect(self.session.client_id, source.username, password, keepalive))
                await self._listen(reader, receiver)
            finally:
                pinging.cancel()
                _send(self._writer, packets.DISCONNECT)
                self._writer.transport.abort()
        except OSError as error:
            raise failure(error, source) from None

    async def _ping(self) -> NoReturn:
        while True:
            await asyncio.sleep(KEEPALIVE_SECONDS / 3)
            _send(self._writer, packets.PINGREQ)

    async def _listen(self, reader: asyncio.StreamReader, receiver: Receiver) -> NoReturn:
        stream, patience, most_at_once, hurry_until = packets.PacketReader(), ANSWER_SECONDS, 0, 0.0
        transport: asyncio.Transport = self._writer.transport  # type: ignore[assignment]
        while True:
            async with asyncio.timeout(patience):
                if not (data := await reader.read(4 * _READ_BYTES)):
                    raise ConnectionError("it closed the connection")
            if receiver.is_paused:
                transport.pause_reading()
                await receiver.until_resumed()
            messages, others = stream.feed(data)
            for packet in others:
                if self._answer(packet, receiver):
                    patience = 1.5 * KEEPALIVE_SECONDS
            if messages:
                if not most_at_once:
                    messages[0] = messages[0]._replace(flags=messages[0].flags | FIRST_OF_CONNECTION)
                self._deliver(messages, receiver)
                # The socket is left alone for a moment, so that the next read finds a batch, unless that would slow
                # the feed. A broker lets only so many messages be unacknowledged, and MQTT 3.1.1 does not say how
                # many. A read that finds exactly as many as the fullest one so far has probably met that limit.
                if len(messages) == most_at_once:
                    hurry_until = time.monotonic() + _HURRY_SECONDS
                most_at_once = max(most_at_once, len(messages))
                if time.monotonic() >= hurry_until and len(data) < _READ_BYTES // 8:
                    transport.pause_reading()
                    await asyncio.sleep(READ_EVERY_SECONDS)
            transport.resume_reading()

    def _answer(self, packet: bytes, receiver: Receiver) -> bool:
        """Acts on a packet that is no message, and gives whether it completes the subscription."""
        kind, topics = packet[0] & 0xF0, self.source.subscriptions
        if kind == packets.CONNACK:
            if code := packet[-1]:
                raise failure(_LOGIN_REFUSALS.get(code, f"it refused the connection with code {code}"), self.source)
            self._note_session(receiver, is_present=bool(packet[-2] & 1))
            _send(
                self._writer, packets.subscribe(topics, [topic for topic in self.session.topics if topic not in topics])
            )
        elif kind == packets.PUBREL:
            _send(self._writer, packets.completion(packet))
        elif kind == packets.SUBACK:
            granted = packet[-len(topics) :]
            if refused := [topic for topic, code in zip(topics, granted, strict=False) if code > 2]:
                raise RefusedError(f"the broker refused the subscription to {refused[0]!r}; check its access rules")
            if 0 in granted:
                log.warning("the broker granted only QoS 0, so ticks can be lost")
            self.session.record(at_most_once=self.session.at_most_once)
            log.info("subscribed to %s at %s", ", ".join(topics), self.source.address)
            receiver.set_subscribed(True)
        return kind == packets.SUBACK

    def _note_session(self, receiver: Receiver, *, is_present: bool) -> None:
        session = self.session
        if not is_present and (session.exists or self._has_run):
            # Format 1 kept no record of the session, so its state may simply have moved to another broker.
            cause = f"{self.name} no longer has the session {session.client_id}, so it queued nothing for it"
            receiver.report(Gap("session_lost", cause, interrupts=session.exists))
        elif session.at_most_once:
            receiver.report(Gap("outage", f"{self.name} need not keep QoS 0 messages while effmon is away"))
        if session.exists:
            session.record(at_most_once=False)

    def _deliver(self, messages: list[Message], receiver: Receiver) -> None:
        if not self.session.at_most_once and not all(each.packet_id or each.flags & RETAINED for each in messages):
            log.warning("messages are arriving at QoS 0, which nothing can recover; publish them at QoS 1")
            self.session.record(at_most_once=True)
        replies = packets.acknowledgements(messages)
        receiver.deliver(messages, partial(_send, self._writer, replies) if replies else None)


def _send(writer: asyncio.StreamWriter, data: bytes) -> None:
    if not writer.is_closing():  # otherwise the broker sends the unacknowledged messages again
        writer.write(data)
