"""The time of every feature through every interface, on an input and on a tenth of it, beside a peer or a floor.

python -m benchmarks.speed [--release CHECKOUT] [--only REGEX] [--rounds N] [--scale X] [--publish] [--list]

--release times an earlier checkout too, in turn with this one, on the same libraries and with every family on.
--scale multiplies the size of every input.
--publish rewrites the rows that were run in docs/performance.md.
"""

import argparse
import compileall
import gzip
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil

from benchmarks import daemon as live
from benchmarks.markdown import DOCS, publish, table
from harness import servers
from monitor.core.cache import cache_dir

SCRATCH = tempfile.TemporaryDirectory(prefix="effmon-speed-")
FOLDER = Path(SCRATCH.name)
WTI = servers.ROOT / "monitor/data/wti.csv"
MILLION = 1_000_000


@cache
def tape(rows, form="csv", symbols=1):
    """Heavy-tailed walks in cents, at a tick a second each. The form `pair` is one symbol on two venues."""
    path, length = FOLDER / f"{rows}-{symbols}.{form.replace('pair', 'pair.csv')}", rows // symbols
    steps = np.random.default_rng(rows).standard_t(5, (length, symbols)) / 2000
    prices = (1000 * np.exp(steps.cumsum(axis=0))).round(2)
    if form == "pair":
        prices[:, 1] = np.roll(prices[:, 0], 3)
    names = pl.Series([f"V{i}:X" if form == "pair" else f"S{i}" for i in range(symbols)])
    times = np.datetime64("2024-01-01", "ms") + np.arange(rows) // symbols * 1000
    frame = pl.DataFrame({"time": times, "symbol": names[np.arange(rows) % symbols], "price": prices.ravel()})
    if form == "folder":
        path.mkdir()
        for (name,), own in frame.group_by("symbol"):
            own.drop("symbol").write_csv(path / f"{name}.csv")
    elif form == "csv.gz":
        path.write_bytes(gzip.compress(frame.write_csv().encode(), 1))
    else:
        getattr(frame, f"write_{FORMS.get(form, 'csv')}")(path)
    return path


FORMS = {"jsonl": "ndjson", "parquet": "parquet", "feather": "ipc", "xlsx": "excel"}


class Version:
    """A checkout, with caches of its own that last from one run of the benchmark to the next."""

    def __init__(self, root):
        root = Path(root).resolve()
        compileall.compile_dir(root / "monitor", quiet=1)
        self.caches = cache_dir() / "speed" / root.name
        caches = dict.fromkeys(["NUMBA_CACHE_DIR", "EFFMON_CACHE_DIR"], str(self.caches))
        self.environment = os.environ | caches | {"PYTHONPATH": str(root)}

    @property
    def families(self):
        """Those to ask for, if it is a release in which the daemon and JSON Lines did not run them all by default."""
        return [] if self.has("check") else ["direction", "dependence", "shift", "tradable", "feed"]

    def has(self, command):
        return bool(re.search(rf"^  {command} ", self._help(), re.M))

    @cache  # noqa: B019
    def _help(self):
        return self.run("-m", "monitor", "--help", stdout=subprocess.PIPE)[1]

    def run(self, *arguments, stdout=subprocess.DEVNULL):
        """Gives the seconds and the output of a run of Python."""
        command, began = [sys.executable, "-P", *map(str, arguments)], time.perf_counter()
        done = subprocess.run(
            command, cwd=FOLDER, env=self.environment, stdout=stdout, stderr=subprocess.PIPE, text=True
        )
        assert done.returncode in (0, 3), (command, done.stderr)  # 3 is a tape that fails its check
        return time.perf_counter() - began, done.stdout

    def warm(self, *arguments):
        """Gives the seconds of a command, which is run again if it had to compile or simulate."""
        cached = set(self.caches.rglob("*"))
        seconds, _ = self.run("-m", "monitor", *arguments)
        return seconds if set(self.caches.rglob("*")) == cached else self.run("-m", "monitor", *arguments)[0]


class Row(NamedTuple):
    name: str
    seconds: Callable  # of a version and a size. None if the version lacks the feature
    size: int = 0  # 0 for one input alone
    peer: str = ""
    peer_seconds: Callable | None = None
    rounds: int = 1


def command(line, input=tape):
    def seconds(version, size):
        name, *flags = line.split()
        flags += ["--families", ",".join(version.families)] if version.families and "jsonl" in flags else []
        return version.warm(name, input(size), *flags) if version.has(name) else None

    return seconds


def call(name):
    script = Path(__file__).with_name("calls.py")
    return lambda version, size: float(version.run(script, name, size, stdout=subprocess.PIPE)[1])


@cache
def python(program, version, size=0):
    return version.run("-c", program)[0]


def polars_reads(input=tape, form="csv"):
    def seconds(version, size):
        path = f"{input(size)}{'/*' * (form == 'folder')}"
        return python(f"import polars; polars.read_{FORMS.get(form, 'csv')}({path!r})", version)

    return "polars reads it", seconds


def first_run(version, _):
    shutil.rmtree(version.caches, ignore_errors=True)
    return version.run("-m", "monitor", "replay", WTI)[0]


def publishing(version, size):
    with servers.mosquitto(FOLDER / "broker") as broker:
        return version.warm("publish", tape(size), "--url", broker.url)


def each_of(length, form="csv"):
    return lambda symbols: tape(symbols * length, form, symbols)


def reader(form, rows=MILLION):
    input = partial(tape, form=form)
    return Row(f"`inspect`, {rows:,} ticks as {form}", command("inspect", input), rows, *polars_reads(input, form))


EVENTS, AS_JSON, PAIR = "replay --format jsonl", partial(tape, form="jsonl"), partial(tape, form="pair", symbols=2)
IMPORTS = "importing numba and polars", partial(python, "import numba, polars")
FILES = each_of(1000, "folder")
ROWS = [
    Row("the first `replay` of 8,000 daily prices, which compiles", first_run, 0, *IMPORTS),
    Row("`replay`, 8,000 daily prices", command("replay", lambda _: WTI), 0, *IMPORTS, rounds=5),
    Row("`replay`, 5 million ticks to events", command(EVENTS), 5 * MILLION, *polars_reads()),
    Row("`replay`, 10,000 symbols of 1,500", command(EVENTS, each_of(1500)), 10_000, *polars_reads(each_of(1500))),
    Row("`replay`, a million ticks", command("replay"), MILLION, *polars_reads()),
    Row("those as JSON Lines", command("replay", AS_JSON), MILLION, *polars_reads(AS_JSON, "jsonl")),
    *(
        Row(f"those with `{flags}`", command(f"replay {flags}"), MILLION, *polars_reads())
        for flags in ("--filter ewma", "--filter arma", "--bar 1m", "--report r.html")
    ),
    *map(reader, ("parquet", "feather", "csv.gz")),
    reader("xlsx", 50_000),
    Row("`inspect`, 1,000 files of 1,000", command("inspect", FILES), 1000, *polars_reads(FILES, "folder")),
    *(
        Row(f"`{name}`, a million ticks", command(name), MILLION, *polars_reads())
        for name in ("check", "scorecard", "tune")
    ),
    Row("`publish`, a million ticks", publishing, MILLION, *polars_reads()),
    Row("`compare`, two feeds of a million", command("compare", PAIR), 2 * MILLION, *polars_reads(PAIR)),
    Row("`test`, 50 symbols of 1,500", command("test", each_of(1500)), 50, *IMPORTS),
    Row("`test`, 100,000 returns", command("test"), 100_000, *IMPORTS),
    Row("`scan`, a million ticks", call("scan"), MILLION, "`update_many`", call("update_many")),
    Row("`Monitor.update`, 100,000 ticks", call("update"), 100_000, "`update_many`", call("update_many")),
    Row("the river detector, 100,000 returns", call("river"), 100_000, "river's ADWIN", call("adwin")),
    Row(
        "`evaluate_many`, six tests of 500 symbols of 2,500",
        call("evaluate_many"),
        500,
        "arch and statsmodels",
        call("many_by_peers"),
    ),
    Row("500 windows of ten tests", call("windows"), 500, "arch, statsmodels and ordpy", call("windows_by_peers")),
]

DAEMON = "the daemon, 10,000 symbols at a tick a second"
ROUTES = ("/metrics", "/page/overview", "/symbols", "/symbols/S1", "/episodes")


def daemon_figures(version, seconds=100):
    """Its windows are full. The time includes two writes of evidence, one scrape, and no checkpoint."""
    settings = {"state": {"checkpoint_every": "1h"}}
    settings |= {"alerts": {"families": version.families}} if version.families else {}
    with live.warmed_daemon(version.environment, 1000, **settings) as (daemon, ticking):
        process = psutil.Process(daemon.process.pid)
        ticks = daemon.metric("effmon_ticks_total") + seconds * live.SYMBOLS
        used = sum(process.cpu_times()[:2])
        ticking(seconds)
        daemon.until(lambda: daemon.metric("effmon_ticks_total") == ticks, pause=1)
        figures = {"share of a core": (sum(process.cpu_times()[:2]) - used) / seconds}
        figures["memory, MB"] = process.memory_info().rss / 2**20
        for route in ROUTES:
            began, (status, _) = time.perf_counter(), daemon.get(route)
            figures[f"`{route}`, s"] = time.perf_counter() - began if status == 200 else None
    return figures


def shown(number):
    return "-" if number is None else f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def beside(before, now):
    return [shown(before), f"{before / now:.2f}" if before and now else "-"]


def measure(row, versions, rounds):
    """The versions take turns, so that a slow spell of the machine falls on both."""
    tenth = row.size and row.seconds(versions[0], max(row.size // 10, 1))
    times = zip(*([row.seconds(each, row.size) for each in versions] for _ in range(row.rounds * rounds)), strict=True)
    now, *before = (None if None in own else median(own) for own in times)
    peer = f"{shown(row.peer_seconds(versions[0], row.size))}: {row.peer}"
    return [row.name, shown(now), shown(tenth or None), peer, *(beside(before[0], now) if before else ())]


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--release")
    parser.add_argument("--only", default="")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--publish", action="store_true")
    parser.add_argument("--list", action="store_true")
    options = parser.parse_args()
    if options.list:
        print(*(row.name for row in ROWS), DAEMON, sep="\n")
        return
    versions = [Version(root) for root in (servers.ROOT, options.release) if root]
    headings = ["", "seconds", "a tenth of the input", "peer or floor"]
    others = ["release", "gain"] * bool(options.release)
    print(table(headings + others, []))
    rows = {}
    for row in (row for row in ROWS if re.search(options.only, row.name)):
        rows[row.name] = measure(row._replace(size=int(row.size * options.scale)), versions, options.rounds)
        print(f"| {' | '.join(rows[row.name])} |", flush=True)
    if re.search(options.only, DAEMON):
        now, *before = map(daemon_figures, versions)
        figures = [[name, shown(own), *(beside(before[0][name], own) if before else ())] for name, own in now.items()]
        print("\n" + table([DAEMON, "", *others], figures))
        if options.publish:
            publish("performance.md", "daemon", table([DAEMON, ""], [row[:2] for row in figures]))
    if options.publish and rows:
        lines = (line.strip("| ").split(" | ") for line in (DOCS / "performance.md").read_text().splitlines())
        rows = {cells[0]: cells for cells in lines} | rows
        publish("performance.md", "speed", table(headings, [rows[row.name][:4] for row in ROWS if row.name in rows]))


if __name__ == "__main__":
    main()
