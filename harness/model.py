"""What a daemon must write, whatever befalls it: a run that is never interrupted, and has no files."""

import copy
import json
from functools import cache

import numpy as np

from harness.feeds import SMALL, START, as_ticks
from monitor.config import load_config
from monitor.core.events import json_lines
from monitor.core.families import FAMILIES
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.ticks.times import DAY, SECOND

FORGET_AFTER, A_WHILE = 10 * DAY, 6 * DAY  # so a symbol is forgotten if it misses two whiles
YEAR = 365 * 86_400

_ALERTS = SMALL["alerts"] | {"families": list(FAMILIES), "fee": 0}
_USUAL = SMALL | {"alerts": _ALERTS, "series": {"forget_after": FORGET_AFTER / SECOND}, "groups": [], "source": {}}
SETTINGS = {
    "usual": _USUAL,
    "fewer families": _USUAL | {"alerts": _ALERTS | {"families": ["direction"]}},
    "no alerts": _USUAL | {"alerts": {"enabled": False}, "windows": [{"size": 60, "hop": 7, "tests": ["runs"]}]},
    "bars for B": _USUAL | {"groups": [{"name": "bars", "symbols": ["B"], "series": {"bar": "2s", "reorder": "3s"}}]},
    "never forget": _USUAL | {"series": {}},
    "renamed field": _USUAL | {"source": {"fields": {"price": "last"}}},
}


@cache
def plan_of(name):
    return make_plan(load_config(SETTINGS[name]))


class Market:
    """Prices with spells of momentum, and frozen ones. Only some symbols have a seq; packet ids must do for others."""

    def __init__(self, spell):
        self._spell, self._prices, self._sent = spell, {}, {}

    def _ticks(self, symbol, first, end):
        rng, prices = self._prices.setdefault(symbol, (np.random.default_rng(ord(symbol[-1])), [100.0, 100.0]))
        while len(prices) < end:
            spell, within = divmod(len(prices), self._spell)
            momentum = 0.6 * (spell % 4 == 1) * np.log(prices[-1] / prices[-2])
            frozen = spell % 4 == 3 and within < self._spell // 5
            prices.append(round(float(prices[-1] * np.exp(0 if frozen else momentum + rng.normal(0, 0.001))), 6))
        return [{"symbol": symbol, "time": START + i, "price": prices[i]} for i in range(first, end)]

    def next(self, symbol, count, years_wrong=0):
        first = self._sent.setdefault(symbol, 300)
        self._sent[symbol] += count
        return [
            tick | {"time": tick["time"] + years_wrong * YEAR} | ({"seq": i} if ord(symbol[-1]) % 2 else {})
            for i, tick in enumerate(self._ticks(symbol, first, first + count), first)
        ]

    def history(self, symbols, overlap):
        """A fresh export, which may run on into ticks that the feed has yet to send."""
        ends = {symbol: self._sent.setdefault(symbol, 300) + overlap for symbol in symbols}
        return [tick for symbol, end in ends.items() for tick in self._ticks(symbol, end - 280, end)]


class Model:
    def __init__(self):
        self.events, self.gaps, self.now = [], 0, START * SECOND
        self.settings, self.engine, self.ticks, self._had_history = (
            "usual",
            Engine(plan_of("usual"), live=True),
            0,
            set(),
        )

    def as_sent(self, ticks):
        """In the shape that the settings expect."""
        field = SETTINGS[self.settings]["source"].get("fields", {}).get("price", "price")
        return json.dumps(ticks).replace('"price"', f'"{field}"').encode()

    def take(self, ticks):
        batch = as_ticks(ticks)
        batch.rows["received"] = self.now
        self._write(self.engine.process(batch, self.now))
        self.ticks += len(ticks)

    def _write(self, events):
        self.events += map(json.loads, json_lines(events).splitlines())

    def wait(self, length):
        self.now += length
        self._write(sorted(self.engine.advance(self.now).events(), key=lambda event: event.symbol))

    def leap(self, length):
        self.now += length
        self.engine.skip(length)

    def gap(self):
        self.gaps += 1
        self.engine.interrupt()

    def configure(self, settings, history):
        """As at a start or a reload. Only a symbol that has not ticked since a history first named it takes one."""
        if settings != self.settings:
            self._become(settings, self.engine.save())
        for symbol in dict.fromkeys(tick["symbol"] for tick in history):
            past, warmed = as_ticks([each for each in history if each["symbol"] == symbol]).rows, self.engine.warmed
            is_new = symbol not in (*self._had_history, *self.engine.symbols)
            if warmed[symbol].past.tobytes() != past.tobytes() if symbol in warmed else is_new:
                self.engine.warm(symbol, past, self.now)
            self._had_history.add(symbol)

    def _become(self, settings, blocks):
        self.settings, self.engine = settings, Engine(plan_of(settings), live=True)
        self.engine.restore(blocks)

    def mark(self):
        return self.settings, self.engine.save(), self.ticks, self.gaps, set(self._had_history)

    def lose_all_since(self, mark):
        """The events that were written stay written, and the loss is a gap."""
        settings, blocks, self.ticks, self.gaps, self._had_history = copy.deepcopy(mark)
        self._become(settings, blocks)


def without_lost(events):
    """The model leaves an episode open if its state is lost, whereas the daemon ends it."""
    return [event for event in events if event.get("reason") != "lost"]
