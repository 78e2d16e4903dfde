"""What a detector is: a record of state for each symbol, and one kernel that updates it with a tick, return or window.

The kernel sets the state's `level`. Everything else follows from changes of level: episodes, events, metrics and pages.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.families import FAMILIES
from monitor.detectors.findings import FADED, Ending, Finding
from monitor.jit.compiled import specialised
from monitor.jit.tables import Stores, Table
from monitor.ticks import SET_ASIDE
from monitor.ticks.returns import FAULTY
from monitor.windows.history import Batch
from monitor.windows.plan import WindowPlan
from monitor.windows.results import Results

# A family's episode opens when any of its detectors reaches FIRING, is confirmed when any reaches CONFIRMED, and
# resolves when all are QUIET. HOLDING keeps one open, but opens none.
QUIET, HOLDING, FIRING, CONFIRMED = range(4)


class Setup(NamedTuple):
    """What the configuration asks of a detector."""

    budget: float  # its own: on average it may raise one false alert in this many returns
    fee: float  # as a fraction, each way
    windows: Sequence[WindowPlan]


class DetectorInput(NamedTuple):
    """All that one batch of ticks brought."""

    ticks: Records  # of SEEN_TICK
    batch: Batch  # the returns, with the history before them
    results: list[Results]  # of the configured windows that came due, for window readers with no `schedule`


class Signal(NamedTuple):
    """A change of a detector's level."""

    row: int  # of the input's ticks if the detector reads those, and otherwise of its returns
    level: int
    state: Any  # a copy of the symbol's state at that moment
    error: Exception | None = None  # what the detector raised there, after which the symbol's state was reset
    shown_by: str = ""  # a peer that shows the same, so that it is the market


class DetectorOutput(NamedTuple):
    """What a detector made of its input."""

    signals: Sequence[Signal] = ()
    rows: Ints | None = None  # the returns at which there are readings for its charts
    readings: Floats | None = None  # a column for each of their lines in turn


NOTHING_SEEN = DetectorOutput()


class Gauge(NamedTuple):
    """While one whose name ends in `_warming_up` is 1, pages say that its family is warming up."""

    metric: str
    help: str


class Chart(NamedTuple):
    title: str
    note: str
    lines: tuple[str, ...]  # "low" and "high" are the edges of a band


class Progress(NamedTuple):
    row: Ints  # its one element is the row that is being taken
    readings: Floats


update: Callable[[Any, Any, Any], float]  # in each detector's copy of the loop below, its kernel


def _until_a_change(
    states: Records, items: Records, first: int, settings: Any, skip: int, mark: int, reached: Ints, readings: Floats
) -> bool:
    """Update from row `first` on, and stop after any item that changes a level. Gives whether one did.

    Items with a flag in `skip` are passed over, and those that leave a level above QUIET get the flags in `mark`.
    """
    for row in range(first, len(items)):
        reached[0] = row
        item = items[row]
        if item.flags & skip:
            continue
        state = states[item.symbol]
        before = state.level
        readings[row] = update(state, item, settings)  # noqa: F821
        if state.level != QUIET:
            item.flags |= mark
        if state.level != before:
            return True
    return False


class Detector:
    """Subclass this in a file under monitor/detectors/, and it is found. CONTRIBUTING.md has an example."""

    name: ClassVar[str]  # under which its state is saved, so it never changes
    family: ClassVar[str]
    share: ClassVar[float] = 1.0  # of the family's budget, against the shares of the family's other detectors
    reads: ClassVar[Literal["ticks", "returns", "windows", "peers"]] = "returns"  # engine/peers.py runs the last kind
    skips: ClassVar[int] = SET_ASIDE  # it is not shown a tick that has any of these flags
    spoils_returns: ClassVar[bool] = True  # whether a fault that it finds in the ticks is one of their prices
    learnt: ClassVar[tuple[str, ...]] = ()  # the fields of its state that still hold after it has missed some ticks
    state: ClassVar[np.dtype[Any]]  # it starts as zeros, and has the field `level`
    # The kernel, of (state, item, settings). It gives its reading: the figure that it holds against its threshold.
    update: ClassVar[Callable[..., float]]

    gauges: ClassVar[tuple[Gauge, ...]] = ()
    charts: ClassVar[tuple[Chart, ...]] = ()
    schedule: ClassVar[tuple[int, int] | None] = None  # the size and hop of its windows, if they are its own

    @classmethod
    def applies(cls, windows: Sequence[WindowPlan]) -> bool:
        """Say whether the detector can work with these windows."""
        return True

    @classmethod
    def configure(cls, setup: Setup) -> Any:
        """Make the kernel's settings: a number, or a NamedTuple of numbers and arrays."""
        raise NotImplementedError

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        """Say when it fires, for `check-config` and the log. Anything slow is done now, and only if `simulate`."""
        raise NotImplementedError

    def explain(self, signal: Signal, inputs: DetectorInput) -> Finding:
        """Say what was found, for a signal that opens an episode."""
        raise NotImplementedError

    def conclude(self, signal: Signal) -> Ending:
        """Say why an episode has ended, for a signal that ends it."""
        return FADED

    def is_near(self, slot: int) -> bool:
        """Say whether a symbol's evidence is part of the way to firing, as that of noise is about 1% of the time."""
        return False

    def read_gauges(self, slots: Ints) -> list[Floats]:
        """Give each gauge's value for these symbols, with NaN where there is none."""
        return []

    def read_charts(self, inputs: DetectorInput, items: Records, readings: Floats) -> tuple[Ints, Floats]:
        """Choose some rows of the returns, and give at each a value for every line of its charts."""
        raise NotImplementedError

    def due(self, inputs: DetectorInput) -> Ints:
        """List the rows of the returns at which its windows end, if it reads windows."""
        raise NotImplementedError

    def summarise(self, inputs: DetectorInput, rows: Ints) -> Records:
        """Make the kernel's item for each of those windows, with at least the fields `row`, `symbol` and `flags`."""
        raise NotImplementedError

    def vet(self, signal: Signal, inputs: DetectorInput) -> int:
        """Give the level that is to stand, after any check that is too slow to make in the kernel."""
        return signal.level

    def __init__(self, stores: Stores, setup: Setup) -> None:
        self.states = stores.add(self.name, Table(self.state), lasting=self.reads == "ticks")
        self.settings = self.configure(setup)
        finds_faults = FAMILIES[self.family].finds_faults and self.reads == "ticks"
        self._mark = FAULTY if finds_faults and self.spoils_returns else 0

    def forget_evidence(self, slots: Ints) -> None:
        """Start these symbols afresh, but for what has been `learnt`."""
        kept = self.states.rows[slots]
        self.states.clear(slots)
        for name in self.learnt:
            self.states.rows[name][slots] = kept[name]

    def bind(self, items: Records, first: int = 0, progress: Progress | None = None) -> "partial[bool]":
        """Make a call that takes the items until a level changes, and gives whether one did."""
        progress = progress or Progress(np.zeros(1, np.int64), np.empty(len(items)))
        loop = specialised(_until_a_change, update=type(self).update)
        return partial(loop, self.states.rows, items, first, self.settings, self.skips, self._mark, *progress)

    def signal_at(self, row: int, slot: int) -> Signal:
        state = self.states.rows[slot : slot + 1].copy().view(np.recarray)[0]
        return Signal(row, int(state.level), state)

    def sweep(self, inputs: DetectorInput) -> DetectorOutput:
        """Take the input's items. An exception costs only this detector's state, of only the symbol that raised it."""
        signals: list[Signal] = []
        if self.reads == "windows":
            items = self._windows_of(inputs, signals)
        else:
            items = inputs.ticks if self.reads == "ticks" else inputs.batch.returns
        if items is None or not len(items):
            return DetectorOutput(signals)
        progress, first = Progress(np.empty(1, np.int64), np.empty(len(items))), 0
        while first < len(items):
            progress.row[0] = -1
            try:
                if not self.bind(items, first, progress)():
                    break
                signal = self.signal_at(*self._place(items, progress))
                signals.append(signal._replace(level=self.vet(signal, inputs)))
                self.states.rows["level"][items["symbol"][progress.row[0]]] = signals[-1].level
            except Exception as error:
                if progress.row[0] < 0:  # the kernel cannot run at all, which is no one symbol's doing
                    raise
                signals.append(self._reset(*self._place(items, progress), error))
                progress.readings[progress.row[0]] = np.nan
            first = int(progress.row[0]) + 1
        if not (self.charts and inputs.batch.charted):
            return DetectorOutput(signals)
        return DetectorOutput(signals, *self.read_charts(inputs, items, progress.readings))

    def _place(self, items: Records, progress: Progress) -> tuple[int, int]:
        """Give the input's row, and the slot, of the item that the loop has stopped at."""
        at = int(progress.row[0])
        return int(items["row"][at]) if self.reads == "windows" else at, int(items["symbol"][at])

    def _reset(self, row: int, slot: int, error: Exception) -> Signal:
        self.states.clear(np.array([slot]))
        return Signal(row, QUIET, None, error)

    def _windows_of(self, inputs: DetectorInput, failures: list[Signal]) -> Records | None:
        if not len(rows := self.due(inputs)):
            return None
        try:
            return self.summarise(inputs, rows)
        except Exception:  # no state has changed yet, so try each symbol alone
            slots, parts = inputs.batch.returns["symbol"][rows], []
        for slot in np.unique(slots).tolist():
            own = rows[slots == slot]
            try:
                parts.append(self.summarise(inputs, own))
            except Exception as error:
                failures.append(self._reset(int(own[0]), slot, error))
        return np.concatenate(parts) if parts else None


class Family(NamedTuple):
    """A family of alerts as a configuration has it, with its detectors' settings."""

    name: str
    title: str  # these three are its row of FAMILIES
    use: str
    finds_faults: bool
    detectors: Sequence[tuple[type[Detector], Setup]]
    thresholds: Sequence[str]  # in words
