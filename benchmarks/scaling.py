"""Ticks a second for one Kafka worker and for two, and how long a takeover lasts, on three Apache Kafka brokers.

    EFFMON_KAFKA_JARS=.venv/kafka python -m benchmarks.scaling

`make test-kafka` fetches the jars. It rewrites its tables in docs/evidence.md.
"""

import os
import signal
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec
import psutil

from benchmarks.markdown import publish, table
from harness.kafka_cluster import Cluster
from monitor.core.families import ALL_FAMILIES
from tests.feeds import messages, prices
from tests.servers import PATIENCE, Daemon, wait_for

PARTITIONS = 12
SYMBOLS, TICKS = 48, 15_000  # for throughput
MANY_SYMBOLS, FEWER_TICKS = 1000, 2500  # for takeovers: enough ticks to fill the windows


def fill(kafka, topic, symbols, ticks, per_message):
    feeds = [messages(prices(ticks, seed=i), f"S{i}") for i in range(symbols)]
    for first in range(0, ticks, per_message):
        for i, feed in enumerate(feeds):
            kafka.producer.produce(
                topic, msgspec.json.encode(feed[first : first + per_message]), f"S{i}", i % PARTITIONS
            )
        if first % 500 == 0:
            kafka.producer.flush(PATIENCE)
    assert kafka.producer.flush(PATIENCE) == 0


def total(workers, name):
    return sum(worker.metric(name) or 0 for worker in workers)


def wait_until_shared(workers):
    share = PARTITIONS / len(workers)
    wait_for(lambda: all(each.metric("effmon_kafka_partitions_owned") == share for each in workers), pause=0.5)
    for worker in workers:
        worker.ready()


@contextmanager
def running(kafka, count, source, **sections):
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        workers = [Daemon(Path(folder, str(i)), kafka.url, source=source, **sections) for i in range(count)]
        wait_until_shared([stack.enter_context(worker) for worker in workers])
        yield workers


def throughput(kafka, count, per_message):
    """Of a backlog, which builds up while the workers are held still. Each has a core of its own."""
    source = kafka.source(topic=kafka.new_topic(PARTITIONS), **{"session.timeout.ms": 120_000})
    with running(kafka, count, source, metrics={"stuck_after": 0}) as workers:
        processes = [psutil.Process(worker.process.pid) for worker in workers]
        for core, process in enumerate(processes):
            for thread in process.threads():
                os.sched_setaffinity(thread.id, {core})
            process.send_signal(signal.SIGSTOP)
        fill(kafka, source["topics"][0], SYMBOLS, TICKS, per_message)
        start, used = time.perf_counter(), sum(sum(process.cpu_times()[:2]) for process in processes)
        for process in processes:
            process.send_signal(signal.SIGCONT)
        ticks = SYMBOLS * (TICKS - 1)
        wait_for(lambda: total(workers, "effmon_returns_total") == ticks, pause=0.1)
        seconds, used = time.perf_counter() - start, sum(sum(process.cpu_times()[:2]) for process in processes) - used
        memory = max(process.memory_info().rss for process in processes)
    speed = f"{round(ticks / seconds, -3):,.0f}"
    return [per_message, count, speed, f"{1e6 * used / ticks:.1f} µs", f"{memory / 1e6:.0f} MB"]


def takeovers(kafka):
    """From the signal to one of two workers until the other has every symbol up to date. Sessions are the default."""
    source, rows = kafka.source(topic=kafka.new_topic(PARTITIONS)), []
    source["kafka"] = {"bootstrap.servers": kafka.servers}
    fill(kafka, source["topics"][0], MANY_SYMBOLS, FEWER_TICKS, 100)
    returns = MANY_SYMBOLS * (FEWER_TICKS - 1)
    with running(kafka, 2, source, alerts={"families": list(ALL_FAMILIES)}) as (heir, other):
        for name, how in (("stopped", signal.SIGTERM), ("killed", signal.SIGKILL)):
            times = []
            for _ in range(3):
                if not other.is_running():
                    wait_until_shared([heir, other.start()])
                wait_for(lambda: total([heir, other], "effmon_returns_total") == returns, timeout=600, pause=1)
                taken, start = heir.log.count("took "), time.perf_counter()
                other.process.send_signal(how)
                heir.until(lambda taken=taken: heir.log.count("took ") >= taken + PARTITIONS / 2)  # a scrape is costly
                heir.until(lambda: total([heir], "effmon_returns_total") == returns)
                times.append(time.perf_counter() - start)
                other.process.wait(PATIENCE)
            rows.append([name, f"{min(times):.1f} s", f"{max(times):.1f} s"])
    return rows


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as kafka:
        rows = [throughput(kafka, count, per_message) for per_message in (1, 100) for count in (1, 2)]
        headings = ["ticks a message", "workers", "ticks a second", "CPU a tick", "memory a worker"]
        publish("evidence.md", "workers", table(headings, rows))
        publish("evidence.md", "takeover", table(["the other worker is", "quickest of 3", "slowest"], takeovers(kafka)))
