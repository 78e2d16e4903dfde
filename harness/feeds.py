"""Small seeded feeds, and shortcuts for driving the engine."""

import numpy as np

from monitor.config import load_config
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.stats.processes import autoregress
from monitor.store.checkpoints import pack, unpack
from monitor.ticks import Ticks, tick_rows
from monitor.ticks.times import SECOND

START = 1_700_000_000
# Quick to calibrate, with a test of each family.
SMALL = {
    "windows": [{"size": 200, "hop": 20, "tests": ["qs(m=3,d=3)", "gr(p=0.3)", "si", "runs"]}],
    "alerts": {"false_alarm_every": 2000, "families": ["direction", "dependence"]},
}
ALL_FOUR = SMALL | {
    "alerts": SMALL["alerts"] | {"families": ["direction", "dependence", "shift", "tradable"], "fee": 0}
}
AWKWARD_SYMBOLS = ["BTC/USD", "BTC_USD", "^GSPC", "日経", "[red]x", "<script>", '</script>"\\', "a+b#", "@DATA@"]


def prices(n, seed=0, phi=0.0, during=None):
    returns = autoregress(np.random.default_rng(seed).standard_normal(n), phi, *(during or (0, n)))
    return np.round(100 * np.exp(np.cumsum(returns) / 1000), 4)


def messages(values, symbol="X", first=0, numbered=True):
    return [
        {"symbol": symbol, "time": START + i, "price": float(price)} | ({"seq": i} if numbered else {})
        for i, price in enumerate(values, first)
    ]


def interleaved(symbols, n, phi=0.4):
    """Messages of several symbols in turn. Each symbol is predictable in the second fifth of its life."""
    feeds = [messages(prices(n, seed, phi, (n // 5, 2 * n // 5)), symbol) for seed, symbol in enumerate(symbols)]
    return [message for turn in zip(*feeds, strict=True) for message in turn]


def as_ticks(feed):
    symbols = list(dict.fromkeys(message["symbol"] for message in feed))
    rows = tick_rows(len(feed))
    rows["time"] = [round(message["time"] * 1000) * (SECOND // 1000) for message in feed]
    rows["value"], rows["seq"] = [message["price"] for message in feed], [message.get("seq", -1) for message in feed]
    rows["symbol"] = [symbols.index(message["symbol"]) for message in feed]
    return Ticks(symbols, rows)


def new_engine(config=SMALL, *, live=False, charts=None, **sections):
    return Engine(make_plan(load_config(config | sections)), live=live, charts=charts)


def reopened(engine, successor=None):
    """Through the bytes of a checkpoint, into a new engine."""
    successor = successor or Engine(engine.plan, engine.losses, live=engine.live)
    successor.restore(unpack(b"".join(pack({"engine": engine.snapshot()})))["engine"])
    return successor


def replayed(feed, config=SMALL, **sections):
    """What an uninterrupted run writes, as JSON would give it back."""
    events = [event.to_dict() for event in new_engine(config, **sections).process(as_ticks(feed))]
    return [event | {"tests": list(event["tests"])} if "tests" in event else event for event in events]


def write_csv(path, feed):
    quoted = ['"{}",{time},{price}'.format(message["symbol"].replace('"', '""'), **message) for message in feed]
    path.write_text("\n".join(["symbol,time,price", *quoted]) + "\n", "utf-8")
    return path


def untidy_feed():
    feed, rng = interleaved("ABC", 1200), np.random.default_rng(0)
    for i in rng.integers(10, len(feed), 60):
        fault = [{"time": feed[i]["time"] - 2}, {"time": 4e9}, {"price": np.nan}, feed[i - 3]][i % 4]
        feed[i] = feed[i] | fault
    return feed
