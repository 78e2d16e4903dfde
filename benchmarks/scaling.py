"""Ticks a second for one Kafka worker and for two, each on its own core. Rewrites its table in docs/scaling.md.

python -m benchmarks.scaling
"""

import os
import signal
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgspec
import psutil

from benchmarks.markdown import publish, table
from tests import servers
from tests.feeds import messages, prices

SYMBOLS = 48
TOPICS = 4  # the mock cluster keeps only the last 5 MB of a partition, so the load is spread over 16
TICKS = 15_000  # for each symbol


def measure(workers, per_message):
    kafka = servers.Kafka()
    source = kafka.source()
    source |= {"topics": [kafka.new_topic() for _ in range(TOPICS)], "kafka": {"session.timeout.ms": 20_000}}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        daemons = [
            stack.enter_context(servers.Daemon(Path(folder) / str(i), kafka.url, source=source)) for i in range(workers)
        ]
        servers.wait_for(
            lambda: all(daemon.metric("effmon_kafka_partitions_owned") == 4 * TOPICS / workers for daemon in daemons)
        )
        processes = [psutil.Process(daemon.process.pid) for daemon in daemons]
        records = []
        for i in range(SYMBOLS):
            feed = messages(prices(TICKS, seed=i), f"S{i}")
            place = {"topic": source["topics"][i % TOPICS], "partition": i // TOPICS % 4, "key": f"S{i}"}
            records += [
                (t, place, msgspec.json.encode(feed[t : t + per_message])) for t in range(0, TICKS, per_message)
            ]
        for core, process in enumerate(processes):
            for thread in process.threads():
                os.sched_setaffinity(thread.id, {core})
            process.send_signal(signal.SIGSTOP)
        for count, (_, place, value) in enumerate(sorted(records, key=lambda record: record[0])):
            kafka.producer.produce(**place, value=value)
            if count % 20_000 == 0:
                kafka.producer.flush()
        kafka.producer.flush()
        start, used = time.perf_counter(), sum(sum(process.cpu_times()[:2]) for process in processes)
        for process in processes:
            process.send_signal(signal.SIGCONT)
        total = SYMBOLS * (TICKS - 1)
        servers.wait_for(
            lambda: sum(daemon.metric("effmon_returns_total") or 0 for daemon in daemons) == total, pause=0.1
        )
        seconds, used = time.perf_counter() - start, sum(sum(process.cpu_times()[:2]) for process in processes) - used
        memory = max(process.memory_info().rss for process in processes)
    return [
        per_message,
        workers,
        f"{round(total / seconds, -3):,.0f}",
        f"{1e6 * used / total:.1f} µs",
        f"{memory / 1e6:.0f} MB",
    ]


if __name__ == "__main__":
    rows = [measure(workers, per_message) for per_message in (1, 100) for workers in (1, 2)]
    publish(
        "scaling.md",
        "workers",
        table(["ticks a message", "workers", "ticks a second", "CPU a tick", "memory a worker"], rows),
    )
