"""How the process itself is doing, apart from its symbols. Other threads read this without locks."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.engine import Engine
from monitor.sources.kafka.partition import Partition

# The ways in which ticks can be lost without effmon ever seeing them.
GAP_REASONS = ("outage", "restart", "session_lost", "retention", "journal")


class PartitionView(NamedTuple):
    engine: Engine
    lag: int | None  # in messages, if it is known


@dataclass
class SourceHealth:
    connected: bool = False
    gaps: Counter[str] = field(default_factory=Counter)
    ticks: int = 0


class Health:
    def __init__(self) -> None:
        self.sources: dict[str, SourceHealth] = {}  # by name, which is empty for a lone [source]
        self.connected = False  # to any source
        self.behind = False  # the engine is seconds behind its log, so what it says is old news
        self.source_trouble: str | None = None  # why a Kafka worker is not reading
        self.calibrated = False
        self.recovering = False  # the totals are not yet back to where the last run left them
        self.failing: set[str] = set()  # what cannot be written
        self.restoring: str | None = None  # a Kafka partition whose snapshot has not been read yet
        self.checkpointed = 0.0
        self.alerts_unsent = 0
        self.reloads_refused = 0
        self.page_url = ""
        self.partitions: dict[Partition, PartitionView] | None = None  # None unless the source is Kafka
        self.stuck: str | None = None  # the watchdog's finding

    @property
    def storage_failing(self) -> bool:
        return bool(self.failing)

    @property
    def not_ready(self) -> str | None:
        if self.storage_failing:
            return "cannot write to storage"
        if self.stuck:
            return self.stuck
        if not self.calibrated:
            return "calibrating"
        if self.restoring:
            return f"restoring {self.restoring}"
        return None if self.connected else self.source_trouble or "not subscribed"
