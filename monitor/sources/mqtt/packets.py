"""Reads and writes the packets of an MQTT 3.1.1 subscriber. Sections are those of the OASIS standard."""

import struct
from collections.abc import Iterable

from monitor.sources.feed import EXACTLY_ONCE, OVERSIZED, REDELIVERED, RETAINED, Message
from monitor.sources.messages.decoder import LARGEST_MESSAGE

CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = 0x20, 0x30, 0x40, 0x50, 0x60, 0x70
CONNECT, SUBSCRIBE, SUBACK, UNSUBSCRIBE = 0x10, 0x82, 0x90, 0xA2
PINGREQ, DISCONNECT = b"\xc0\0", b"\xe0\0"

_LONGEST_HEADER = 2 + 65_535 + 2  # a topic after its length, and a packet id
# By the low bits of a PUBLISH's first byte, which are DUP, two for the QoS, and RETAIN (3.3.1).
_FLAGS = [REDELIVERED * (bits >> 3) | EXACTLY_ONCE * (bits >> 2 & 1) | RETAINED * (bits & 1) for bits in range(16)]
_reply = struct.Struct("!BBH").pack


class PacketReader:
    def __init__(self) -> None:
        self._rest = b""
        self._to_skip = 0  # what is still to come of an oversized message, which is never held in memory

    def feed(self, data: bytes) -> tuple[list[Message], list[bytes]]:
        """Gives the messages and the other packets that `data` completes. Raises ConnectionError if it is not MQTT."""
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        data = self._rest + data[skipped:]
        messages, others, at, size = [], [], 0, len(data)
        while at + 2 <= size:
            first, length, body = data[at], data[at + 1], at + 2
            if length > 127:
                if not (header := _long_length(data, at + 1)):
                    break
                length, body = header
            end = body + length
            if first & 0xF0 != PUBLISH:
                if length > _LONGEST_HEADER:
                    raise ConnectionError("the server does not speak MQTT")
                if end > size:
                    break
                others.append(data[at:end])
            elif end > size and (length <= LARGEST_MESSAGE + _LONGEST_HEADER or size < body + _LONGEST_HEADER):
                break
            else:
                start = after_topic = body + 2 + (data[body] << 8 | data[body + 1] if length >= 2 else 0)
                if first & 6:
                    start += 2
                if start > end:
                    raise ConnectionError("the server sent a malformed message")
                topic = data[body + 2 : after_topic].decode("utf-8", "replace")
                packet_id = data[after_topic] << 8 | data[after_topic + 1] if first & 6 else 0
                if end - start <= LARGEST_MESSAGE:
                    messages.append(Message(topic, data[start:end], packet_id, _FLAGS[first & 15]))
                else:
                    messages.append(Message(topic, b"", packet_id, _FLAGS[first & 15] | OVERSIZED))
                    self._to_skip = max(end - size, 0)
            at = end
        self._rest = data[at:]
        return messages, others


def _long_length(data: bytes, at: int) -> tuple[int, int] | None:
    """Reads a length of up to four bytes (2.2.3), with the position after it. Gives None if it is not all there."""
    length = 0
    for place, byte in enumerate(data[at : at + 4]):
        length |= (byte & 127) << 7 * place
        if byte < 128:
            return length, at + place + 1
    if len(data) >= at + 4:
        raise ConnectionError("the server does not speak MQTT")
    return None


def _packet(first: int, *parts: bytes) -> bytes:
    head, length = bytearray([first]), sum(map(len, parts))
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return b"".join([head, bytes([length]), *parts])


def _text(text: str) -> bytes:
    return len(data := text.encode()).to_bytes(2) + data


def connect(client_id: str, username: str, password: str | None, keepalive: int) -> bytes:
    """Makes the CONNECT of a session that the broker keeps (3.1)."""
    login = [username, *([] if password is None else [password])] if username else []
    header = struct.pack("!BBH", 4, (0, 0x80, 0xC0)[len(login)], keepalive)
    return _packet(CONNECT, _text("MQTT"), header, *map(_text, [client_id, *login]))


def subscribe(topics: Iterable[str], unwanted: list[str]) -> bytes:
    """Makes a SUBSCRIBE at QoS 1 (3.8), after an UNSUBSCRIBE if there are topics to give up (3.10)."""
    giving_up = _packet(UNSUBSCRIBE, b"\0\2", *map(_text, unwanted)) if unwanted else b""
    return giving_up + _packet(SUBSCRIBE, b"\0\1", *(_text(topic) + b"\1" for topic in topics))


def acknowledgements(messages: Iterable[Message]) -> bytes:
    """Makes PUBACKs at QoS 1 and PUBRECs at QoS 2. After either, a message is never sent again (4.3)."""
    return b"".join(
        [
            _reply(PUBREC if message.flags & EXACTLY_ONCE else PUBACK, 2, message.packet_id)
            for message in messages
            if message.packet_id
        ]
    )


def completion(release: bytes) -> bytes:
    """Makes the PUBCOMP that answers a PUBREL, which may be for a message that an earlier run journalled (4.3.3)."""
    return bytes([PUBCOMP, 2]) + release[2:4]
