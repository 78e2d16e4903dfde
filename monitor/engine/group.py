"""The symbols that share one group's settings, and the way that their ticks take to results and alerts."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing, nullcontext
from functools import partial
from operator import call
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Ints, Records
from monitor.core.events import Alert
from monitor.core.threads import map_together, read_ahead
from monitor.detectors.detector import NOTHING_SEEN, Detector, DetectorInput, DetectorOutput
from monitor.detectors.episodes import FOLLOW_UP_EVERY, Episodes
from monitor.detectors.families import all_detectors
from monitor.detectors.findings import FORGOTTEN, REDEFINED, RESTARTED, UNWATCHED
from monitor.engine.charts import Charts, ChartSettings
from monitor.engine.features import TickFeatures
from monitor.engine.outcome import CausedEvent, Evaluations, Outcome
from monitor.engine.plan import GroupPlan
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.series import ReturnSeries, definition, redefined
from monitor.series.drop_counts import report_drops
from monitor.ticks.drops import DropStats
from monitor.ticks.returns import CONSTANT, JUDGED
from monitor.windows.history import Batch, History
from monitor.windows.results import FAILED, JudgedWindows, Results

# Some symbols' saved state: their `names`, the `definition` of their returns, and a column for each of the `stores`.
Block = dict[str, Any]

_PART = 1 << 15  # ticks. A longer batch is taken in parts, so that its stages can work side by side
_NO_ROWS = np.zeros(0, np.int64)


@step
def _may_be_due(returns: Records, schedules: Ints) -> bool:
    for new in returns:
        for i in range(len(schedules)):
            if new.index >= schedules[i, 0] and (new.index - schedules[i, 0]) % schedules[i, 1] == 0:
                return True
    return False


@step
def _mark(states: Ints, returns: Records, rows: Ints, vary: NDArray[np.bool_]) -> None:
    """Flag each return with its symbol's state. That is CONSTANT while its smallest window, due at `rows`, is."""
    change = 0
    for row in range(len(returns)):
        if change < len(rows) and rows[change] == row:
            states[returns[row].symbol] = JUDGED if vary[change] else CONSTANT
            change += 1
        returns[row].flags |= states[returns[row].symbol]


@step
def _mark_unless_due(states: Ints, returns: Records, schedules: Ints) -> bool:
    if _may_be_due(returns, schedules):
        return False
    for new in returns:
        new.flags |= states[new.symbol]
    return True


def _sweep(detectors: Iterable[Detector], scene: DetectorInput) -> dict[Detector, DetectorOutput]:
    return {each: each.sweep(scene) for each in detectors}


class SymbolGroup:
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
        self.windows = [JudgedWindows(stores, window) for window in plan.windows]
        self._smallest = min(self.windows, key=lambda window: window.plan.size)
        self.episodes = Episodes(stores, plan.families, self.names, self._zone, losses)
        self.detectors = [detector for watch in self.episodes.watches for detector in watch.detectors]
        self._after_results = [each for each in self.detectors if each.reads == "windows" and not each.schedule]
        # These share no state, so in a long batch they run beside the windows and each other.
        self._independent = [each for each in self.detectors if each.reads == "returns" or each.schedule]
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
        self._schedules = np.array(schedules + [each.schedule for each in self.detectors if each.schedule])

    @property
    def slots(self) -> Ints:
        return np.flatnonzero(np.fromiter(map(bool, self.names), bool, len(self.names)))

    @property
    def bytes_per_symbol(self) -> int:
        return self.stores.bytes_per_symbol

    def add(self, names: list[str]) -> Ints:
        reused = [self._free.pop() for _ in range(min(len(names), len(self._free)))]
        slots = np.array([*reused, *range(len(self.names), len(self.names) + len(names) - len(reused))], np.int64)
        self.names += [""] * (len(names) - len(reused))
        for slot, name in zip(slots.tolist(), names, strict=True):
            self.names[slot] = name
        self.stores.reserve(len(self.names))
        return slots

    def remove(self, slots: Ints) -> list[Alert]:
        """Gives the ends of their episodes."""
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
        """`ticks` are as `by_slot` gives them."""
        self._process(ticks, now, outcome)
        self.report_drops()

    def _process(self, ticks: Records, now: int, outcome: Outcome) -> None:
        try:
            parts = [ticks[first : first + _PART] for first in range(0, len(ticks), _PART)]
            # Nothing that follows the sweeps of the ticks shares state with what leads up to them.
            made = map(partial(self.make_returns, now=now), parts)
            with closing(read_ahead(made)) if len(parts) > 1 else nullcontext(made) as ready:
                for seen, returns, sweeps in ready:
                    self.judge(seen, returns, sweeps, outcome)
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
        """Some stages have taken these ticks and others have not, so their symbols start afresh."""
        slots = np.unique(ticks["symbol"])
        what = f"a batch of {self.names[slots[0]]} after {cause!r}"
        self._losses.add("failed", what, len(ticks))
        self._losses.reset("failed", f"the windows and baselines of {what} start afresh", len(slots))
        self.stores.clear(slots, but_lasting=True)
        self.episodes.resume(slots, RESTARTED)

    def report_drops(self) -> None:
        report_drops(self.series.drop_counts, self.names, self._losses, self._zone)

    def bind_marking(self, returns: Records) -> "partial[bool]":
        """A call that gives whether no window is due among the returns, and if so flags them with their state."""
        return partial(_mark_unless_due, self.states.rows, returns, self._schedules)

    def at_rest(self, slots: Ints) -> Batch:
        """A batch with a row for each symbol's newest return, through which to look at what is kept."""
        return self.history.at_rest(slots, self.series.weekday_offsets())

    def new_scene(self, seen: Records, returns: Records) -> DetectorInput:
        return DetectorInput(
            seen, Batch(returns, self.history, self.series.weekday_offsets(), self.charts is not None), []
        )

    def make_returns(self, ticks: Records, now: int) -> tuple[Records, Records, dict[Detector, DetectorOutput]]:
        passed = self.series.admit(ticks, now)
        returns = self.series.after_gate(passed)
        return self.watch_ticks(self.features.push(passed, returns), returns)

    def watch_ticks(self, seen: Records, returns: Records) -> tuple[Records, Records, dict[Detector, DetectorOutput]]:
        """Run the detectors that read ticks, and mark the returns that they find faulty. Gives what `judge` takes."""
        sweeps = {}
        if len(seen):
            sweeps = _sweep(
                (each for each in self.detectors if each.reads == "ticks"), self.new_scene(seen, returns[:0])
            )
        self.features.bind_faults(seen, returns)()
        return seen, returns, sweeps

    def judge(self, seen: Records, returns: Records, sweeps: dict[Detector, DetectorOutput], outcome: Outcome) -> None:
        """Take returns, and the ticks behind them, on to results and events."""
        if len(returns) or any(sweep.signals for sweep in sweeps.values()):
            self.conclude(*self.examine(seen, returns, sweeps), outcome)

    def examine(
        self, seen: Records, returns: Records, sweeps: dict[Detector, DetectorOutput]
    ) -> tuple[DetectorInput, dict[Detector, DetectorOutput]]:
        """Evaluate the windows, and add the output of the detectors that read returns or windows."""
        scene, is_due = self.new_scene(seen, returns), _may_be_due(returns, self._schedules)
        due = {window: window.rolling.due(scene.batch) if is_due else _NO_ROWS for window in self.windows}
        rows = due[self._smallest]
        _mark(self.states.rows, returns, rows, scene.batch.vary(rows, self._smallest.plan.size))

        jobs = [partial(self._judge_windows, scene, due)] if is_due else []
        jobs += [partial(_sweep, [each], scene) for each in self._independent if is_due or each.reads == "returns"]
        for own in map_together(call, jobs, threads=len(returns) > _PART // 2):
            sweeps |= own
        self._note_failures(returns, scene.results)
        return scene, sweeps

    def _judge_windows(self, scene: DetectorInput, due: dict[JudgedWindows, Ints]) -> dict[Detector, DetectorOutput]:
        """Adds their results to the scene, and gives the sweeps of the detectors that read those."""
        for window, rows in due.items():
            if len(rows):
                scene.results.append(window.evaluate(scene.batch, rows))
        return _sweep(self._after_results, scene)

    def conclude(self, scene: DetectorInput, sweeps: dict[Detector, DetectorOutput], outcome: Outcome) -> None:
        returns, results = scene.batch.returns, scene.results
        alerts = self.episodes.review(scene, dict.fromkeys(self.detectors, NOTHING_SEEN) | sweeps)
        if self.charts and len(returns):
            self.charts.record_patterns(scene.batch, results)
            self.charts.record(returns, results, sweeps)
        self.history.extend(returns)

        for each in results:
            own = returns.take(each.rows)
            outcome.evaluations.append(Evaluations(each, own, [self.names[slot] for slot in own["symbol"].tolist()]))
        if self.keeps_returns:
            outcome.returns.append((self.names.copy(), returns))
        for slot, cause, received, event in alerts:
            outcome.episode_events.append(CausedEvent(cause, event.index, received, event))
            if self.charts and type(event) is Alert:
                self.charts.record_alert(slot, event)

    def _note_failures(self, returns: Records, results: Sequence[Results]) -> None:
        for each in results:
            for row, statuses in each.statuses.items():
                for column, status in statuses.items():
                    if status.startswith(FAILED):
                        label = list(each.plan.judges)[column]
                        self._failures[label] += 1
                        name = self.names[returns["symbol"][each.rows[row]]]
                        self._losses.fail(label, f"the test {label} on {name} {status}")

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
        """Windows are not saved: they refill from the history, whatever their sizes and tests are now."""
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
            window.catch_up(batch)
        constant = [self._smallest.statuses.by_slot.get(slot, {}).get(0) == "constant" for slot in slots.tolist()]
        judged = self._smallest.latest.rows["index"][slots] > 0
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
