"""What a running monitor shows. One thread writes it, and others read it."""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.core.events import Alert, Event
from monitor.core.families import FAMILIES, FamilyName
from monitor.engine import Engine
from monitor.engine.charts import ChartSettings
from monitor.engine.outcome import CausedAlert
from monitor.engine.plan import Plan
from monitor.engine.view import Symbols, SymbolSeries, view_course, view_symbols
from monitor.report.health import Health
from monitor.store.evidence import Evidence
from monitor.ticks import Ticks
from monitor.ticks.drops import RESET, DropStats
from monitor.ticks.times import SECOND, parse_duration

log = logging.getLogger(__name__)

_NOTICE_EVERY_SECONDS = 60.0
_JUST_SECONDS = 120.0
_LIVE_CHARTS = ChartSettings()


class Shown(NamedTuple):
    """A group's symbols, with what the clock adds to the engine's view of them."""

    symbols: Symbols
    states: list[str]  # the engine's, or else stale or closed
    silent: NDArray[np.bool_]  # for longer than `stale_after` of open market
    judged: NDArray[np.bool_]  # while this is false, a symbol's open episodes are suspended

    def judges(self, family: FamilyName) -> NDArray[np.bool_]:
        """Faults are found in ticks, and so whatever the windows hold."""
        return ~self.silent if FAMILIES[family].finds_faults else self.judged


def _shown(symbols: Symbols, live: bool) -> Shown:
    settings, now = symbols.plan.settings, time.time()
    market, limit = settings.series.market(), parse_duration(settings.stale_after) / SECOND
    silent, states = np.zeros(len(symbols.names), bool), symbols.states
    if live and limit and symbols.names:
        silent = np.asarray(market.open_seconds(np.maximum(symbols.last_usable, 0) / SECOND, now) > limit)
        states = ["stale" if quiet else state for state, quiet in zip(states, silent.tolist(), strict=True)]
    if live and not market.is_open(now):
        states = ["closed"] * len(states)
    return Shown(symbols, states, silent, np.isin(symbols.states, ("ok", "failing")) & ~silent)


class Status:
    def __init__(self, *, live: bool = True, charts: ChartSettings | None = _LIVE_CHARTS) -> None:
        self.engines: Sequence[Engine] = ()
        self.losses = DropStats()
        self.ticks = 0
        self.health = Health()
        self.evidence = Evidence()
        self._live, self._charts = live, charts
        self._noticed: dict[str, float] = {}
        self._confirmed: list[tuple[float, Alert]] = []

    def new_engine(self, plan: Plan) -> Engine:
        return Engine(plan, self.losses, charts=self._charts, live=self._live)

    def record(self, number: int, ticks: Ticks | None, alerts: Sequence[CausedAlert]) -> None:
        """What an engine has just taken, and what that raised. `number` is how many ticks it had taken before."""
        self.evidence.add(number, ticks, alerts)
        if confirmed := [each.alert for each in alerts if each.alert.confirmed_index is not None]:
            self._confirmed = [*self._recent(), *((time.monotonic(), alert) for alert in confirmed)]

    def _recent(self) -> list[tuple[float, Alert]]:
        since = time.monotonic() - _JUST_SECONDS
        return [each for each in self._confirmed if each[0] > since]

    def just_confirmed(self) -> list[Alert]:
        """The latest events of confirmed episodes, since one can begin and end between two scrapes."""
        return [alert for _, alert in self._recent()]

    def symbols(self) -> list[Shown]:
        """A symbol that several engines have, as after a mistake in keying on Kafka, is shown once."""
        shown, seen = [], set[str]()
        for engine in self.engines:
            for group in engine.groups:
                with engine.lock:
                    slots = group.slots
                    if not seen.isdisjoint(group.names):
                        slots = slots[[group.names[slot] not in seen for slot in slots.tolist()]]
                    symbols = view_symbols(group, slots)
                seen.update(symbols.names)
                shown.append(_shown(symbols, engine.live))
        return shown

    def symbol(self, name: str) -> tuple[Shown, SymbolSeries] | None:
        for engine in self.engines:
            with engine.lock:
                if found := engine.locate(name):
                    group, slot = found
                    return _shown(view_symbols(group, np.array([slot])), engine.live), view_course(group, slot)
        return None

    def log_notices(self) -> None:
        """Each kind of drop, at most once a minute, and every reset."""
        now = time.monotonic()
        for kind, sentence in self.losses.take_notices().items():
            if kind.startswith(RESET):
                log.warning("%s %s", RESET, sentence)
            elif now >= self._noticed.get(kind, now):
                self._noticed[kind] = now + _NOTICE_EVERY_SECONDS
                log.warning("%s", sentence)


def log_alerts(events: Sequence[Event]) -> list[Alert]:
    alerts = [event for event in events if type(event) is Alert]
    for alert in alerts:
        log.warning(
            "alert: %s %s %s at return %d. %s", alert.symbol, alert.family, alert.state, alert.index, alert.message
        )
    return alerts
