"""A WebSocket server as a feed. It keeps nothing for us, so every absence is a gap."""

import asyncio
import logging
import math
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import aiohttp

from monitor.config.source import PASSWORD, Source
from monitor.core.checksummed import write_atomically
from monitor.sources.feed import OVERSIZED, Backoff, DisconnectedError, Gap, Message, Receiver, RefusedError
from monitor.sources.messages.decoder import LARGEST_MESSAGE
from monitor.sources.websocket.dialects import Keepalives, inflated, is_refusal
from monitor.sources.websocket.handshake import LONGEST_WAIT, Handshake
from monitor.sources.websocket.silence import Silence

log = logging.getLogger(__name__)

KEEPALIVE_SECONDS = 20.0  # aiohttp gives up on a ping after half as long again
SEND_EVERY_SECONDS = 0.35  # Binance takes five messages a second, and counts pings and pongs among them
ANSWER_SECONDS = 1.0  # for a refusal to come, before a subscription is taken to be accepted
_LATE_ANSWER_SECONDS = 10.0
_MOST_QUOTES = 10  # on one connection
_FIRST_WORDS = 3  # a greeting or two, and the answer to a subscription
_LARGE_BYTES = 10_000
_CUT = (aiohttp.ClientError, OSError)


class WebSocketFeed:
    def __init__(self, source: Source, folder: Path, *, has_run: bool) -> None:
        """`has_run` says that an earlier run took in messages."""
        self.name = source.describe("the WebSocket server")
        # Whatever a server does, this makes under half of the 150 attempts in 10 minutes that Kraken allows.
        self.backoff = Backoff(longest=30.0, first=0.5, sound=60.0)
        self._source, self._has_run = source, has_run
        self._silence: Silence | None = None  # from the first connection on
        self._was_mute = False
        # A server's Retry-After outlives a restart, in a file that holds the time at which it ends.
        self._ban_file, self._banned_until = folder / f"retry-after-{zlib.crc32(str(source.address).encode()):08x}", 0.0
        with suppress(OSError, ValueError):
            if (left := min(float(self._ban_file.read_text()) - time.time(), LONGEST_WAIT)) > 0:
                log.warning(
                    "%s asked to be left alone for %.0f s more; to try now, delete %s", self.name, left, self._ban_file
                )
                self._banned_until = time.time() + left

    async def read(self, receiver: Receiver) -> None:
        if self._has_run:
            self._has_run = False
            receiver.report(Gap("restart", f"{self.name} kept nothing while effmon was stopped"))
        await asyncio.sleep(min(self._banned_until - time.time(), LONGEST_WAIT))
        password = self._source.password() or ""
        handshake = Handshake(self._source, password, receiver.secrets.quote)
        async with handshake.session:
            try:
                socket = await handshake.connect(KEEPALIVE_SECONDS)
            except RefusedError as error:  # by a server that has let us in before, it may be a ban that will end
                raise (DisconnectedError(str(error)) if self._silence else error) from None
            finally:
                self._banned_until = handshake.wait and time.time() + handshake.wait + SEND_EVERY_SECONDS
                if handshake.wait:
                    with suppress(OSError):  # the journal reports a full disk
                        write_atomically(self._ban_file, [repr(self._banned_until).encode()], durable=True)
            self._silence = self._silence or Silence(receiver.config)
            conversation = _Conversation(self.name, socket, receiver, self._silence, password)
            try:
                await conversation.run(doubted=self._was_mute)
            except DisconnectedError:
                self._was_mute = not self._silence.has_ticked and (self._was_mute or conversation.fell_silent)
                receiver.report(Gap("outage", f"{self.name} keeps nothing while effmon reconnects"))
                raise


class _Conversation:
    """One connection, from its subscriptions to its end."""

    def __init__(
        self, name: str, socket: aiohttp.ClientWebSocketResponse, receiver: Receiver, silence: Silence, password: str
    ) -> None:
        self._name, self._socket, self._receiver, self._silence = name, socket, receiver, silence
        self._password, self._quoted = password, receiver.secrets.quote
        self._source = receiver.config.source
        self._keepalives = Keepalives(self._source.echo)
        self._now = asyncio.get_running_loop().time
        self._send_at, self._answers_until = -math.inf, math.inf
        self._gathered: list[Message] = []
        self._refusals: set[str] = set()
        self._first_words: list[bytes] = []
        self._last_words = b""
        self._is_subscribed = False
        self.fell_silent = False

    async def run(self, doubted: bool) -> NoReturn:
        """Talks until the end. If the connection before was `doubted`, only a tick shows that this is subscribed."""
        self._silence.restart(self._now())
        tasks = [asyncio.create_task(each) for each in (self._listen(), self._subscribe_and_watch(doubted))]
        if self._source.ping:
            tasks.append(asyncio.create_task(self._ping()))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        cause = done.pop().result()
        with suppress(*_CUT):  # a server counts a connection against us until it has been closed
            await asyncio.wait_for(self._socket.close(), ANSWER_SECONDS)
        raise DisconnectedError(f"{cause}{self._said()}")

    def _said(self) -> str:
        if self._first_words and not self._silence.has_ticked:
            words = dict.fromkeys(map(self._quoted, (*self._first_words, self._last_words)))
            return f"; it said {' and '.join(words)}"
        if not self._last_words or self._silence.symbols_in(self._last_words):
            return ""
        return f"; its last message was {self._quoted(self._last_words)}"

    async def _listen(self) -> str:
        """Delivers messages until the connection ends, and gives the cause."""
        socket, reason = self._socket, ""
        with suppress(*_CUT):  # as in answering a ping on a connection that has just been cut
            while (frame := await socket.receive()).type in (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY):
                payload = frame.data.encode() if frame.type is aiohttp.WSMsgType.TEXT else inflated(bytes(frame.data))
                if (answer := self._keepalives.answer(payload)) is None or self._silence.symbols_in(payload):
                    self._examine(payload)
                    await self._deliver(payload)
                elif answer:
                    with suppress(*_CUT):  # there may be ticks still to read
                        await socket.send_str(answer.decode(errors="replace"))
            if frame.type is aiohttp.WSMsgType.CLOSE and frame.extra:
                reason = f": {self._quoted(frame.extra.encode(errors='replace'))}"
        if isinstance(socket.exception(), TimeoutError):
            return "it did not answer a ping"
        return f"close code {int(socket.close_code or aiohttp.WSCloseCode.ABNORMAL_CLOSURE)}{reason}"

    async def _deliver(self, payload: bytes) -> None:
        if self._receiver.is_paused:
            await self._receiver.until_resumed()
            self._silence.resting_until = max(self._silence.resting_until, self._now())  # the silence was ours
        is_oversized = len(payload) > LARGEST_MESSAGE
        self._gathered.append(Message("", b"" if is_oversized else payload, 0, OVERSIZED * is_oversized))
        if len(payload) > _LARGE_BYTES:
            self._hand_over()
        elif len(self._gathered) == 1:  # the frames of one read go together
            asyncio.get_running_loop().call_soon(self._hand_over)

    def _hand_over(self) -> None:
        if messages := self._gathered:
            self._gathered = []
            self._receiver.deliver(messages)

    def _examine(self, payload: bytes) -> None:
        silence, now, self._last_words = self._silence, self._now(), payload
        silence.follow(self._receiver.config)
        if len(self._first_words) < _FIRST_WORDS:
            self._first_words.append(payload)
        is_doubtful = now < self._answers_until or b"rror" in payload  # to search every message would be slow
        if (now >= silence.resting_until or not silence.has_ticked) and silence.hear(payload, now):
            self._set_subscribed(True)
        elif is_doubtful and is_refusal(payload) and not silence.symbols_in(payload):
            self._refused(self._quoted(payload))

    def _refused(self, words: str) -> None:
        if words not in self._refusals and len(self._refusals) < _MOST_QUOTES:
            self._refusals.add(words)
            log.warning("%s has refused something: %s", self._name, words)
        self._set_subscribed(self._silence.has_ticked)

    def _set_subscribed(self, is_subscribed: bool) -> None:
        if is_subscribed and not self._is_subscribed:
            log.info("subscribed at %s", self._source.address)
        if is_subscribed != self._is_subscribed:
            self._receiver.set_subscribed(is_subscribed)
        self._is_subscribed = is_subscribed

    async def _send(self, text: str) -> None:
        due = self._send_at = max(self._send_at + SEND_EVERY_SECONDS, self._now())
        await asyncio.sleep(due - self._now())
        with suppress(*_CUT):  # the listener meets it too, after whatever came before
            await self._socket.send_str(text.replace(PASSWORD, self._password))

    async def _ping(self) -> NoReturn:
        """Sends `ping`, for exchanges that ignore the protocol's own."""
        while True:
            await asyncio.sleep(KEEPALIVE_SECONDS)
            await self._send(self._source.ping)

    async def _subscribe_and_watch(self, doubted: bool) -> str:
        """Subscribes, and returns only if the ticks stop, with that as the cause."""
        silence = self._silence
        for text in self._source.subscribe:
            await self._send(text)
        self._answers_until = self._now() + _LATE_ANSWER_SECONDS
        silence.resting_until = max(silence.resting_until, self._now())
        await asyncio.sleep(ANSWER_SECONDS)
        has_told = False
        while True:
            now = self._now()
            silence.follow(self._receiver.config)
            if not (silence.has_ticked or self._refusals):
                is_open = silence.is_market_open()
                self._set_subscribed(not (doubted and is_open))
                if is_open and now >= self._answers_until and not has_told:
                    has_told = True
                    log.warning("no tick has come from %s yet%s", self._name, self._said())
            if not self._receiver.is_paused and (seconds := silence.overdue(now)):
                self.fell_silent = True
                return f"no tick came in {seconds:,.0f} s of open market"
            await asyncio.sleep(min(silence.rest, _LATE_ANSWER_SECONDS))
