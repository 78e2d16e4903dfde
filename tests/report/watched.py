"""A monitor that has watched quiet symbols and troubled ones, for the tests of what people are shown."""

import time

import numpy as np

from harness.feeds import SMALL, START, prices
from monitor.config import load_config
from monitor.core.families import ALL_FAMILIES
from monitor.engine import Engine
from monitor.engine.charts import ChartSettings
from monitor.engine.plan import make_plan
from monitor.report.metrics import Exposition
from monitor.report.status import Status
from monitor.ticks import Ticks, tick_rows
from monitor.ticks.times import SECOND

LENGTH = 5000
# With this fee nothing is tradable, and with this budget there is next to no false alarm.
CONFIG = SMALL | {"alerts": {"families": ALL_FAMILIES, "fee": "1%", "false_alarm_every": 100_000}}
CONFIG["metrics"] = {"stale_after": "1h"}  # which a status that tests share must not reach on a slow machine
CONFIG["groups"] = [{"name": "free", "symbols": ["BOTH*"], "alerts": {"fee": 0}}]
FEEDS = {
    **{f"CALM{seed}": prices(LENGTH, seed) for seed in range(4)},
    "KNOWN": prices(LENGTH, 4, 0.3),  # always predictable, which is no news
    "YOUNG": prices(1000, 5),
    "few": prices(50),
    "BRIEF": np.full(2, 5.0),
    "OVER": prices(2 * LENGTH, 6, 0.6, (4000, 5000)),
    "EARLIER": prices(LENGTH, 7, 0.6, (3500, LENGTH)),
    "LATER/USD +": prices(LENGTH, 8, 0.6, (4300, LENGTH)),  # too lately to be confirmed
    "BOTH": prices(LENGTH, 9, 0.6, (3500, LENGTH)),
}
MOST_URGENT = ["BOTH", "EARLIER"]


def frozen(seed, first, last=LENGTH):
    values = prices(LENGTH, seed)
    values[first:last] = values[first - 1]
    return values


def feed(status, feeds, first=0, ago=0):
    rows = tick_rows(sum(map(len, feeds.values())))
    rows["value"] = np.concatenate(list(feeds.values()))
    rows["symbol"] = np.repeat(np.arange(len(feeds)), list(map(len, feeds.values())))
    rows["time"] = np.concatenate([START + first + np.arange(len(each)) for each in feeds.values()]) * SECOND
    outcome = status.engines[0].run(ticks := Ticks(list(feeds), rows), int((time.time() - ago) * 1e9))
    status.recorder.add(status.ticks, ticks, outcome)
    status.ticks += len(rows)
    return outcome.events()


def scraped(status):
    return b"".join(Exposition(status).pieces).decode()


def shift_episode():
    """The two events of the shift that OVER has had."""
    return [
        each
        for each in feed(watching({"X": prices(1)}), {"OVER": FEEDS["OVER"]})
        if each.type == "alert" and each.family == "shift"
    ]


def watching(feeds=FEEDS, *, live=False, ago=0, points=200, config=CONFIG):
    status, loaded = Status(), load_config(config)
    status.watch([Engine(make_plan(loaded), status.losses, charts=ChartSettings(points, not live), live=live)])
    status.recorder.keep_ticks(loaded)
    status.settings = loaded.metrics
    status.health.calibrated = status.health.connected = True
    feed(status, feeds, ago=ago)
    return status
