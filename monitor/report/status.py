"""What a running monitor shows. One thread writes it, and others read it."""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.config.daemon import Metrics
from monitor.core.families import FAMILIES
from monitor.engine import Engine
from monitor.engine.trust import Trust, is_stale
from monitor.engine.view import Symbols, SymbolSeries, view_course, view_symbols
from monitor.report.health import Health
from monitor.store.episodes import Episode, EpisodeStore
from monitor.store.recorder import Recorder
from monitor.ticks.drops import RESET, DropStats
from monitor.ticks.times import SECOND

log = logging.getLogger(__name__)

_NOTICE_EVERY_SECONDS = 60.0


class Shown(NamedTuple):
    """A group's symbols, with what the clock adds to the engine's view of them."""

    symbols: Symbols
    states: list[str]  # the engine's, or else stale or closed
    silent: NDArray[np.bool_]  # for longer than `stale_after` of open market
    judged: NDArray[np.bool_]  # while this is false, a symbol's open episodes are suspended
    open: list[dict[str, Episode]]  # by family

    def judges(self, family: str) -> NDArray[np.bool_]:
        """Tells which symbols a family can judge. Faults are found whatever the windows hold, and in silence too."""
        return self.judged | FAMILIES[family].finds_faults


class Status:
    """The engines of a daemon or a replay, with their history and the process's health."""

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
        health, now, verdicts = self.health, time.time_ns(), self.recorder.verdicts
        shared = ["stuck"] * bool(health.stuck or health.storage_failing) + ["backlog"] * health.behind

        def doubts(name: str) -> list[str]:
            return shared + ["disconnected"] * (not health.sources.get(name.partition(":")[0], health).connected)

        answers = dict[str, Trust]()
        for engine in self.engines:
            for each in verdicts.of(engine, now if engine.live else None, symbol, doubts):
                if each.symbol not in answers or not each.trusted:
                    answers[each.symbol] = each
        if symbol is None:
            verdicts.keep(answers)
        return list(answers.values())

    def _shown(self, symbols: Symbols, live: bool) -> Shown:
        now, silent, states = time.time(), np.zeros(len(symbols.names), bool), symbols.states
        if live and symbols.names:
            silent = is_stale(symbols.plan, symbols.last_usable / SECOND, now)
            states = ["stale" if quiet else state for state, quiet in zip(states, silent.tolist(), strict=True)]
        if live and not symbols.plan.settings.series.market().is_open(now):
            states = ["closed"] * len(states)
        records = [{family: self.episodes.current(alert) for family, alert in own.items()} for own in symbols.open]
        return Shown(symbols, states, silent, np.isin(symbols.states, ("ok", "failing")) & ~silent, records)

    def symbols(self) -> list[Shown]:
        """Copies each group's symbols. One that several engines have, after a mistake in keying, is shown once."""
        shown, seen = [], set[str]()
        for engine in self.engines:
            for group in engine.groups:
                with engine.lock:
                    slots = group.slots
                    if not seen.isdisjoint(group.names):
                        slots = slots[[group.names[slot] not in seen for slot in slots.tolist()]]
                    symbols = view_symbols(group, slots)
                seen.update(symbols.names)
                shown.append(self._shown(symbols, engine.live))
        return shown

    def symbol(self, name: str) -> tuple[Shown, SymbolSeries] | None:
        for engine in self.engines:
            with engine.lock:
                if found := engine.locate(name):
                    group, slot = found
                    return self._shown(view_symbols(group, np.array([slot])), engine.live), view_course(group, slot)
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
