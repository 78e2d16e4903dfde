"""The daemon on one core, with mosquitto and the load on another.

python -m benchmarks.daemon [throughput] [ten_thousand]
"""

import json
import os
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import psutil

from benchmarks.markdown import table
from harness import servers
from harness.feeds import interleaved, messages, prices
from monitor.ticks.times import to_nanoseconds

SYMBOLS = 10_000
SECONDS = 130
HEAD_START = 1600  # ticks, which fill a symbol's window and its kept returns
HOP = 50
SCRAPE_EVERY = 15
MESSAGES = 60_000
TICKS_IN_ARRAYS = 2_000_000

IDLE_CONSUMER = """
import aiomqtt, asyncio, sys
async def main():
    async with aiomqtt.Client("127.0.0.1", int(sys.argv[1])) as client:
        await client.subscribe("ticks/#", 1)
        print("ready", flush=True)
        count = 0
        async for _ in client.messages:
            if (count := count + 1) == int(sys.argv[2]):
                return print("done", flush=True)
asyncio.run(main())"""


def on_first_core():
    os.sched_setaffinity(0, {0})


@contextmanager
def daemon_and_broker(environment=None, **sections):
    with tempfile.TemporaryDirectory() as folder, servers.mosquitto(Path(folder) / "broker") as broker:
        daemon = servers.Daemon(Path(folder) / "daemon", broker.url, **sections)
        # A daemon that has had to compile keeps the compiler's memory.
        subprocess.run(
            [*servers.EFFMON, "calibrate"], cwd=daemon.folder, env=environment, check=True, capture_output=True
        )
        try:
            yield daemon.start(preexec_fn=on_first_core, env=environment).ready(), broker
        finally:
            daemon.stop(signal.SIGKILL)


def seconds_to_drain(consumer, broker, payloads, done):
    """The messages wait at the broker first, so that the publisher's speed does not count."""
    consumer.process.send_signal(signal.SIGSTOP)
    broker.publish(payloads)
    start = time.perf_counter()
    consumer.process.send_signal(signal.SIGCONT)
    servers.wait_for(done, lambda: consumer.log, pause=0.02)
    return time.perf_counter() - start


def daemon_rate(feed, per_message):
    """A last tick on a symbol of its own is dropped, and the log tells when that has happened."""
    chunks = feed if per_message == 1 else (feed[i : i + per_message] for i in range(0, len(feed), per_message))
    payloads = [*map(msgspec.json.encode, chunks), b'{"symbol":"END","price":-1}']
    with daemon_and_broker() as (daemon, broker):
        seconds = seconds_to_drain(daemon, broker, payloads, lambda: "END" in daemon.log)
        daemon.has_returns(len(feed) - len({message["symbol"] for message in feed}))
        return len(feed) / seconds


def throughput():
    feed = interleaved([f"S{i}" for i in range(10)], MESSAGES // 10, phi=0)
    with tempfile.TemporaryDirectory() as folder, servers.mosquitto(Path(folder) / "broker") as broker:
        idle = servers.Process(folder, [sys.executable, "-c", IDLE_CONSUMER, str(broker.port), str(MESSAGES)])
        idle.start(preexec_fn=on_first_core)
        servers.wait_for(lambda: "ready" in idle.log)
        baseline = MESSAGES / seconds_to_drain(idle, broker, feed, lambda: "done" in idle.log)
        idle.stop()
    single = daemon_rate(feed, 1)
    rates = {
        "an aiomqtt consumer that does nothing, one tick a message": baseline,
        f"effmon, one tick a message ({single / baseline:.0%} of that)": single,
        "effmon, arrays of 500 ticks of one symbol": daemon_rate(messages(prices(TICKS_IN_ARRAYS)), 500),
        "effmon, arrays of 500 ticks of 500 symbols": daemon_rate(
            interleaved([f"S{i}" for i in range(500)], TICKS_IN_ARRAYS // 500, phi=0), 500
        ),
    }
    print(table(["consumer", "ticks a second"], [[name, f"{round(rate, -2):,.0f}"] for name, rate in rates.items()]))


class Price(msgspec.Struct):
    price: float


class Publisher:
    """paho would take most of a core at this rate, so the packets are written by hand."""

    def __init__(self, broker):
        self._socket, self._count = socket.create_connection(("127.0.0.1", broker.port)), 0
        self._socket.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        threading.Thread(target=self._discard_replies, daemon=True).start()

    def _discard_replies(self):
        while self._socket.recv(1 << 20):
            time.sleep(0.01)

    def _packet(self, symbol, payload):
        self._count += 1
        topic = b"ticks/S%d" % symbol
        body = struct.pack("!H", len(topic)) + topic + struct.pack("!H", self._count % 65_535 + 1) + payload
        length, header = len(body), b"\x32"
        while length > 127:
            length, header = length >> 7, header + bytes([length & 127 | 128])
        return header + bytes([length]) + body

    def send(self, messages):
        self._socket.sendall(b"".join([self._packet(*message) for message in messages]))


@contextmanager
def warmed_daemon(environment=None, ticks_each=HEAD_START, **sections):
    """Yields a daemon whose symbols have each had so many ticks, and a function that ticks for so many seconds.

    Those come in rounds and have no times, so that none is late and no symbol falls silent. Their numbers differ a
    little, so that some windows come due in every second.
    """
    rng, last, sent = np.random.default_rng(0), np.full(SYMBOLS, 100.0), 0
    with daemon_and_broker(environment, **sections) as (daemon, broker):
        publisher = Publisher(broker)
        for counts in [*[[200] * SYMBOLS] * (ticks_each // 200), 1 + np.arange(SYMBOLS) % HOP]:
            for symbol, count in enumerate(counts):
                path = last[symbol] * np.exp(rng.standard_normal(count).cumsum() / 1000)
                publisher.send([(symbol, msgspec.json.encode(list(map(Price, path.round(4).tolist()))))])
                last[symbol], sent = path[-1], sent + count
            daemon.until(lambda sent=sent: daemon.metric("effmon_ticks_total") == sent, pause=1)
        yield daemon, partial(tick, publisher, last, rng)


def tick(publisher, last, rng, seconds):
    """Each second's ticks are spread evenly over it."""
    start = time.time()
    for second in range(seconds):
        last *= np.exp(rng.standard_normal(SYMBOLS) / 1000)
        now_at, sent = last.tolist(), 0
        while sent < SYMBOLS:
            time.sleep(0.002)
            now = time.time()
            due = min(max(int((now - start - second) * SYMBOLS), sent), SYMBOLS)
            publisher.send((i, b'{"time":%.6f,"price":%.4f}' % (now, now_at[i])) for i in range(sent, due))
            sent = due


def watch(daemon, finished):
    """Rows of a tick's time and when its result was written, and the moments at which a checkpoint was under way."""
    results, saving, rest = [], [], ""
    with (daemon.folder / "events.jsonl").open() as events:
        events.seek(0, os.SEEK_END)
        while not finished.wait(0.01):
            *lines, rest = (rest + events.read()).split("\n")
            now = time.time()
            results += [
                (to_nanoseconds(json.loads(line)["time"]) / 1e9, now) for line in lines if '"test":"runs"' in line
            ]
            saving += [now] * any((daemon.folder / "state").glob(".checkpoint-*"))
    return np.array(results), np.array(saving)


def scrape(daemon, finished):
    spans = []
    while not finished.wait(SCRAPE_EVERY - time.time() % SCRAPE_EVERY):
        start = time.time()
        assert daemon.get("/metrics")[0] == 200
        spans.append((start, time.time()))
    return np.array(spans)


def longest_delay(results, moments):
    """Among the ticks that were on their way at any of those moments, or came within a second after."""
    near = np.searchsorted(moments, results[:, 0] - 1) < np.searchsorted(moments, results[:, 1])
    return f"{np.diff(results[near]).max():.2f} s"


def peak_memory(daemon):
    return int(Path(f"/proc/{daemon.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(daemon, ticking, seconds=SECONDS):
    process, finished = psutil.Process(daemon.process.pid), threading.Event()
    Path(f"/proc/{process.pid}/clear_refs").write_text("5")  # the peak starts afresh
    with ThreadPoolExecutor(2) as pool:
        watching, scraping = pool.submit(watch, daemon, finished), pool.submit(scrape, daemon, finished)
        start, used = time.time(), sum(process.cpu_times()[:2])
        try:
            ticking(seconds)
            share = (sum(process.cpu_times()[:2]) - used) / (time.time() - start)
            time.sleep(1)
        finally:
            finished.set()
    (results, saving), scrapes, peak = watching.result(), scraping.result(), peak_memory(daemon)
    checkpoint = max(path.stat().st_size for path in (daemon.folder / "state").glob("checkpoint-*"))
    returns = daemon.metric("effmon_returns_total")
    daemon.stop(signal.SIGKILL)
    start = time.time()
    daemon.start(preexec_fn=on_first_core).ready()
    recovery = time.time() - start
    daemon.has_returns(returns)
    series = sum(not line.startswith("#") for line in daemon.get("/metrics")[1].splitlines())
    return [
        ["share of a core", f"{share:.0%}"],
        ["peak memory", f"{peak:.0f} MB"],
        [
            f"scrape of {series:,} series: median, slowest",
            f"{np.median(np.diff(scrapes)):.2f} s, {np.diff(scrapes).max():.2f} s",
        ],
        ["tick to result: median", f"{np.median(np.diff(results)):.2f} s"],
        ["the longest around a scrape", longest_delay(results, np.linspace(*scrapes.T, 20).T.ravel())],
        [f"the longest around a checkpoint, of {checkpoint / 1e6:.0f} MB", longest_delay(results, saving)],
        ["from `kill -9` to ready", f"{recovery:.1f} s"],
    ]


def ten_thousand():
    with warmed_daemon() as (daemon, ticking):
        rows = measure(daemon, ticking)
    print(table(["measure", "value"], rows))


if __name__ == "__main__":
    os.sched_setaffinity(0, {1})
    for part in (throughput, ten_thousand):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
