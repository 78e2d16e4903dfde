"""Creates the topic that holds the snapshots, and checks that it is compacted and that the tick topics are not."""

import logging
import time
from typing import Any

from monitor.core.errors import EffmonError
from monitor.sources.kafka.clients import Clients, is_denial

log = logging.getLogger(__name__)

_ADMIN_SECONDS = 5.0
_ASK_AGAIN_SECONDS = 60.0
_FEWEST_PARTITIONS = 12
_USUAL_REPLICAS = 3
# Only closed segments are compacted, and a worker that takes a partition over reads what is left.
_SETTINGS = {"cleanup.policy": "compact", "segment.ms": "600000", "segment.bytes": str(64 << 20)}
_SETTINGS["delete.retention.ms"] = "3600000"
_BY_HAND = "create it yourself with cleanup.policy=compact"


class Topics:
    def __init__(self, clients: Clients) -> None:
        self._clients, self._kafka, self._source = clients, clients.library, clients.source
        self._policies: dict[str, str] = {}
        self._warned: set[str] = set()
        self._due = 0.0

    def _cluster(self) -> tuple[Any, Any]:
        """Gives an admin client and the cluster's metadata."""
        admin = self._clients.make(self._kafka.admin.AdminClient, {}, {})
        try:
            return admin, admin.list_topics(timeout=_ADMIN_SECONDS)
        finally:
            admin.poll(0)  # hear of a refused login

    def ensure_state_topic(self) -> None:
        """Creates it if need be. Raises KafkaException while the cluster cannot be reached."""
        (admin, cluster), source = self._cluster(), self._source
        replicas = source.state_replicas or max(min(_USUAL_REPLICAS, len(cluster.brokers)), 1)
        ticks = [len(cluster.topics[name].partitions) for name in source.subscriptions if name in cluster.topics]
        may_create = source.state_topic in cluster.topics or self._create(
            admin, max([_FEWEST_PARTITIONS, *ticks]), replicas
        )
        if (fewest := self._await_replicas(may_create)) < replicas:
            log.warning(
                "the state topic %s has a replication factor of %d, not %d; snapshots are only as safe as that",
                *(source.state_topic, fewest, replicas),
            )

    def _create(self, admin: Any, partitions: int, replicas: int) -> bool:
        """Gives False if the login may not."""
        name, codes = self._source.state_topic, self._kafka.KafkaError
        wanted = self._kafka.admin.NewTopic(name, partitions, replication_factor=replicas, config=_SETTINGS)
        try:
            admin.create_topics([wanted], request_timeout=_ADMIN_SECONDS)[name].result()
        except self._kafka.KafkaException as error:
            code, failure = error.args[0].code(), f"cannot create the state topic {name}"
            cause = self._clients.explain(error)
            if is_denial(error.args[0]):
                return False
            if code in (codes.INVALID_REPLICATION_FACTOR, codes.POLICY_VIOLATION):
                advice = f"set [source] state_replicas, or {_BY_HAND}"
                raise EffmonError(f"{failure} with {replicas} replicas ({cause}); {advice}") from None
            if code != codes.TOPIC_ALREADY_EXISTS:
                log.warning("%s (%s); relying on auto-creation, so set cleanup.policy=compact on it", failure, cause)
        return True

    def _await_replicas(self, may_create: bool) -> int:
        """Waits for the state topic to appear, and gives its replication factor."""
        name = self._source.state_topic
        # Only a producer makes a broker create a topic unasked. Without Create, that would hide what else is wrong.
        producer = self._clients.make(self._kafka.Producer, {}, {"allow.auto.create.topics": may_create})
        for _ in range(20 if may_create else 1):
            topic = producer.list_topics(name, _ADMIN_SECONDS).topics[name]
            if topic.error and is_denial(topic.error):
                advice = "effmon needs Read and Write on it, and Create unless it exists"
                raise EffmonError(f"cannot use the state topic {name}: {self._clients.explain(topic.error)}; {advice}")
            if topic.partitions:
                return min(len(each.replicas) for each in topic.partitions.values())
            time.sleep(0.5)
        denial = "" if may_create else ", and this login lacks a permission, Create on that topic"
        raise EffmonError(f"the state topic {name} does not exist{denial}; {_BY_HAND}")

    def is_compacted(self, topic: str) -> bool:
        if time.monotonic() >= self._due:  # a topic may have been made or changed since the last check
            self.check_policies()
        return "compact" in self._policies.get(topic, "")

    def check_policies(self) -> None:
        """Asks the cluster what each topic does with old messages, and warns once of each that is set wrongly."""
        warnings = []
        try:
            self._ask_policies()
        except self._kafka.KafkaException as error:
            cause = self._clients.explain(error, "DescribeConfigs on the tick and state topics")
            warnings.append(f"cannot check whether the topics are compacted: {cause}")
        for name, policy in self._policies.items():
            if name == self._source.state_topic and policy != "compact":
                warnings.append(f"the state topic {name} should have cleanup.policy=compact, but it has {policy}")
            elif name != self._source.state_topic and "compact" in policy:
                warnings.append(
                    f"the topic {name} is compacted, so Kafka deletes all but each symbol's latest tick, "
                    "whether or not it has been read; set cleanup.policy=delete on it"
                )
        for sentence in sorted(set(warnings) - self._warned):
            log.warning("%s", sentence)
        self._warned, self._due = self._warned | set(warnings), time.monotonic() + _ASK_AGAIN_SECONDS

    def _ask_policies(self) -> None:
        admin, cluster = self._cluster()
        if cluster.controller_id not in cluster.brokers:  # librdkafka would wait for one
            raise self._kafka.KafkaException("the cluster names no controller")
        names = [name for name in (*self._source.subscriptions, self._source.state_topic) if name in cluster.topics]
        resources = [self._kafka.admin.ConfigResource("topic", name) for name in names]
        answers = admin.describe_configs(resources, request_timeout=_ADMIN_SECONDS) if names else {}
        for resource, answer in answers.items():
            if entry := answer.result().get("cleanup.policy"):
                self._policies[resource.name] = entry.value
