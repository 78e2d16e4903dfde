"""Plants each fault in a live feed, and follows it through mosquitto, Prometheus and Alertmanager to its resolution.

python -m benchmarks.pager

The daemon that pages has only a `[source]`, and the rules, routes and timing are as shipped, so it takes 20 minutes.
Two more daemons show what a kill changes. They take `received` from the messages, since no two would stamp it alike.
"""

import json
import signal
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.markdown import publish, table
from harness import servers
from harness.alertmanager import Alertmanager
from monitor import scan

FAULTS = ["delayed", "silent", "thin", "wide", "crossed", "one_sided", "frozen"]  # each on the symbol of that name
TOGETHER = [f"T{number}" for number in range(20)]
GAP, BATCH = 0.25, 0.75  # seconds between a symbol's ticks, and between messages
# In seconds from the start of the live feed.
BACKLOG, BEGIN, ALL_STOP, KILL, END, COMPARE, PATIENCE = -1200, 45, 160, 270, 310, 420, 1500


def quotes(symbol, origin, rng):
    """Yields a symbol's ticks, each with the second at which it is sent."""
    moments = np.arange(BACKLOG, PATIENCE, GAP)
    mids = 100 * np.exp(rng.normal(0, 5e-5, len(moments)).cumsum())
    spreads = 0.005 * rng.integers(1, 4, len(moments))
    for seq, (moment, mid, spread) in enumerate(zip(moments.tolist(), mids.tolist(), spreads.tolist(), strict=True)):
        bid, ask, sent = mid - spread / 2, mid + spread / 2, moment
        if moment < BEGIN:
            last = bid, ask
        match symbol if BEGIN <= moment < END else None:
            case "silent":
                continue
            case "thin" if seq % 2:
                continue
            case "delayed":
                sent = min(moment + 30, END)
            case "wide":
                bid, ask = mid - 25 * spread, mid + 25 * spread
            case "crossed":
                bid, ask = mid * 1.00015, mid * 0.99985
            case "one_sided":
                bid = last[0]
            case "frozen":
                bid, ask = last
        if not (symbol in TOGETHER and ALL_STOP + TOGETHER.index(symbol) <= moment < END):
            yield (
                sent,
                {"symbol": symbol, "time": origin + moment, "seq": seq, "bid": round(bid, 3), "ask": round(ask, 3)},
            )


def live(folder):
    """Gives the notifications with their times, the ticks as sent, and the events of a killed and a steady daemon."""
    with ExitStack() as stack:
        broker = stack.enter_context(servers.mosquitto(folder / "broker"))
        paging = stack.enter_context(servers.Daemon(folder / "paging", broker.url)).ready()
        stamped = (servers.Daemon(folder / n, broker.url, source={"fields": {"received": "sent"}}) for n in "ab")
        killed, steady = (stack.enter_context(each).ready() for each in stamped)
        alertmanager = stack.enter_context(Alertmanager(folder / "alertmanager", wait=None))
        prometheus = alertmanager.connect(servers.Prometheus(folder / "prometheus", [paging.address]))
        settings = prometheus.folder / "prometheus.yml"
        settings.write_text(settings.read_text().replace('"1s"', '"15s"'))
        stack.enter_context(prometheus)
        # On a symbol's first day, a stop just after a quarter hour may be its market's close.
        servers.wait_for(lambda: 60 < time.time() % 900 < 700, timeout=400, pause=1)
        origin, rng, batches = int(time.time()) + 3, np.random.default_rng(0), defaultdict(list)
        for symbol in [*FAULTS, *TOGETHER, "HEALTHY"]:
            for sent, tick in quotes(symbol, origin, rng):
                batches[int(np.ceil(sent / BATCH if sent > 0 else sent / 60))].append(tick)
        client, tape, posts = broker.client(), [], []
        for number, batch in sorted(batches.items()):
            time.sleep(max(origin + number * BATCH - time.time(), 0))
            now = time.time()
            client.publish("ticks/all", json.dumps([tick | {"sent": round(now, 3)} for tick in batch]), 1)
            tape.extend(tick | {"received": round(now, 3)} for tick in batch if number <= COMPARE // BATCH)
            posts += [(now - origin, post) for post in alertmanager.webhook.posts[len(posts) :]]
            for daemon in (paging, killed) if number == KILL // BATCH else ():
                daemon.stop(signal.SIGKILL)
                daemon.start()
            for daemon in (killed, steady) if number == COMPARE // BATCH else ():
                daemon.until(lambda own=daemon: own.metric("effmon_ticks_total") == len(tape))
                daemon.stop()
            if (
                now > origin + END
                and posts
                and 2 * sum(post["status"] == "resolved" for _, post in posts) >= len(posts)
            ):
                break
        client.loop_stop()
        return posts, tape, killed.events(), steady.events()


def main():
    with tempfile.TemporaryDirectory() as folder:
        posts, tape, *runs = live(Path(folder))
    told = defaultdict(lambda: defaultdict(list))
    for moment, post in posts:
        for labels in (alert["labels"] for alert in post["alerts"]):
            name = labels["alertname"], labels.get("symbol", ""), labels.get("finding", "")
            told[name][post["status"]].append(moment)
    rows = []
    for name, own in told.items():
        delay = own["firing"][0] - (BEGIN if name[1] else ALL_STOP)
        resolved = ", ".join(f"{moment - END:.0f} s" for moment in own["resolved"]) or "never"
        rows.append([*name, len(own["firing"]), f"{delay:.0f} s", resolved])
    headings = ["alert", "symbol", "finding", "notifications", "after the fault began", "resolved, after it ended"]
    killed, steady = ({each["id"]: each for each in run if each["type"] != "result"} for run in runs)
    differing = [name for name in killed | steady if killed.get(name) != steady.get(name)]
    for name in differing:
        print("killed:", killed.get(name), "\nsteady:", steady.get(name))
    episodes = pl.DataFrame(scan(pl.DataFrame(tape)).episodes)
    replayed = set(episodes.select("episode", "end_index").rows())
    ends = {each["episode"]: each["index"] for each in killed.values() if each.get("state") == "resolved"}
    lived = {(each["episode"], ends.get(each["episode"])) for each in killed.values()}
    print("only live:", lived - replayed, "\nonly in the replay:", replayed - lived)
    summary = (
        f"Of {len(killed | steady)} events, {len(differing)} differ between the killed daemon and the steady one. "
        f"Of {len(lived)} episodes, a replay gives {len(lived & replayed)}, and {len(replayed - lived)} others."
    )
    publish("evidence.md", "pager", f"{table(headings, rows)}\n\n{summary}")
    expected = {("EffmonPage", name, name) for name in FAULTS} | {("EffmonSilence", "", "silent")}
    once = all(len(own["firing"]) == len(own["resolved"]) == 1 for own in told.values())
    sys.exit(told.keys() != expected or not once or lived != replayed or bool(differing))


if __name__ == "__main__":
    main()
