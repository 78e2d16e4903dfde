"""Kafka workers on three Apache Kafka brokers, through a run of mixed faults, against one replay of the same ticks.

    EFFMON_KAFKA_JARS=.venv/kafka python -m benchmarks.kafka_chaos [FAULTS] [SEED]

`make test-kafka` fetches the jars. Each fault comes just after a burst of ticks, and none waits for the workers to
recover from the last. It fails unless the workers' events are the replay's, apart from exact repeats.
"""

import hashlib
import json
import random
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import msgspec

from benchmarks.markdown import publish, table
from harness.kafka_cluster import NODES, Cluster
from monitor.core.families import ALL_FAMILIES
from tests.feeds import SMALL, as_ticks, messages, new_engine, prices, replayed
from tests.servers import PATIENCE, Daemon, wait_for

SYMBOLS, PARTITIONS, TICKS = 1000, 12, 5000
MOST_WORKERS = 3
STALL_SECONDS = (2, 9)  # on both sides of the session's 6 s
CONFIG = {
    "windows": [SMALL["windows"][0] | {"hop": 100}],
    "alerts": SMALL["alerts"] | {"families": list(ALL_FAMILIES), "fee": 0},
}
MIX = {"killed": 18, "stopped": 8, "stalled": 16, "added": 26, "reloaded": 20, "broker killed": 6, "broker stopped": 6}


def symbol_prices(number):
    """A third are predictable for a while, and one in ten freezes, so that every family has something to say."""
    values = prices(TICKS, number, 0.5 * (number % 3 == 0), (3600, 4300))
    if number % 10 == 1:
        values[2000:2400] = values[2000]
    return values


def digest(event):
    return hashlib.blake2b(msgspec.json.encode(event, order="sorted"), digest_size=12).digest()


class Group:
    """The workers. One that is added takes the folder, and so the events file, of one that has gone."""

    def __init__(self, kafka, folder, rng):
        self.kafka, self.rng = kafka, rng
        self.source, self.alerts = kafka.source(topic=kafka.new_topic(PARTITIONS)), kafka.new_topic()
        sections = CONFIG | {"source": self.source, "state": {"checkpoint_every": "15s"}}
        self.workers = [
            Daemon(Path(folder, f"worker-{i}"), kafka.url, **sections, output={"topic": self.alerts})
            for i in range(MOST_WORKERS)
        ]
        self.alive = []

    def allows(self, fault):
        return (
            len(self.alive) < MOST_WORKERS if fault == "added" else len(self.alive) > (fault in ("killed", "stopped"))
        )

    def suffer(self, fault):
        assert all(worker.is_running() for worker in self.alive), "".join(each.log[-3000:] for each in self.alive)
        if fault == "added":
            self.alive.append(worker := next(each for each in self.workers if each not in self.alive).start())
            worker.until(lambda: worker.get("/healthz")[0], pause=0.3)
        elif fault.startswith("broker"):
            with self.kafka.without(
                self.rng.choice(NODES), how=signal.SIGKILL if "killed" in fault else signal.SIGTERM
            ):
                time.sleep(self.rng.uniform(0, 6))
        else:
            self._harm(self.rng.choice(self.alive), fault)

    def _harm(self, worker, fault):
        if fault == "stalled":
            worker.process.send_signal(signal.SIGSTOP)
            time.sleep(self.rng.uniform(*STALL_SECONDS))
            worker.process.send_signal(signal.SIGCONT)
        elif fault == "reloaded":  # a new stale_after makes new engines, and changes no event
            worker.configure(metrics={"stale_after": f"{self.rng.randrange(100, 10_000)}s"})
            worker.process.send_signal(signal.SIGHUP)
        else:
            self.alive.remove(worker)
            status = worker.stop(signal.SIGKILL if fault == "killed" else signal.SIGTERM)
            assert fault == "killed" or status == 0, worker.log[-3000:]

    def written(self):
        """A worker that was killed, and not started again, may have left half a line."""
        for path in (path for worker in self.workers for path in worker.folder.glob("events*.jsonl*")):
            with path.open("rb") as lines:
                yield from (msgspec.json.decode(line) for line in lines if line.endswith(b"\n"))


def main(faults=100, seed=0):
    rng, series = random.Random(seed), [symbol_prices(number) for number in range(SYMBOLS)]
    engine, expected, alerts, suffered = new_engine(CONFIG), set(), {}, Counter()
    replayed(messages(series[1]), CONFIG)  # compiles once, for all the workers
    to_come = [fault for fault, share in MIX.items() for _ in range(-(-share * faults // 100))]
    with tempfile.TemporaryDirectory(prefix="effmon-chaos-") as folder, Cluster(folder) as kafka, ExitStack() as stack:
        group = Group(kafka, folder, rng)
        for worker in group.workers:
            stack.push(worker)
        group.suffer("added"), group.suffer("added")
        for worker in group.alive:
            worker.ready()
        for stage in range(faults):
            first, end = (TICKS * each // faults for each in (stage, stage + 1))
            burst = [messages(values[first:end], f"S{i}", first) for i, values in enumerate(series)]
            for event in engine.process(as_ticks([tick for ticks in burst for tick in ticks])):
                expected.add(digest(event := event.to_dict()))
                alerts |= {event["id"]: event["family"]} if event["type"] == "alert" else {}
            for i, ticks in enumerate(burst):
                kafka.producer.produce(group.source["topics"][0], msgspec.json.encode(ticks), f"S{i}")
            assert kafka.producer.flush(PATIENCE) == 0
            time.sleep(rng.uniform(0, 0.5))
            to_come.remove(fault := rng.choice([fault for fault in to_come if group.allows(fault)]))
            group.suffer(fault)
            suffered[fault] += 1
            print(time.strftime("%X"), stage + 1, fault, flush=True)
            time.sleep(rng.uniform(0, 4))

        def total(name):
            return sum(worker.metric(name) or 0 for worker in group.alive)

        wait_for(lambda: total("effmon_returns_total") == SYMBOLS * (TICKS - 1), timeout=900, pause=3)
        wait_for(lambda: total("effmon_alerts_unsent") == 0, pause=3)
        gaps = total("effmon_source_gaps_total")
        assert [worker.stop() for worker in group.alive] == [0] * len(group.alive)
        written = Counter(map(digest, group.written()))
        takeovers = sum(
            len(re.findall(r"took \S+ with [1-9]", worker.log)) for worker in group.workers if worker.process
        )
        published = {json.loads(record.value())["id"] for record in kafka.read(group.alerts)}
    wrong = {
        "events missing": len(expected - written.keys()),
        "events that the replay lacks": len(written.keys() - expected),
        "alerts missing from their topic, or foreign to it": len(published ^ alerts.keys()),
        "gaps": int(gaps),
    }
    rows = [
        ["faults", ", ".join(f"{suffered[fault]} {fault}" for fault in MIX)],
        ["partitions restored from a snapshot", takeovers],
        ["ticks", f"{SYMBOLS * TICKS:,} of {SYMBOLS:,} symbols"],
        ["events in the replay", f"{len(expected):,}"],
        ["of which alerts", ", ".join(f"{count:,} {family}" for family, count in Counter(alerts.values()).items())],
        ["exact repeats", f"{written.total() - len(written):,}"],
        *([name, f"{count:,}"] for name, count in wrong.items()),
    ]
    publish("evidence.md", "kafka-chaos", table(["", "count"], rows))
    return any(wrong.values())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
