"""A Kafka partition that this worker owns.

Two offsets describe it. Its snapshot's says where to resume computing. The group's committed one says how far events
have been written and alerts published, so that a new owner recomputes in silence up to there. It never passes a
change that the state topic has yet to store.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.runtime.outbox import Outbox
from monitor.runtime.resume import LoggedEngine
from monitor.sources.kafka.partition import Partition
from monitor.store.changes import Change
from monitor.store.journal import Unsent


class Raised(NamedTuple):
    offset: int  # at or before the message that raised the alert
    alert: Unsent


@dataclass(eq=False)
class PartitionState:
    partition: Partition
    written: int  # the offset that the events have reached
    logged: LoggedEngine | None = None  # until its snapshot has been read
    live: bool = False  # it has got to where its last owner left off, and has this worker's settings
    fetching: bool = False
    offset: int = -1  # of the next message; before the first it may be one of librdkafka's negative names for an end
    saved: int = 0
    unstored: list[Change] = field(default_factory=list)
    lag: int | None = None
    waiting: list[Any] = field(default_factory=list)
    raised: list[Raised] = field(default_factory=list)

    @property
    def position(self) -> int:
        return max(self.offset, 0)

    def note(self, changes: list[Change]) -> None:
        self.unstored += changes
        if any(change.forgotten or (change.settings and change.number > 1) for change in changes):
            self.saved = -1  # the state has changed, though the offset has not

    def unsent(self, outbox: Outbox) -> list[Raised]:
        self.raised = [each for each in self.raised if each.alert.id in outbox and outbox.topic]
        return self.raised

    def to_commit(self, outbox: Outbox) -> int:
        return min([self.written, *(each.offset for each in self.unsent(outbox)), *(c.position for c in self.unstored)])
