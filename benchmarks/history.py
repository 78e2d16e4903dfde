"""A daemon with 10,000 symbols and a million stored episodes: its answers, its series, and what intake costs.

python -m benchmarks.history
"""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.markdown import table
from harness import servers
from harness.feeds import prices
from monitor.config import load_config
from monitor.store.episodes import Episode, stored
from monitor.ticks.times import DAY, SECOND

SYMBOLS, EPISODES, DAYS = 10_000, 1_000_000, 365
ROUNDS = 20  # of a tick for each symbol
MESSAGE = "The price has not moved for 400 ticks, where it usually moves on 95% of them."


def fill(folder):
    """Stores episodes that are spread evenly over the symbols and the last year."""
    (folder / "state").mkdir(parents=True)
    store, now = stored(load_config({"state": {"dir": str(folder / "state")}})), time.time_ns()

    def episode(number):
        start = now - DAYS * DAY + number * (DAYS * DAY // EPISODES)
        times = {"began": start - 60 * SECOND, "start": start, "confirmed_time": start, "end": start + SECOND}
        indexes = dict.fromkeys(("began_index", "start_index", "confirmed_index", "end_index"), number)
        names = {"symbol": f"S{number % SYMBOLS}", "family": "feed", "finding": "frozen", "episode": f"{number:016x}"}
        return Episode(**names, **times, **indexes, message=MESSAGE, reason="recovered")

    for first in range(0, EPISODES, 100_000):
        store.add(list(map(episode, range(first, first + 100_000))), are_news=False)
        store.write()


def slowest(action):
    """Gives the slowest of three times, with the number of rows in the answer."""
    times = []
    for _ in range(3):
        start, answer = time.perf_counter(), json.loads(action())
        times.append(time.perf_counter() - start)
    return f"{max(times):.2f} s for {len(answer) if isinstance(answer, list) else 1:,}"


def measure(folder, broker):
    with servers.Daemon(folder, broker.url, state={"checkpoint_every": "5s"}) as daemon:
        path, used = prices(ROUNDS + 1).tolist(), psutil.Process(daemon.ready().process.pid).cpu_times
        for turn, price in enumerate(path):
            if turn == 1:  # the first round makes the symbols
                before = sum(used()[:2])
            broker.publish([[{"symbol": f"S{number}", "price": price} for number in range(SYMBOLS)]])
            time.sleep(0.5)
        cost = sum(used()[:2]) - before
        daemon.has_returns(ROUNDS * SYMBOLS)
        rows = {f"CPU time for {ROUNDS * SYMBOLS:,} ticks in {ROUNDS / 2:g} s": f"{cost:.1f} s"}
        rows["series in /metrics"] = f"{sum(line[0] != '#' for line in daemon.get('/metrics')[1].splitlines()):,}"
        for route in ("/episodes?since=1d&limit=10000", "/episodes?symbol=S7", "/symbols/S7", "/symbols"):
            rows[f"`{route}`"] = slowest(lambda route=route: daemon.get(route)[1])
        for flags in ("--since 1d", "--symbol S7"):
            command = [*servers.EFFMON, "episodes", "--json", *flags.split()]
            rows[f"`effmon episodes --json {flags}`"] = slowest(
                lambda c=command: subprocess.check_output(c, cwd=folder)
            )
        return rows


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, servers.mosquitto(Path(scratch) / "broker") as mosquitto:
        fill(Path(scratch) / "full")
        empty, full = (measure(Path(scratch) / name, mosquitto) for name in ("empty", "full"))
    print(table(["measure", "no episodes", "a million"], [[name, empty[name], full[name]] for name in full]))
