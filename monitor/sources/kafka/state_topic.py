"""Finding or creating the Kafka topic that holds the snapshots."""

import logging
import time
from typing import Any

from monitor.core.errors import EffmonError
from monitor.sources.kafka.clients import Clients, is_denial

log = logging.getLogger(__name__)

_ADMIN_SECONDS = 5.0
_FEWEST_PARTITIONS = 12
_USUAL_REPLICAS = 3
# Only closed segments are compacted, and a worker that takes a partition over reads what is left.
_SETTINGS = {
    "cleanup.policy": "compact",
    "segment.ms": "600000",
    "segment.bytes": str(64 << 20),
    "delete.retention.ms": "3600000",
}


def ensure_state_topic(clients: Clients) -> None:
    """Raises KafkaException while the cluster cannot be reached."""
    source, admin = clients.source, clients.make(clients.library.admin.AdminClient, {}, {})
    try:
        cluster = admin.list_topics(timeout=_ADMIN_SECONDS)
    finally:
        admin.poll(0)  # hear of a refused login
    replicas = source.state_replicas or max(min(_USUAL_REPLICAS, len(cluster.brokers)), 1)
    may_create = True
    if source.state_topic not in cluster.topics:
        ticks = [len(cluster.topics[name].partitions) for name in source.subscriptions if name in cluster.topics]
        may_create = _create(clients, admin, max([_FEWEST_PARTITIONS, *ticks]), replicas)
    if (fewest := _replicas_of_state_topic(clients, may_create)) < replicas:
        log.warning(
            "the state topic %s has a replication factor of %d, not %d; snapshots are only as safe as that",
            *(source.state_topic, fewest, replicas),
        )


def _create(clients: Clients, admin: Any, partitions: int, replicas: int) -> bool:
    """False if the login may not."""
    library, name = clients.library, clients.source.state_topic
    wanted = library.admin.NewTopic(name, partitions, replication_factor=replicas, config=_SETTINGS)
    try:
        admin.create_topics([wanted], request_timeout=_ADMIN_SECONDS)[name].result()
    except library.KafkaException as error:
        code, codes = error.args[0].code(), library.KafkaError
        if is_denial(error.args[0]):
            return False
        if code in (codes.INVALID_REPLICATION_FACTOR, codes.POLICY_VIOLATION):
            raise EffmonError(
                f"cannot create the state topic {name} with {replicas} replicas ({clients.explain(error)}); "
                "set [source] state_replicas, or create it yourself with cleanup.policy=compact"
            ) from None
        if code != codes.TOPIC_ALREADY_EXISTS:
            log.warning(
                "cannot create the state topic %s (%s); relying on auto-creation, "
                "so set cleanup.policy=compact on it yourself",
                *(name, clients.explain(error)),
            )
    return True


def _replicas_of_state_topic(clients: Clients, may_create: bool) -> int:
    """It waits for a new topic to appear."""
    name = clients.source.state_topic
    # Only a producer makes a broker create a topic unasked. Without Create, that would hide what else is wrong.
    producer = clients.make(clients.library.Producer, {}, {"allow.auto.create.topics": may_create})
    for _ in range(20):
        topic = producer.list_topics(name, _ADMIN_SECONDS).topics[name]
        if topic.error and is_denial(topic.error):
            raise EffmonError(
                f"cannot use the state topic {name}: {clients.explain(topic.error)}; "
                "effmon needs Read and Write on it, and Create unless it exists"
            )
        if topic.partitions:
            return min(len(each.replicas) for each in topic.partitions.values())
        if not may_create:
            raise EffmonError(
                f"the state topic {name} does not exist, and this login lacks a permission, Create on that topic; "
                "grant it, or create the topic yourself with cleanup.policy=compact"
            )
        time.sleep(0.5)
    raise EffmonError(f"the state topic {name} does not exist; create it with cleanup.policy=compact")
