"""Keeps the configuration's secrets out of the log, the journal and the page, though a server may repeat them.

A key can be written anywhere in a WebSocket's url and messages. So every value there is hidden, unless its name or a
tick shows that it only names a stream.
"""

import base64
import html
import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlsplit
from urllib.request import getproxies

from monitor.config import Config
from monitor.config.daemon import Metrics
from monitor.config.source import PASSWORD, Source
from monitor.core.errors import ConfigError
from monitor.sources.feed import Message
from monitor.sources.messages.decoder import Decoder

_LOGIN = re.compile(r"key|secret|token|pass|sign|auth|jwt|log.?[io]n|credential|private|user", re.I)
_KAFKA_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|bearer\.(config|extensions)")
_STREAM = re.compile(r"op|type|method|event|action|feed|.*(channel|symbol|product|pair|inst|stream|topic).*", re.I)
_PROXY_LOGIN = re.compile(r"([^\s/:]*):(?!//)(\S+)@")
_RANDOM = re.compile(r"[A-Za-z0-9]{20,}")
_PART = re.compile(r"[\w+-]{8,}")
_SHORTEST = 4  # to hide anything shorter would spoil ordinary words
_MOST_DOUBTFUL = 32  # a login comes before the list of streams, and each word costs a search of every message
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


def _sent_words(source: Source) -> Iterator[tuple[str, bool]]:
    """Yields each value that a WebSocket server is sent, and whether it is part of a login."""
    url = urlsplit(source.url)
    path = [("", unquote(part)) for part in url.path.split("/")]
    messages = [("", path), ("", [(name, value or name) for name, value in parse_qsl(url.query, True)])]
    for text in (source.ping, *source.subscribe):
        try:
            messages.append((text, list(_values(json.loads(text)))))
        except ValueError:
            messages.append((text, [("", word) for word in re.split(r"""[\s,:;=|&"'()\[\]{}]+""", text)]))
    for text, values in messages:
        for name, value in values:
            is_login = bool(_LOGIN.search(name) or _RANDOM.fullmatch(value))
            if len(value) >= _SHORTEST and value != PASSWORD and (is_login or not _STREAM.fullmatch(name)):
                yield value, is_login or bool(_LOGIN.search(text))
            is_private = is_login or _LOGIN.search(value)  # as in a channel called private.KEY
            for part in _PART.findall(value.replace(PASSWORD, " ")):
                if _RANDOM.fullmatch(part) or (is_private and not _LOGIN.fullmatch(part)):
                    yield part, True


def _spellings(word: str) -> set[bytes]:
    escaped = json.dumps(word)[1:-1]
    forms = {word, escaped, json.dumps(escaped)[1:-1], escaped.replace("/", r"\/"), html.escape(word)}
    return {
        form.encode(errors="replace").lower() for form in forms | {quote(word, safe=""), quote(word), quote_plus(word)}
    }


class Secrets(logging.Filter):
    """The spellings to hide, in lower case. As a filter, it hides the passwords in a log's lines."""

    def __init__(self) -> None:
        super().__init__()
        self._passwords, self._logins, self._hidden, self._public = (set[bytes]() for _ in range(4))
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
        for source in config.all_sources:
            sent = list(_sent_words(source))
            self._logins.update(*(_spellings(word) for word, is_login in sent if is_login))
            self._hidden.update(*islice((_spellings(word) for word, is_login in sent if not is_login), _MOST_DOUBTFUL))
        self._hidden = (self._hidden | self._logins) - self._public | self._passwords

    def scrub(self, messages: list[Message], source: Source) -> list[Message]:
        """Takes the secrets out of messages, and never changes a tick."""
        text = b"".join([each.payload for each in messages]).lower() if self._hidden else b""
        if not any(map(text.__contains__, self._hidden)):
            return messages
        return [each._replace(payload=self._scrubbed(each.payload, source)) for each in messages]

    def _scrubbed(self, payload: bytes, source: Source) -> bytes:
        words = sorted(filter(payload.lower().__contains__, self._hidden), key=len, reverse=True)
        ticks = words and self._ticks(payload, source)
        for word in words:
            without, is_login = _replaced(payload, {word}, b""), word in self._logins or word in self._passwords
            if (is_login or not ticks) and self._ticks(without, source) == ticks:
                payload = without
            elif word not in self._passwords:
                self._public.add(word)
                self._hidden.remove(word)
        return payload

    def _ticks(self, payload: bytes, source: Source) -> list[tuple[list[str], bytes]]:
        if source is not self._source:
            self._source, readings = source, (*source.shapes, source)
            self._decoders = [Decoder(each.fields, each.filter, lambda _: None, lambda _: None) for each in readings]  # type: ignore[attr-defined]
        for decoder in self._decoders:
            decoder.add(payload, "any")
        return [(symbols, rows.tobytes()) for symbols, rows in map(Decoder.take, self._decoders) if symbols]

    def quote(self, payload: bytes) -> str:
        """Makes a server's words fit for the log."""
        text = _replaced(payload[:_LONGEST_READ], self._hidden, b"***").decode(errors="replace")
        text = " ".join("".join(char if char.isprintable() else " " for char in text).split())
        return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."

    def without_passwords(self, text: str) -> str:
        return _replaced(text.encode(errors="replace"), self._passwords, b"***").decode(errors="replace")

    def filter(self, record: logging.LogRecord) -> bool:
        trace = f"\n{logging.Formatter().formatException(record.exc_info)}" if record.exc_info else ""
        if (hidden := self.without_passwords(line := record.getMessage() + trace)) != line:
            record.msg, record.args, record.exc_info = hidden, None, None
        return True


def _replaced(text: bytes, words: set[bytes], mask: bytes) -> bytes:
    pattern = b"|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    return re.sub(pattern, mask, text, flags=re.I) if words else text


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
