"""The symbols that share one group's settings, with the state of every stage. `stages.py` takes ticks through it."""

from collections import Counter, defaultdict
from contextlib import closing
from itertools import pairwise
from typing import Any

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.core.events import Alert
from monitor.core.threads import read_ahead
from monitor.detectors.detector import Detector, DetectorInput
from monitor.detectors.episodes import FOLLOW_UP_EVERY, Episodes
from monitor.detectors.families import all_detectors
from monitor.detectors.findings import FORGOTTEN, REDEFINED, RESTARTED, UNWATCHED
from monitor.engine.charts import Charts, ChartSettings
from monitor.engine.features import TickFeatures
from monitor.engine.outcome import Outcome
from monitor.engine.plan import GroupPlan
from monitor.engine.stages import ON_RETURNS, ON_TICKS, Work
from monitor.jit.tables import Stores, Table
from monitor.series import ReturnSeries, definition, redefined
from monitor.series.drop_counts import report_drops
from monitor.ticks.drops import DropStats
from monitor.ticks.returns import CONSTANT, JUDGED
from monitor.windows.history import Batch, History
from monitor.windows.results import WindowTester, latest_name

# Some symbols' saved state: their `names`, the `definition` of their returns, and a column for each of the `stores`.
Block = dict[str, Any]

_PART = 1 << 16  # ticks. A longer batch is taken in parts, so that its stages can work side by side


def _cuts(count: int) -> list[int]:
    """Cut a batch into parts. The first is short, since nothing can be done beside its first stages."""
    if count <= _PART:
        return [0, count] if count else []
    return [0, *np.linspace(_PART // 4, count, count // _PART + 1).astype(int).tolist()]


class SymbolGroup:
    """Keeps each symbol in a slot: its row in all the tables of `stores`."""

    def __init__(
        self, plan: GroupPlan, losses: DropStats, failures: Counter[str], charts: ChartSettings | None
    ) -> None:
        self.plan = plan
        self.names: list[str] = []  # by slot, and empty for one that is free
        self._free: list[int] = []
        self._losses, self._failures = losses, failures
        self._zone = plan.settings.series.market().zone_name
        self.stores = stores = Stores()
        self.series = ReturnSeries(stores, plan.settings.series)
        self.history = History(stores, plan.history_length)
        self.windows = [WindowTester(stores, window) for window in plan.windows]
        self.smallest = min(self.windows, key=lambda window: window.plan.size)
        self.episodes = Episodes(stores, plan.families, self.names, self._zone, losses)
        self.detectors = [detector for watch in self.episodes.watches for detector in watch.detectors]
        self._readers: dict[str, list[Detector]] = defaultdict(list)
        for each in self.detectors:
            self._readers["own windows" if each.schedule else each.reads].append(each)
        self.features = TickFeatures(stores, self.series)
        # For each detector that is left out, one more than the symbol's count of returns when that began.
        self._left_at = {
            each.name: stores.add(f"{each.name} left at", Table(np.int64), lasting=True) for each in all_detectors()
        }
        self.keeps_returns = False  # in each outcome
        self.charts = Charts(stores, charts, plan.windows, self.detectors) if charts else None
        self.states = stores.add(None, Table(np.int32))  # JUDGED, CONSTANT, or 0 while warming up
        self.received = stores.add("received", Table(np.float64), lasting=True)
        schedules = [(window.size, window.hop) for window in plan.windows] + [(FOLLOW_UP_EVERY, FOLLOW_UP_EVERY)]
        self.schedules = np.array(schedules + [each.schedule for each in self.detectors if each.schedule])

    @property
    def slots(self) -> Ints:
        return np.flatnonzero(np.fromiter(map(bool, self.names), bool, len(self.names)))

    @property
    def bytes_per_symbol(self) -> int:
        return self.stores.bytes_per_symbol

    def readers(self, what: str) -> list[Detector]:
        """List the detectors that read "ticks", "returns", the configured "windows" or their "own windows"."""
        return self._readers[what]

    def add(self, names: list[str]) -> Ints:
        reused = [self._free.pop() for _ in range(min(len(names), len(self._free)))]
        slots = np.array([*reused, *range(len(self.names), len(self.names) + len(names) - len(reused))], np.int64)
        self.names += [""] * (len(names) - len(reused))
        for slot, name in zip(slots.tolist(), names, strict=True):
            self.names[slot] = name
        self.stores.reserve(len(self.names))
        return slots

    def remove(self, slots: Ints) -> list[Alert]:
        """Forget these symbols, and give the ends of their episodes."""
        alerts = []
        for slot in slots.tolist():
            index, time = self.series.counts(slot), self.series.gate.newest(slot)
            for episode in list(self.episodes.open.get(slot, {}).values()):
                alerts.append(self.episodes.resolve(slot, episode, int(index), int(time), FORGOTTEN))
            self.names[slot] = ""
            self._free.append(slot)
        self.stores.clear(slots)
        return alerts

    def process(self, ticks: Records, now: int, outcome: Outcome) -> None:
        """Take ticks, as `by_slot` gives them, through all the stages."""
        self._process(ticks, now, outcome)
        self.report_drops()

    def _process(self, ticks: Records, now: int, outcome: Outcome) -> None:
        try:
            parts = [Work(self, ticks[first:last], now, outcome) for first, last in pairwise(_cuts(len(ticks)))]
            begun = (parts.pop(0).through(ON_TICKS) for _ in range(len(parts)))
            with closing(read_ahead(begun) if len(parts) > 1 else begun) as ready:
                for work in ready:
                    work.through(ON_RETURNS)
        except Exception as error:  # or else the journal would bring the same batch back at every start
            self.abandon(ticks, error)
        except BaseException as interrupt:
            self.abandon(ticks, interrupt)
            raise

    def skip(self, slots: Ints, length: int) -> None:
        """Leave so many nanoseconds out of these symbols' silences."""
        self.series.gate.skip(slots, length)
        self.features.excuse(slots, length)

    def abandon(self, ticks: Records, cause: BaseException) -> None:
        """Start the symbols of these ticks afresh, since some stages have taken the ticks and others have not."""
        slots = np.unique(ticks["symbol"])
        what = f"a batch of {self.names[slots[0]]} after {cause!r}"
        self._losses.add("failed", what, len(ticks))
        self._losses.reset("failed", f"the windows and baselines of {what} start afresh", len(slots))
        self.stores.clear(slots, but_lasting=True)
        self.episodes.resume(slots, RESTARTED)

    def report_drops(self) -> None:
        report_drops(self.series.drop_counts, self.names, self._losses, self._zone)

    def at_rest(self, slots: Ints) -> Batch:
        """Make a batch with a row for each symbol's newest return, through which to look at what is kept."""
        return self.history.at_rest(slots, self.series.weekday_offsets())

    def detector_input(self, seen: Records, returns: Records) -> DetectorInput:
        batch = Batch(returns, self.history, self.series.weekday_offsets(), self.charts is not None)
        return DetectorInput(seen, batch, [])

    def note_failure(self, test: str, symbol: str, status: str) -> None:
        self._failures[test] += 1
        self._losses.fail(test, f"the test {test} on {symbol} {status}")

    def warm(self, slot: int, ticks: Records, now: int) -> None:
        """Take a new symbol's past in silence: it leaves no events, and no trace in any counter."""
        self.report_drops()
        ticks["cause"] = np.arange(len(ticks))
        self._process(ticks, now, Outcome())
        self.series.drop_counts[:] = 0
        self.features.excuse(np.array([slot]))  # the wait between a history and the feed is no silence
        self.episodes.zero_counts(slot)

    def save(self, slots: Ints) -> Block:
        names = [self.names[slot] for slot in slots.tolist()]
        return {"names": names, "definition": definition(self.plan.settings.series), "stores": self.stores.save(slots)}

    def restore(self, block: Block) -> Ints:
        """Load saved symbols, and give their slots. Windows refill from the history, whatever their sizes are now."""
        slots, changed = self.add(block["names"]), redefined(block["definition"], self.plan.settings.series)
        if changed:
            sentence = f"[series] {' and '.join(changed)} now defines returns differently, so the windows start empty"
            self._losses.reset("redefined", sentence, len(slots))
        self.stores.load(slots, block["stores"], same_returns=not changed)
        self.series.take_over_held(slots, block["stores"], same_returns=not changed)
        if not changed and (shortened := self.history.count_shortened(slots, block["stores"])):
            kept = f"only the last {self.history.length:,} returns are kept"
            self._losses.reset("shortened", f"the windows are shorter now, so {kept}", shortened)
        self._forget_stale_evidence(slots)
        self.episodes.resume(slots, REDEFINED if changed else UNWATCHED)

        batch = self.at_rest(slots)
        batch.returns["time"] = self.series.gate.released(slots)
        for window in self.windows:
            # One that was saved keeps to its schedule, or a restart would test it sooner than an unbroken run does.
            if latest_name(window.plan.size, window.plan.tests) not in block["stores"]:
                window.catch_up(batch)
        constant = [self.smallest.statuses.by_slot.get(slot, {}).get(0) == "constant" for slot in slots.tolist()]
        judged = self.smallest.latest.rows["index"][slots] > 0
        self.states.rows[slots] = np.where(constant, CONSTANT, JUDGED) * judged
        return slots

    def _forget_stale_evidence(self, slots: Ints) -> None:
        """Make a detector that is back on after missing some returns judge the present, and note those now off."""
        counts, in_use = self.series.counts(slots) + 1, {each.name: each for each in self.detectors}
        for name, table in self._left_at.items():
            left_at = table.rows[slots]
            if name in in_use:
                in_use[name].forget_evidence(slots[(left_at != 0) & (left_at != counts)])
            table.rows[slots] = 0 if name in in_use else np.where(left_at, left_at, counts)
