"""Recognising the MQTT messages that a broker has sent twice, by packet id and checksum."""

from typing import Any

from monitor.sources.feed import FIRST_OF_CONNECTION, REDELIVERED

# More messages than can be awaiting acknowledgement, and fewer than the 65,535 ids that there are.
_RECENT = 30_000


class Repeats:
    """Remembers the latest message under each packet id.

    A kill between journalling and acknowledging brings a message back under its id, marked as redelivered.
    A broker that has crashed starts again from its last save, and does not mark what it repeats. That can be told
    only if it counts its ids up, as mosquitto does. Others, such as HiveMQ, take the lowest free id, so that an
    unchanged price can come under the same id again and again.
    """

    def __init__(self) -> None:
        self._seen: dict[int, int] = {}  # by packet id: the message's number, then 32 bits of checksum
        self._count = 0
        self._connected_at = 0  # the number of the connection's first message
        self._repeating = False  # the connection has brought nothing new so far
        self._reuses_ids = False

    def is_repeat(self, packet_id: int, checksum: int, flags: int) -> bool:
        self._count = count = self._count + 1
        if flags & FIRST_OF_CONNECTION:
            self._connected_at, self._repeating = count, True
        earlier = self._seen.get(packet_id)
        self._seen[packet_id] = count << 32 | checksum
        if earlier is None or count - (earlier >> 32) > _RECENT:
            self._repeating = False
            return False
        same, on_this_connection = earlier & 0xFFFFFFFF == checksum, earlier >> 32 >= self._connected_at
        if flags & REDELIVERED:
            # Redeliveries keep their order, so after one that is new the rest are new too.
            repeat = same and (self._repeating or on_this_connection or not self._reuses_ids)
        else:
            self._reuses_ids |= on_this_connection
            counts_up = not self._reuses_ids and len(self._seen) > 1
            repeat = same and self._repeating and counts_up
        self._repeating &= repeat
        return repeat

    def save(self) -> dict[str, Any]:
        """Gives the state, with the recent messages as rows of (packet id, age in messages, checksum)."""
        rows = ((packet_id, self._count - (seen >> 32), seen & 0xFFFFFFFF) for packet_id, seen in self._seen.items())
        return {
            "recent": [row for row in rows if row[1] <= _RECENT],
            "rewound": self._repeating,
            "connection_age": self._count - self._connected_at,
            "reuses_ids": self._reuses_ids,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._count, self._repeating, self._reuses_ids = _RECENT, saved["rewound"], saved.get("reuses_ids", False)
        self._connected_at = self._count - saved.get("connection_age", -1)
        self._seen = {packet_id: (self._count - age) << 32 | checksum for packet_id, age, checksum in saved["recent"]}
