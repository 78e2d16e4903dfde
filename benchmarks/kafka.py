"""Kafka workers on three Apache Kafka brokers: through mixed faults against a replay of the same ticks, or timed.

    EFFMON_KAFKA_JARS=.venv/kafka python -m benchmarks.kafka [FAULTS [SEED [SYMBOLS]]]
    EFFMON_KAFKA_JARS=.venv/kafka python -m benchmarks.kafka speed

`make test-kafka` fetches the jars. Each fault comes just after a burst of ticks, and none waits for the workers to
recover from the last. It fails unless the workers' events are the replay's, apart from exact repeats. A smaller run
than the usual one prints its table and leaves the page alone.
"""

import hashlib
import json
import os
import random
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec
import psutil

from benchmarks.markdown import publish, table
from harness.feeds import SMALL, as_ticks, messages, new_engine, prices, replayed
from harness.kafka_cluster import NODES, Cluster
from harness.servers import PATIENCE, Daemon, wait_for
from monitor.config.instruments import Instruments
from monitor.core.families import ALL_FAMILIES

SYMBOLS, PARTITIONS, TICKS = 1000, 12, 5000
FEW_SYMBOLS, MANY_TICKS = 48, 15_000  # for throughput
FEWER_TICKS = 2500  # for takeovers: enough to fill the windows
PAIRS = 10  # of the symbols are two vendors of one instrument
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
    if number < 2 * PAIRS and number % 2:  # the second vendor falls 30 s behind for a while
        values = symbol_prices(number - 1)
        values[1200:1700] = values[1170:1670].copy()
    return values


def name_of(number):
    return f"{'ab'[number % 2]}:S{number // 2}" if number < 2 * PAIRS else f"S{number}"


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


def chaos(faults=100, seed=0, symbols=SYMBOLS):
    rng, series = random.Random(seed), [symbol_prices(number) for number in range(symbols)]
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
            burst = [messages(values[first:end], name_of(i), first) for i, values in enumerate(series)]
            batch, stamp = as_ticks([tick for ticks in burst for tick in ticks]), time.time_ns() // 10**6
            batch.rows["received"] = stamp * 10**6
            for event in engine.process(batch):
                expected.add(digest(event := event.to_dict()))
                alerts |= {event["id"]: event["family"]} if event["type"] == "alert" else {}
            for ticks in burst:
                key = Instruments().key(ticks[0]["symbol"])
                kafka.producer.produce(group.source["topics"][0], msgspec.json.encode(ticks), key, timestamp=stamp)
            assert kafka.producer.flush(PATIENCE) == 0
            time.sleep(rng.uniform(0, 0.5))
            to_come.remove(fault := rng.choice([fault for fault in to_come if group.allows(fault)]))
            group.suffer(fault)
            suffered[fault] += 1
            print(time.strftime("%X"), stage + 1, fault, flush=True)
            time.sleep(rng.uniform(0, 4))

        wait_for(lambda: total(group.alive, "effmon_returns_total") == engine.returns, timeout=900, pause=3)
        wait_for(lambda: total(group.alive, "effmon_alerts_unsent") == 0, pause=3)
        gaps = total(group.alive, "effmon_source_gaps_total")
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
        ["ticks", f"{symbols * TICKS:,} of {symbols:,} symbols, with {PAIRS} pairs of peers"],
        ["events in the replay", f"{len(expected):,}"],
        ["of which alerts", ", ".join(f"{count:,} {family}" for family, count in Counter(alerts.values()).items())],
        ["exact repeats", f"{written.total() - len(written):,}"],
        *([name, f"{count:,}"] for name, count in wrong.items()),
    ]
    text = table(["", "count"], rows)
    publish("evidence.md", "kafka-chaos", text) if faults >= 100 and symbols >= SYMBOLS else print(text)
    return any(wrong.values())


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
        fill(kafka, source["topics"][0], FEW_SYMBOLS, MANY_TICKS, per_message)
        start, used = time.perf_counter(), sum(sum(process.cpu_times()[:2]) for process in processes)
        for process in processes:
            process.send_signal(signal.SIGCONT)
        ticks = FEW_SYMBOLS * (MANY_TICKS - 1)
        wait_for(lambda: total(workers, "effmon_returns_total") == ticks, pause=0.1)
        seconds, used = time.perf_counter() - start, sum(sum(process.cpu_times()[:2]) for process in processes) - used
        memory = max(process.memory_info().rss for process in processes)
    speed = f"{round(ticks / seconds, -3):,.0f}"
    return [per_message, count, speed, f"{1e6 * used / ticks:.1f} µs", f"{memory / 1e6:.0f} MB"]


def takeovers(kafka):
    """From the signal to one of two workers until the other has every symbol up to date. Sessions are the default."""
    source, rows = kafka.source(topic=kafka.new_topic(PARTITIONS)), []
    source["kafka"] = {"bootstrap.servers": kafka.servers}
    fill(kafka, source["topics"][0], SYMBOLS, FEWER_TICKS, 100)
    returns = SYMBOLS * (FEWER_TICKS - 1)
    with running(kafka, 2, source) as (heir, other):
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


def speed():
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as kafka:
        rows = [throughput(kafka, count, per_message) for per_message in (1, 100) for count in (1, 2)]
        headings = ["ticks a message", "workers", "ticks a second", "CPU a tick", "memory a worker"]
        publish("evidence.md", "workers", table(headings, rows))
        publish("evidence.md", "takeover", table(["the other worker is", "quickest of 3", "slowest"], takeovers(kafka)))


if __name__ == "__main__":
    sys.exit(speed() if sys.argv[1:] == ["speed"] else chaos(*map(int, sys.argv[1:])))
