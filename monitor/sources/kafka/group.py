"""Membership of a Kafka consumer group. A partition that is assigned stays paused until it is told where to start."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from monitor.core.errors import EffmonError
from monitor.sources.kafka.clients import TIMEOUT_SECONDS, Clients, is_denial
from monitor.sources.kafka.partition import Partition
from monitor.sources.kafka.reach import Reach

log = logging.getLogger(__name__)

_BATCH_MESSAGES = 20_000
_BATCH_BYTES = 4 << 20
_LOOK_UP_SECONDS = 5.0
_ASK_EVERY_SECONDS = 2.0
_LOG_TROUBLE_SECONDS = 8.0  # joining a group takes a few
_FROM_THE_END = ("latest", "largest", "end")


class GroupMember:
    def __init__(
        self,
        clients: Clients,
        assigned: Callable[[dict[Partition, int]], None],
        revoked: Callable[[list[Partition]], None],
        lost: Callable[[list[Partition]], None],
    ) -> None:
        """`assigned` gets each partition's committed offset, or 0."""
        self._clients, self._kafka = clients, clients.library
        self._assigned, self._lost = assigned, lost
        self._joined = False
        self._told: str | None = None
        self._well_at = time.monotonic()
        self._idle_because: str | None = None
        self._ask_at = 0.0
        self._next: dict[Any, int] = {}  # the least offset that can come next, for each partition that is being read
        is_classic = clients.given.get("group.protocol") != "consumer"
        fetch_wait = float(clients.given.get("fetch.wait.max.ms", 500)) / 1000
        self._reach = Reach(clients.source.group, is_classic=is_classic, fetch_wait_seconds=fetch_wait)
        self._reads_committed = clients.given.get("isolation.level") != "read_uncommitted"
        defaults: dict[str, Any] = {"topic.metadata.refresh.interval.ms": 10_000, "queued.max.messages.kbytes": 16_384}
        if is_classic:
            defaults |= {
                "partition.assignment.strategy": "cooperative-sticky",
                "session.timeout.ms": 10_000,
                "heartbeat.interval.ms": 1000,
            }
        self._cooperative = "cooperative" in clients.given.get("partition.assignment.strategy", "cooperative")
        reset = clients.given.get("auto.offset.reset")
        self._from_the_end = reset in _FROM_THE_END
        required = {
            "group.id": clients.source.group,
            "enable.auto.commit": False,
            # "latest" is for a group's first start. After a loss to retention it would throw away what is left.
            "auto.offset.reset": "earliest" if self._from_the_end or not reset else reset,
            "statistics.interval.ms": 1000,
            "stats_cb": lambda report: self._reach.hear(report, self._next),
        }
        self._consumer = clients.make(self._kafka.Consumer, defaults, required)
        self._admin = None if is_classic else clients.make(self._kafka.admin.AdminClient, {}, {})
        topics = list(clients.source.subscriptions)
        self._consumer.subscribe(
            topics, self._on_assign, lambda _, gone: revoked(self._stop_reading(gone)), self._on_lost
        )

    def trouble(self) -> str | None:
        """Says why it is not reading all that it should, and logs that if it lasts. A spare has no trouble."""
        trouble, now = self._find_trouble(), time.monotonic()
        if not trouble:
            if self._told:
                log.info("reading from Kafka again")
            self._told, self._well_at = None, now
        elif trouble != self._told and now - self._well_at >= _LOG_TROUBLE_SECONDS:
            self._told = trouble
            log.warning("not reading from Kafka: %s", trouble)
        return trouble

    def _find_trouble(self) -> str | None:
        if trouble := (not self._next and self._idle_because) or self._reach.fault:
            return trouble
        if not (self._joined or self._reach.is_spare):
            return f"waiting to join the group {self._clients.source.group}"
        unheard = (each for each in self._next if self.ends(each)[1] < 0)
        return next((f"waiting for the leader of {each}" for each in unheard), None)

    def _ask_why_idle(self) -> str | None:
        """Asks the cluster why there is nothing to read, since every cause looks just like being a spare.

        Never call this from a callback, where confluent-kafka would abort the process.
        """
        group, names = self._clients.source.group, self._clients.source.subscriptions
        with suppress(self._kafka.KafkaException):  # while the cluster does not answer, that is the trouble
            if not any(self._consumer.list_topics(name, 1).topics[name].partitions for name in names):
                return f"there is no topic {' or '.join(names)}"
            if self._admin is not None and not self._joined:
                members = self._admin.describe_consumer_groups([group], request_timeout=1)[group].result().members
                if self._consumer.memberid() not in [member.member_id for member in members]:
                    return f'the group {group} has not taken this worker; group.protocol = "consumer" needs Kafka 4'
        return None

    def _on_assign(self, consumer: Any, assigned: list[Any]) -> None:
        self._joined, committed = True, dict.fromkeys(self._stop_reading(assigned), 0)
        with suppress(self._kafka.KafkaException):  # without these, some events are merely repeated
            for each in consumer.committed(assigned, TIMEOUT_SECONDS) if assigned else ():
                committed[Partition(each.topic, each.partition)] = max(each.offset, 0)
        for each in assigned:
            each.offset = 0  # a named offset would be looked up, and the answer could undo a seek made meanwhile
        (consumer.incremental_assign if self._cooperative else consumer.assign)(assigned)
        consumer.pause(assigned)
        self._idle_because = None if assigned else self._idle_because
        self._assigned(committed)

    def _on_lost(self, _: Any, lost: list[Any]) -> None:
        log.warning("this worker has lost its place in the group, so its last events may be written again")
        self._joined = False
        self._lost(self._stop_reading(lost))

    def _stop_reading(self, places: list[Any]) -> list[Partition]:
        partitions = [Partition(each.topic, each.partition) for each in places]
        self._next = {partition: offset for partition, offset in self._next.items() if partition not in partitions}
        return partitions

    def start_of(self, partition: Partition, committed: int) -> int:
        """Gives where a partition with no snapshot starts: an offset, or one of librdkafka's names for an end."""
        if not self._from_the_end or committed:
            return committed if self._from_the_end else int(self._kafka.OFFSET_BEGINNING)
        # Looked up now, so that nothing published after the worker is ready can be skipped.
        with suppress(self._kafka.KafkaException):
            if ends := self._consumer.get_watermark_offsets(self._kafka.TopicPartition(*partition), _LOOK_UP_SECONDS):
                return int(ends[1])
        return int(self._kafka.OFFSET_END)

    def fetch(self, partition: Partition, offset: int) -> bool:
        """Starts reading at `offset`. False means to ask again, as librdkafka is still taking the partition up."""
        place = self._kafka.TopicPartition(*partition, offset)
        try:
            self._consumer.seek(place)
        except self._kafka.KafkaException:
            return False
        self._consumer.resume([place])
        self._next[partition] = offset
        return True

    def poll(self, receive: Callable[[Partition, Any], None], timeout: float) -> bool:
        """Hands the messages that have come to `receive`, and gives whether more are waiting.

        One message at a time: a batch call can span a rebalance, and return messages from before it.
        """
        if not self._next and time.monotonic() >= self._ask_at:
            self._idle_because, self._ask_at = self._ask_why_idle(), time.monotonic() + _ASK_EVERY_SECONDS
        size, poll = 0, self._consumer.poll
        for count in range(_BATCH_MESSAGES):
            if (message := poll(0 if count else timeout)) is None:
                return False
            if error := message.error():
                if is_denial(error):
                    source = self._clients.source
                    topics = message.topic() or " and ".join(source.subscriptions)
                    what = f"group {source.group}" if "GROUP" in error.name() else f"topic {topics}"
                    raise EffmonError(f"Kafka: {self._clients.explain(error, f'Read on the {what}')}")
                if error.fatal() or error.code() == self._kafka.KafkaError._AUTO_OFFSET_RESET:
                    raise self._kafka.KafkaException(error)
                if error.code() != self._kafka.KafkaError._PARTITION_EOF:
                    log.warning("Kafka: %s", self._clients.explain(error))
                continue
            place: Any = message.topic(), message.partition()  # equal to a Partition, and quicker to make
            if (least := self._next.get(place)) is None:
                continue
            if (offset := message.offset()) < least:
                self._went_back(Partition(*place), least, offset)
            else:
                self._next[place] = offset + 1
                receive(place, message)
                if (size := size + len(message)) > _BATCH_BYTES:
                    break
        return True

    def _went_back(self, partition: Partition, expected: int, offset: int) -> None:
        _, end = self.ends(partition)
        if end < expected:
            raise EffmonError(
                f"{partition} went back from offset {expected} to {offset}; if the topic was recreated, use a new group"
            )
        self.fetch(partition, expected)  # a reset that librdkafka had under way has undone the seek

    def ends(self, partition: Partition) -> tuple[int, int]:
        """Gives the first offset and the one after the last, as of the latest fetch; negative if unknown."""
        with suppress(self._kafka.KafkaException):
            first, end = self._consumer.get_watermark_offsets(self._kafka.TopicPartition(*partition), cached=True)
            return first, end
        return -1, -1

    def lag(self, partition: Partition, offset: int, reached: int) -> int | None:
        """Counts the messages that can be read from `offset` on, which is as `fetch` takes it.

        The partition is known to have `reached` an offset. A lower end is left over from an earlier assignment.
        """
        first, end = self.ends(partition)
        if end < max(offset, reached, 0):
            return None
        if offset == self._kafka.OFFSET_END:
            return 0
        if self._reads_committed and partition in self._reach.held:
            end = max(self._reach.held[partition][0], reached)
        # librdkafka's position is ahead of ours if the last records were a transaction's markers.
        (position,) = self._consumer.position([self._kafka.TopicPartition(*partition)])
        return int(max(end - max(offset, position.offset, first, 0), 0))

    def commit(self, offsets: Iterable[tuple[Partition, int]]) -> None:
        """Commits offsets. That can fail, as in a rebalance, so the caller repeats it even if nothing has moved.

        This does not wait. librdkafka does, before it gives a partition up or leaves the group.
        """
        if places := [self._kafka.TopicPartition(*partition, offset) for partition, offset in offsets if offset > 0]:
            with suppress(self._kafka.KafkaException):
                self._consumer.commit(offsets=places, asynchronous=True)

    def close(self) -> None:
        self._consumer.close()
