"""What exchanges send besides ticks: compressed frames, pings and pongs of their own, and refusals."""

import re
import zlib

from monitor.sources.messages.decoder import LARGEST_MESSAGE

LONGEST_KEEPALIVE = 300
_LONGEST_REFUSAL = 4000
_USUAL_PING = re.compile(rb'^\s*(ping|Ping)\s*$|^\s*\{\s*"(ping)"\s*:')
_PONG = re.compile(rb"\b[pP]ong\b|\bPONG\b")
# A flag that is false, an HTTP status, an error that is not empty, or a word of complaint that is not part of a key.
_REFUSAL = re.compile(
    rb'"(?:success|ok)"\s*:\s*false|"(?:code|status)"\s*:\s*"?[45]\d\d\b'
    rb'|"err[\w-]*"\s*:\s*+(?!null|false|""|\[\]|\{\}|"?0\b)'
    rb"|(?:error|fail|invalid|illegal|denied|reject|refus|unauthori|forbidden|exceed|expired|too many|bad.request"
    rb"|unknown \w|unsupported|unrecogni|(?:\bnot|n't) (?:found|support|subscribe|exist|allow|auth|permit|entitle))"
    rb'(?![\w-]*"\s*:)'
)


def inflated(frame: bytes) -> bytes:
    """Decompresses a frame of gzip, zlib or bare deflate, to just past the limit on a message."""
    if not frame.startswith((b"{", b"[")):  # which no deflated JSON does
        for window in (zlib.MAX_WBITS | 32, -zlib.MAX_WBITS):
            inflater = zlib.decompressobj(window)
            try:
                payload = inflater.decompress(frame, LARGEST_MESSAGE + 1)
            except zlib.error:
                continue
            if (inflater.eof and not inflater.unused_data) or len(payload) > LARGEST_MESSAGE:
                return payload
    return frame


def is_refusal(payload: bytes) -> bool:
    return len(payload) <= _LONGEST_REFUSAL and bool(_REFUSAL.search(payload.lower()))


class Keepalives:
    def __init__(self, echo: dict[str, str]) -> None:
        self._echo = {word.encode(): reply.encode() for word, reply in echo.items()}
        self._words = (*self._echo, b"ing", b"ong", b"ONG")

    def answer(self, payload: bytes) -> bytes | None:
        """Gives the reply to a ping, nothing for a pong, and None for any other message."""
        if len(payload) > LONGEST_KEEPALIVE or not any(map(payload.__contains__, self._words)):
            return None
        if _PONG.search(payload):
            return None if is_refusal(payload) else b""
        for word, reply in self._echo.items():
            if payload.strip() == word:
                return reply
            if b'"%s"' % word in payload:
                return payload.replace(b'"%s"' % word, b'"%s"' % reply)
        return payload.replace(b"ing", b"ong", 1) if _USUAL_PING.match(payload) else None
