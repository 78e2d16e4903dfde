"""10,000 symbols at a tick a second each, in single messages through mosquitto, with all the families of alerts."""

import json
import os
import signal
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec
import numpy as np
import psutil

from monitor.core.families import FAMILIES
from monitor.ticks.times import to_nanoseconds

SYMBOLS = 10_000
SECONDS = 130
HEAD_START = 1600  # ticks, which fill a symbol's window and its kept returns
HOP = 50
SCRAPE_EVERY = 15
SETTINGS = {"alerts": {"families": list(FAMILIES)}}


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


def warm_up(daemon, publisher, rng):
    """Symbols get histories of different lengths, so that some come due in every second. Gives their last prices."""
    last, start, sent = np.empty(SYMBOLS), time.time() - 2 * HEAD_START, 0
    for symbol in range(SYMBOLS):
        path = (100 * np.exp(rng.standard_normal(HEAD_START + symbol % HOP).cumsum() / 1000)).round(4)
        ticks = [{"time": int(start) + i, "price": price} for i, price in enumerate(path.tolist())]
        publisher.send([(symbol, msgspec.json.encode(ticks))])
        last[symbol], sent = path[-1], sent + len(path)
    daemon.until(lambda: daemon.metric("effmon_returns_total") == sent - SYMBOLS, timeout=900, pause=5)
    return last, sent - SYMBOLS


def tick(publisher, last, rng, seconds):
    """Each second's ticks are spread evenly over it."""
    start = time.time()
    for second in range(seconds):
        last *= np.exp(rng.standard_normal(SYMBOLS) / 1000)
        prices, sent = last.tolist(), 0
        while sent < SYMBOLS:
            time.sleep(0.002)
            now = time.time()
            due = min(max(int((now - start - second) * SYMBOLS), sent), SYMBOLS)
            publisher.send((i, b'{"time":%.6f,"price":%.4f}' % (now, prices[i])) for i in range(sent, due))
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


def measure(daemon, broker, restart, seconds=SECONDS):
    rng, publisher, finished = np.random.default_rng(0), Publisher(broker), threading.Event()
    last, returns = warm_up(daemon, publisher, rng)
    process, warming_peak = psutil.Process(daemon.process.pid), peak_memory(daemon)
    Path(f"/proc/{process.pid}/clear_refs").write_text("5")  # the peak starts afresh
    with ThreadPoolExecutor(2) as pool:
        watching, scraping = pool.submit(watch, daemon, finished), pool.submit(scrape, daemon, finished)
        start, used = time.time(), sum(process.cpu_times()[:2])
        try:
            tick(publisher, last, rng, seconds)
            share = (sum(process.cpu_times()[:2]) - used) / (time.time() - start)
            time.sleep(1)
        finally:
            finished.set()
    (results, saving), scrapes, peak = watching.result(), scraping.result(), peak_memory(daemon)
    checkpoint = max(path.stat().st_size for path in (daemon.folder / "state").glob("checkpoint-*"))
    daemon.stop(signal.SIGKILL)
    start = time.time()
    restart().ready()
    recovery = time.time() - start
    daemon.has_returns(returns + seconds * SYMBOLS)
    series = sum(not line.startswith("#") for line in daemon.get("/metrics")[1].splitlines())
    return [
        ["share of a core", f"{share:.0%}"],
        ["peak memory", f"{peak:.0f} MB"],
        ["the same, while 16 million earlier ticks came in at full speed", f"{warming_peak:.0f} MB"],
        [
            f"scrape of {series:,} series: median, slowest",
            f"{np.median(np.diff(scrapes)):.2f} s, {np.diff(scrapes).max():.2f} s",
        ],
        ["tick to result: median", f"{np.median(np.diff(results)):.2f} s"],
        ["the longest around a scrape", longest_delay(results, np.linspace(*scrapes.T, 20).T.ravel())],
        [f"the longest around a checkpoint, of {checkpoint / 1e6:.0f} MB", longest_delay(results, saving)],
        ["from `kill -9` to ready", f"{recovery:.1f} s"],
    ]
