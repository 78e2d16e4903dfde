"""Finds what keeps a consumer from reading in librdkafka's statistics, since it raises no error for these.

The fields are those of librdkafka's STATISTICS.md.
"""

import logging
import time
from collections.abc import Collection
from typing import Any

import msgspec

from monitor.sources.kafka.partition import Partition

log = logging.getLogger(__name__)

GRACE_SECONDS = 5.0  # an election of a leader or a coordinator is over sooner, and is no fault
_SILENT_SECONDS = 10.0  # a broker answers a fetch within fetch.wait.max.ms, even with nothing
_SETTLED_SECONDS = 3.0  # a member that has been given nothing by then is a spare
_LONG_TRANSACTION_SECONDS = 60.0


class Reach:
    def __init__(self, group: str, *, is_classic: bool, fetch_wait_seconds: float) -> None:
        self._group, self._is_classic = group, is_classic
        self._silent_microseconds = 1e6 * (_SILENT_SECONDS + fetch_wait_seconds)
        self._offsets: dict[Partition, int] = {}
        self._faults: dict[Partition | None, tuple[float, str]] = {}  # since when, and what; None is the group
        self.held: dict[Partition, tuple[int, float]] = {}  # at which offset by an open transaction, and since when
        self.is_spare = False  # under the newer protocol, a member that is given no partition is not told so

    def hear(self, statistics: str, offsets: dict[Partition, int]) -> None:
        """Takes a report, with the next offset of each partition that is being read."""
        report, now = msgspec.json.decode(statistics), time.monotonic()
        group, brokers = report.get("cgrp", {}), {each["nodeid"]: each for each in report["brokers"].values()}
        is_up, is_idle, found = group.get("state") == "up", not group.get("assignment_size"), dict[Any, str]()
        self.is_spare = not self._is_classic and is_up and is_idle and group["stateage"] >= 1000 * _SETTLED_SECONDS
        if not is_up:
            found[None] = f"cannot reach the coordinator of the group {self._group}"
        elif self._is_classic and is_idle and group["join_state"] != "steady":
            found[None] = f"waiting to join the group {self._group}"
        topics = report["topics"]
        own = {each: topics.get(each.topic, {}).get("partitions", {}).get(str(each.number)) for each in offsets}
        unmoved = [each for each in offsets if offsets[each] == self._offsets.get(each)]
        faults = [*found.items(), *((each, self._fault(each, own[each], brokers)) for each in unmoved)]
        self._faults = {at: (self._faults.get(at, (now,))[0], fault) for at, fault in faults if fault}
        self._offsets = offsets.copy()
        self._note_transactions([(each, it["ls_offset"], it["hi_offset"]) for each, it in own.items() if it], now)

    @property
    def fault(self) -> str | None:
        now = time.monotonic()
        return next((fault for since, fault in self._faults.values() if now - since >= GRACE_SECONDS), None)

    def _fault(self, partition: Partition, own: Any, brokers: dict[int, Any]) -> str | None:
        if not own or own["broker"] < 0:
            return f"{partition} has no leader"
        broker = brokers.get(own["broker"], {"nodename": "the broker", "state": "DOWN"})
        if broker["state"] != "UP" or (broker["rxidle"] > self._silent_microseconds and not own["fetchq_cnt"]):
            return f"cannot reach {broker['nodename']}, which leads {partition}"
        return None

    def _note_transactions(self, ends: Collection[tuple[Partition, int, int]], now: float) -> None:
        """Takes each partition's last stable offset, where its oldest open transaction starts, and its end."""
        before, self.held = self.held, {}
        for partition, stable, end in (each for each in ends if 0 <= each[1] < each[2]):
            offset, since = before.get(partition, (-1, now))
            if is_long := offset == stable and now - since >= _LONG_TRANSACTION_SECONDS:
                waiting = f"{end - stable:,} messages wait"
                log.warning(
                    "an open transaction has held back %s at offset %d for a minute; %s", partition, stable, waiting
                )
            self.held[partition] = stable, since if offset == stable and not is_long else now
