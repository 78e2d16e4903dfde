"""From a tape to a page and its evidence.

python -m benchmarks.pager [freeze] [evidence] [tune]
"""

import csv
import io
import json
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgspec
import numpy as np
import polars as pl
import psutil

from benchmarks import ten_thousand as large
from benchmarks.markdown import publish, table
from monitor import scan
from monitor.config import load_config
from monitor.core.families import ALL_FAMILIES
from monitor.tapes.grouped import read_grouped
from monitor.tapes.options import TapeOptions
from monitor.ticks.times import SECOND, to_nanoseconds
from monitor.tuning.study import Study
from tests import servers
from tests.alertmanager import Alertmanager

ALERTS = {"families": list(ALL_FAMILIES)}
DESK, FROZEN, LEARNT = 200, 50, 4000
NSE = {"timezone": "Asia/Kolkata", "hours": "Mon-Fri 09:15-15:30"}


def freeze(folder):
    """With the shipped rules, routes and timing. Symbols tick once a second, on grids from fine to coarse."""
    rng, length = np.random.default_rng(0), LEARNT + 600
    walks = 100 * np.exp(rng.standard_normal((DESK, length)).cumsum(axis=1) * np.geomspace(3e-5, 1e-3, DESK)[:, None])
    walks, frozen = walks.round(2), np.arange(0, DESK, DESK // FROZEN)
    walks[frozen, LEARNT:] = walks[frozen, LEARNT - 1, None]
    names = {f"S{symbol}" for symbol in frozen}
    with ExitStack() as stack:
        broker = stack.enter_context(servers.mosquitto(folder / "broker"))
        daemon = stack.enter_context(servers.Daemon(folder / "daemon", broker.url, alerts=ALERTS)).ready()
        alertmanager = stack.enter_context(Alertmanager(folder / "alertmanager", wait=None))
        prometheus = alertmanager.connect(servers.Prometheus(folder / "prometheus", [daemon.address]))
        settings = prometheus.folder / "prometheus.yml"
        settings.write_text(settings.read_text().replace('"1s"', '"15s"'))
        stack.enter_context(prometheus)
        publisher, origin = large.Publisher(broker), int(time.time()) - LEARNT

        def send(span):
            ticks = ([{"time": origin + i, "price": walk[i].item()} for i in span] for walk in walks)
            publisher.send(enumerate(map(msgspec.json.encode, ticks)))

        def named():
            return set(re.findall(r"\bS\d+\b", json.dumps(alertmanager.slack.posts)))

        send(range(LEARNT))
        daemon.has_returns(DESK * (LEARNT - 1))
        began, first = time.time(), None
        for second in range(LEARNT, length):
            send([second])
            time.sleep(max(began + second - LEARNT + 1 - time.time(), 0))
            if told := named():
                first = first or time.time() - began
            if told >= names:
                break
        last, texts = time.time() - began, [post["attachments"][0]["text"] for post in alertmanager.slack.posts]
        link, symbol = re.search(r"<(\S+\.csv)\|(S\d+)>", texts[-1]).groups()
        before = servers.get(link)
        daemon.stop(signal.SIGKILL)
        daemon.start().ready()
        after = servers.get(link)
        rows = list(csv.DictReader(io.StringIO(after[1])))
        places = [to_nanoseconds(row["time"]) // SECOND - origin for row in rows]
        assert [float(row["price"]) for row in rows] == walks[int(symbol[1:]), places[0] : places[-1] + 1].tolist()
        assert after[1].startswith(before[1])
        print(texts[-1])
    figures = [
        ["messages that Slack took, and refused", f"{len(texts)}, {alertmanager.slack.refused}"],
        ["frozen symbols named, and others", f"{len(named() & names)} of {FROZEN}, {len(named() - names)}"],
        ["from the freeze to the first message, and the last", f"{first:.0f} s, {last:.0f} s"],
        [
            "a link's ticks after `kill -9`: before the freeze, after",
            f"{LEARNT - places[0]:,}, {places[-1] + 1 - LEARNT}",
        ],
    ]
    publish("evidence.md", "freeze", table(["measure", "value"], figures))


def evidence(folder):
    """Two daemons take the same ticks at the same time, so that they meet the same noise."""
    rng, sizes = np.random.default_rng(0), {"without": 0, "with": 1000}
    with ExitStack() as stack:
        broker = stack.enter_context(servers.mosquitto(folder / "broker"))
        daemons = [
            servers.Daemon(folder / name, broker.url, alerts=ALERTS, state={"evidence_mb": size})
            for name, size in sizes.items()
        ]
        subprocess.run([*servers.EFFMON, "calibrate", "-c", daemons[0].config], check=True, capture_output=True)
        for daemon in daemons:
            stack.enter_context(daemon).ready()
        publisher, used = large.Publisher(broker), np.zeros(2)

        def measured(phase, returns):
            """Both are scraped equally often."""
            nonlocal used
            while {daemon.metric("effmon_returns_total") for daemon in daemons} != {returns}:
                time.sleep(large.SCRAPE_EVERY)
            totals = np.array([sum(psutil.Process(daemon.process.pid).cpu_times()[:2]) for daemon in daemons])
            cpu, used, peaks = totals - used, totals, list(map(large.peak_memory, daemons))
            for daemon in daemons:
                Path(f"/proc/{daemon.process.pid}/clear_refs").write_text("5")
            return [
                [f"{phase}: {what}", *(f"{each:,.0f} {unit}" for each in pair), f"{pair[1] / pair[0] - 1:+.1%}"]
                for what, unit, pair in [("CPU", "s", cpu), ("peak memory", "MB", peaks)]
            ]

        last, start, returns = np.empty(large.SYMBOLS), int(time.time()) - 2000, 0
        for symbol in range(large.SYMBOLS):
            walk = (100 * np.exp(rng.standard_normal(1001 + symbol % large.HOP).cumsum() / 1000)).round(4).tolist()
            publisher.send(
                [(symbol, msgspec.json.encode([{"time": start + i, "price": p} for i, p in enumerate(walk)]))]
            )
            last[symbol], returns = walk[-1], returns + len(walk) - 1
        rows = measured("ten million ticks at full speed", returns)
        large.tick(publisher, last, rng, large.SECONDS)
        rows += measured("then a tick a second each", returns + large.SECONDS * large.SYMBOLS)
        print((folder / "with/state/evidence.db").stat().st_size, "bytes on disk")
    publish("evidence.md", "evidence-cost", table(["10,000 symbols", *sizes, "added"], rows))


def timed(*arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([*servers.EFFMON, *map(str, arguments)], capture_output=True, text=True, check=True)
    return done, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def tune(folder):
    tape, config = Path(os.environ["EFFMON_SHARED"]) / "desk/nse_20_symbols.parquet", folder / "config.toml"
    config.write_text(servers.toml({"series": NSE, "alerts": ALERTS}))
    frame = pl.read_parquet(tape)
    dates = frame["time"].dt.date()
    days = dates.filter(dates.dt.weekday() <= 5).unique().sort()
    first, second = frame.filter(dates < days[len(days) // 2]), frame.filter(dates >= days[len(days) // 2])

    def pages(data, budgets):
        alerts = {"families": ["feed", "shift", "tradable"], "false_alarm_every": budgets}
        episodes = scan(data, config={"series": NSE, "alerts": alerts}).episodes
        episodes = pl.DataFrame(episodes).filter(pl.col("family").is_in(["feed", "shift"]))
        return episodes.group_by("family").agg(pl.len(), pl.col("confirmed_index").count()).rows()

    (_, replay), (done, cost) = timed("replay", tape, "-c", config), timed("tune", tape, "-c", config, "--json")
    rows = json.loads(done.stdout)
    print(f"a replay took {replay:.1f} s of CPU, and tune {cost:.1f} s", flush=True)
    for budget in sorted({row["false_alarm_every"] for row in rows}):
        own = [row for row in rows if row["false_alarm_every"] == budget and row["episodes"]]
        assert sorted(pages(frame, budget)) == sorted((row["family"], row["episodes"], row["pages"]) for row in own)
    print(*rows, sep="\n", flush=True)

    results, loaded = [], load_config(config)
    symbol_days = second["symbol"].n_unique() * (len(days) - len(days) // 2)
    with read_grouped(first, loaded, TapeOptions()) as tapes:
        study = Study(tapes, loaded, DESK)
        for target in (2, 10, 50):
            chosen, verdict = study.meet(target)
            budgets = {row.family: row.false_alarm_every for row in chosen}
            rate = DESK * sum(paged for *_, paged in pages(second, budgets)) / symbol_days
            said = "it could not tell" if " tell " in verdict else "it could tell" if chosen else "none do"
            named = ", ".join(f"{name} {budget:,.0f}" for name, budget in budgets.items())
            results.append([target, named, said, f"{rate:.1f}"])
            print(verdict, results[-1], flush=True)
    headings = ["target, pages a day", "budgets from the first half", "`tune` said", "pages a day in the second half"]
    speed = f"`tune` took {cost:.0f} s of CPU, or {cost / replay:.1f} times one replay."
    publish("evidence.md", "tune", f"{table(headings, results)}\n\n{speed}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["freeze", "evidence", *["tune"] * bool(os.environ.get("EFFMON_SHARED"))]:
        with tempfile.TemporaryDirectory() as folder:
            {"freeze": freeze, "evidence": evidence, "tune": tune}[name](Path(folder))
