"""What a running monitor shows. One thread writes it, and others read it."""

import logging
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from monitor.config.daemon import Metrics
from monitor.core.families import FAMILIES
from monitor.engine import Engine
from monitor.engine.trust import Trust, is_stale
from monitor.engine.view import Symbols, SymbolSeries
from monitor.report.health import Health
from monitor.store.episodes import EpisodeStore
from monitor.store.recorder import Recorder
from monitor.ticks.drops import RESET, DropStats
from monitor.ticks.times import SECOND

log = logging.getLogger(__name__)

_NOTICE_EVERY_SECONDS = 60.0


class Shown:
    """Adds to a copy of some symbols their episodes' records and, if they are `live`, what the clock says of them."""

    def __init__(self, symbols: Symbols, store: EpisodeStore, live: bool) -> None:
        now, self.symbols, self.states = time.time(), symbols, symbols.states
        self.silent = np.zeros(len(symbols.names), bool)  # for longer than `stale_after` of open market
        if live and symbols.names:
            self.silent = is_stale(symbols.plan, symbols.last_usable / SECOND, now)
            is_open = symbols.plan.settings.series.market().is_open(now)
            self.states = np.where(is_open, np.where(self.silent, "stale", self.states), "closed").tolist()
        self.judged = np.isin(symbols.states, ("ok", "failing")) & ~self.silent  # or else episodes are suspended
        self.open = [{family: store.current(alert) for family, alert in own.items()} for own in symbols.open]

    def judges(self, family: str) -> NDArray[np.bool_]:
        """Tells which symbols a family can judge. Faults are found whatever the windows hold, and in silence too."""
        return self.judged | FAMILIES[family].finds_faults


class Status:
    """Holds the engines of a daemon or a replay, with their history and the process's health."""

    def __init__(self) -> None:
        self.engines: Sequence[Engine] = ()
        self.losses, self.ticks = DropStats(), 0
        self.health, self.recorder, self.settings = Health(), Recorder(), Metrics()
        self._noticed: dict[str, float] = {}

    @property
    def episodes(self) -> EpisodeStore:
        return self.recorder.episodes

    def watch(self, engines: Sequence[Engine]) -> None:
        """Shows these engines, which have caught up with their logs."""
        self.recorder.watch(engines)
        self.engines = engines

    def trust(self, symbol: str | None = None) -> list[Trust]:
        """Judges every symbol, or else the one named. None is trusted while effmon cannot see its ticks."""
        health, now, tracker = self.health, time.time_ns(), self.recorder.tracker
        shared = ["stuck"] * bool(health.stuck or health.storage_failing) + ["backlog"] * health.behind

        def doubts(name: str) -> list[str]:
            return shared + ["disconnected"] * (not health.sources.get(name.partition(":")[0], health).connected)

        answers = dict[str, Trust]()
        for engine in self.engines:
            for each in tracker.of(engine, now if engine.live else None, symbol, doubts):
                if each.symbol not in answers or not each.trusted:
                    answers[each.symbol] = each
        if symbol is None:
            tracker.keep(answers)
        return list(answers.values())

    def symbols(self) -> list[Shown]:
        """Copies each group's symbols. One that several engines have, after a mistake in keying, is shown once."""
        shown, seen = [], set[str]()
        for engine in self.engines:
            for group in engine.groups:
                with engine.lock:
                    slots = group.slots
                    if not seen.isdisjoint(group.names):
                        slots = slots[[group.names[slot] not in seen for slot in slots.tolist()]]
                    symbols = Symbols(group, slots)
                seen.update(symbols.names)
                shown.append(Shown(symbols, self.episodes, engine.live))
        return shown

    def symbol(self, name: str) -> tuple[Shown, SymbolSeries] | None:
        for engine in self.engines:
            with engine.lock:
                if found := engine.locate(name):
                    symbols = Symbols(found[0], np.array([found[1]]))
                    return Shown(symbols, self.episodes, engine.live), SymbolSeries(*found)
        return None

    def log_notices(self) -> None:
        """Logs each kind of drop at most once a minute, and every reset."""
        now = time.monotonic()
        for kind, sentence in self.losses.take_notices().items():
            if kind.startswith(RESET):
                log.warning("%s %s", RESET, sentence)
            elif now >= self._noticed.get(kind, now):
                self._noticed[kind] = now + _NOTICE_EVERY_SECONDS
                log.warning("%s", sentence)
