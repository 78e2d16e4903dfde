"""One tick at a time, for callers from Python. It gives what `Engine.process` would, several times sooner.

Most ticks only pass through a few kernels, and cost far less there than in the calls. So those calls are set up once,
on arrays of one row, and anything out of the ordinary rejoins the usual path where it has got to.
"""

from collections.abc import Callable

import numpy as np

from monitor.core.arrays import Records
from monitor.core.events import Event
from monitor.detectors.detector import Detector, DetectorOutput
from monitor.engine.group import SymbolGroup
from monitor.engine.outcome import Outcome
from monitor.jit.compiled import direct
from monitor.ticks import TICK
from monitor.ticks.returns import RETURN, SEEN_TICK

_Calls = list[tuple[Detector, Callable[[], bool]]]


class Shortcut:
    """Fill in `tick`, with a slot for its symbol, and call `take`. Drops wait for the group's `report_drops`.

    It holds the group's arrays, so it is good only until the engine is next used in another way. That engine must not
    be live, nor have charts or a snapshot, nor forget symbols.
    """

    def __init__(self, group: SymbolGroup) -> None:
        self._group, self._is_plain = group, group.series.is_plain
        self.tick, self._both, self._return = np.zeros(1, TICK), np.zeros(2, SEEN_TICK), np.zeros(1, RETURN)
        self._seen = self._both[:1]  # a silence may come before the tick
        self._passed = group.series.gate.make_room(1)
        if self._is_plain:
            self._admit, self._convert = map(direct, group.series.bind_plain(self.tick, self._passed, self._return))
        # These are by the number of returns that the tick has made.
        self._made = [self._return[:0], self._return]
        self._line_up = [direct(group.features.bind(self._passed[:1], made, self._both)) for made in self._made]
        self._mark_faults = [direct(group.features.bind_faults(self._seen, made)) for made in self._made]
        self._on_tick = self._bind("ticks", self._seen)
        self._on_return = self._bind("returns", self._return)
        self._mark = direct(group.bind_marking(self._return))
        self._extend = direct(group.history.bind(self._return))

    def _bind(self, reads: str, items: Records) -> _Calls:
        return [(each, direct(each.bind(items))) for each in self._group.detectors if each.reads == reads]

    def take(self) -> list[Event]:
        series = self._group.series
        if not self._is_plain:
            passed = series.admit(self.tick)
            returns = series.after_gate(passed)
            if len(passed) != 1 or len(returns) > 1 or self._group.features.needs_hours:
                return self._take_usually(passed, returns)
            made = len(returns)
            self._passed[:1], self._return[:made] = passed, returns
        elif (count := self._admit()) != 1:
            return self._take_usually(self._passed[:count], series.after_gate(self._passed[:count]))
        else:
            made = self._convert()

        sweeps: dict[Detector, DetectorOutput] = {}
        if (count := self._line_up[made]()) == 2:
            self._group.judge(*self._group.watch_ticks(self._both, self._made[made]), outcome := Outcome())
            return outcome.events()
        if count:
            self._sweep(self._on_tick, sweeps)
            self._mark_faults[made]()
        if sweeps or (made and not self._mark()):
            self._group.judge(self._seen, self._made[made], sweeps, outcome := Outcome())
            return outcome.events()
        if not made:
            return []
        self._sweep(self._on_return, sweeps)
        if not sweeps:
            self._extend()
            return []
        self._group.conclude(self._group.new_scene(self._seen, self._return), sweeps, outcome := Outcome())
        return outcome.events()

    def _sweep(self, calls: _Calls, sweeps: dict[Detector, DetectorOutput]) -> None:
        for detector, changes_level in calls:
            if changes_level():
                sweeps[detector] = DetectorOutput([detector.signal_at(0, int(self.tick["symbol"][0]))])

    def _take_usually(self, passed: Records, returns: Records) -> list[Event]:
        self._group.judge(
            *self._group.watch_ticks(self._group.features.push(passed, returns), returns), outcome := Outcome()
        )
        return outcome.events()
