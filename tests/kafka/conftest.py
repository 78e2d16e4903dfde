"""These tests need Java, so they are collected only by `make test-kafka`. They share one cluster."""

import os

import pytest

from harness.feeds import messages, prices, replayed

collect_ignore_glob = [] if os.environ.get("EFFMON_KAFKA_JARS") else ["test_*.py"]


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    from harness.kafka_cluster import Cluster

    replayed(messages(prices(500)))  # compiles and calibrates, so that no worker is waited for meanwhile
    with Cluster(tmp_path_factory.mktemp("kafka")) as cluster:
        yield cluster
