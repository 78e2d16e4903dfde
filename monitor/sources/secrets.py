"""Keeps the configuration's secrets out of the log, the journal and the page, though a server may repeat them.

A key can be written anywhere in a WebSocket's url and messages. So every value there is taken out of every message,
unless its name shows that it names a stream, or a tick would be read otherwise without it.
"""

import base64
import html
import json
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlsplit
from urllib.request import getproxies

from monitor.config import Config
from monitor.config.daemon import Metrics
from monitor.config.source import PASSWORD, Shape, Source
from monitor.core.errors import ConfigError
from monitor.sources.feed import Message
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.streams import Streams

_LOGIN = re.compile(r"key|secret|token|pass|sign|auth|jwt|log.?[io]n|credential|private|user", re.I)
_KAFKA_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|bearer\.(config|extensions)")
_STREAM = re.compile(r"op|type|method|event|action|feed|.*(channel|symbol|product|pair|inst|stream|topic).*", re.I)
_PROXY_LOGIN = re.compile(r"([^\s/:]*):(?!//)(\S+)@")
_RANDOM = re.compile(r"[A-Za-z0-9]{20,}")
_PART = re.compile(r"[\w+-]{8,}")
_NO_SECRETS = (PASSWORD, "stream")  # Binance's path, and a key of its every message
_SHORTEST = 4  # to hide anything shorter would spoil ordinary words
_MOST_DOUBTFUL = 32  # under one name, since more are a list of streams, and each costs a search of every message
_LONGEST_READ, _LONGEST_QUOTE = 8000, 300


def _values(item: object, name: str = "") -> Iterator[tuple[str, str]]:
    """Yields each text and number in decoded JSON, with the key above it."""
    if isinstance(item, dict | list):
        for key, inner in item.items() if isinstance(item, dict) else ((name, each) for each in item):
            yield from _values(inner, key)
    elif type(item) in (str, int):
        yield name, str(item)
        if str(item).startswith(("{", "[")):  # JSON within a text
            with suppress(ValueError):
                yield from _values(json.loads(str(item)), name)


def _sent_words(source: Source) -> Iterator[str]:
    """Yields each value that a WebSocket server is sent, and that may be a secret."""
    url = urlsplit(source.url)
    path = [("", unquote(part)) for part in url.path.split("/")]
    messages = [("", path), ("", [(name, value or name) for name, value in parse_qsl(url.query, True)])]
    for text in (source.ping, *source.subscribe):
        try:
            messages.append((text, list(_values(json.loads(text)))))
        except ValueError:
            messages.append((text, [("", word) for word in re.split(r"""[\s,:;=|&"'()\[\]{}]+""", text)]))
    doubtful = Counter[str]()
    for text, values in messages:
        for name, value in values:
            is_login = bool(_LOGIN.search(name) or _RANDOM.fullmatch(value))
            if len(value) >= _SHORTEST and value not in _NO_SECRETS and (is_login or not _STREAM.fullmatch(name)):
                doubtful[name] += 1
                if is_login or _LOGIN.search(text) or doubtful[name] <= _MOST_DOUBTFUL:
                    yield value
            is_private = is_login or _LOGIN.search(value)  # as in a channel called private.KEY
            for part in _PART.findall(value.replace(PASSWORD, " ")):
                if _RANDOM.fullmatch(part) or (is_private and not _LOGIN.fullmatch(part)):
                    yield part


def _spellings(word: str) -> set[bytes]:
    escaped = json.dumps(word)[1:-1]
    forms = {word, escaped, json.dumps(escaped)[1:-1], escaped.replace("/", r"\/"), html.escape(word)}
    return {
        form.encode(errors="replace").lower() for form in forms | {quote(word, safe=""), quote(word), quote_plus(word)}
    }


class _VenueInEveryName(Streams):
    """Puts its venue in every tick's name, since a later tick may be told apart from it by that."""

    def name(self, symbol: str, origin: str, received: int, warn: Callable[[str], None]) -> str:
        return f"{origin}:{symbol}"


class Secrets(logging.Filter):
    """Hides secrets in messages and quotes. As a filter, it hides the passwords in a log's lines.

    Its sets, of spellings in lower case, are replaced and never changed, since several threads read them.
    """

    def __init__(self) -> None:
        super().__init__()
        self._passwords = self._hidden = self._public = frozenset[bytes]()
        self._source: Source | None = None

    def learn(self, config: Config) -> None:
        """Adds a configuration's secrets to those that are known."""
        logins = _PROXY_LOGIN.findall(unquote(" ".join(getproxies().values())))
        sections: list[Source | Metrics] = [*config.all_sources, config.metrics]
        for section in sections:
            with suppress(ConfigError):  # which is reported where the password is needed
                logins.append((section.username, section.password()))
        words = [value for name, value in _values(config.source.kafka_properties) if _KAFKA_SECRET.search(name)]
        for user, password in logins:
            words += [password, base64.b64encode(f"{user}:{password}".encode()).decode()] if password else []
        self._passwords = self._passwords.union(*map(_spellings, filter(None, words)))
        sent = (_spellings(word) for source in config.all_sources for word in _sent_words(source))
        self._hidden = self._hidden.union(*sent) - self._public | self._passwords

    def scrub(self, messages: Sequence[Message], source: Source) -> Sequence[Message]:
        """Takes the secrets out of messages, and never changes a tick."""
        payloads = [each.payload for each in messages] if self._hidden else []
        if not (words := list(filter(b"".join(payloads).lower().__contains__, self._hidden))):
            return messages
        scrubbed = self._scrubbed(payloads, words, source)
        return [each._replace(payload=payload) for each, payload in zip(messages, scrubbed, strict=True)]

    def _scrubbed(self, payloads: list[bytes], words: list[bytes], source: Source) -> list[bytes]:
        """Takes all the words out at once if that leaves the ticks as they are, and otherwise each one that does."""
        pattern = _pattern(frozenset(words))
        without = [pattern.sub(lambda found: b"9" * found[0].isdigit(), each) for each in payloads]  # so JSON stays so
        if without == payloads or self._ticks(without, source) == self._ticks(payloads, source):
            return without
        if len(words) > 1:
            for word in sorted(words, key=len, reverse=True):
                payloads = self._scrubbed(payloads, [word], source)
        elif words[0] not in self._passwords and not words[0].isdigit():  # digits can be in a price by chance
            self._public, self._hidden = self._public.union(words), self._hidden.difference(words)
        elif len(payloads) > 1:
            return [self._scrubbed([payload], words, source)[0] for payload in payloads]
        return payloads

    def _ticks(self, payloads: list[bytes], source: Source) -> list[tuple[list[str], bytes]]:
        if source is not self._source:
            readings: list[Shape | Source] = [*source.shapes, source]
            self._source, ignore = source, lambda _: None
            self._decoders = [
                Decoder(each.fields, each.filter, ignore, ignore, "", _VenueInEveryName()) for each in readings
            ]
        for decoder in self._decoders:
            for payload in payloads:
                decoder.add(payload, "any")
        return [(symbols, rows.tobytes()) for symbols, rows in map(Decoder.take, self._decoders)]

    def quote(self, payload: bytes) -> str:
        """Makes a server's words fit for the log."""
        text = _pattern(self._hidden).sub(b"***", payload[:_LONGEST_READ]).decode(errors="replace")
        text = " ".join("".join(char if char.isprintable() else " " for char in text).split())
        return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."

    def without_passwords(self, text: str) -> str:
        return _pattern(self._passwords).sub(b"***", text.encode(errors="replace")).decode(errors="replace")

    def filter(self, record: logging.LogRecord) -> bool:
        trace = f"\n{logging.Formatter().formatException(record.exc_info)}" if record.exc_info else ""
        if (hidden := self.without_passwords(line := record.getMessage() + trace)) != line:
            record.msg, record.args, record.exc_info = hidden, None, None
        return True


@lru_cache(256)
def _pattern(words: frozenset[bytes]) -> re.Pattern[bytes]:
    return re.compile(b"|".join(map(re.escape, sorted(words, key=len, reverse=True))) or b"(?!)", re.I)


@contextmanager
def hidden_from_the_log(config: Config) -> Iterator[None]:
    secrets, handlers = Secrets(), list(logging.getLogger("monitor").handlers)
    secrets.learn(config)
    for handler in handlers:
        handler.addFilter(secrets)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(secrets)
