"""The stages that take a group's ticks to its events, in order. A batch and a single tick both follow `STAGES`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import call
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Ints, Records
from monitor.core.threads import map_together
from monitor.detectors.detector import NOTHING_SEEN, Detector, DetectorInput, DetectorOutput
from monitor.engine.outcome import CausedEvent, Evaluations, Outcome
from monitor.jit.chain import Call
from monitor.jit.compiled import step
from monitor.ticks.returns import CONSTANT, JUDGED, RETURN
from monitor.windows.results import FAILED, WindowTester

if TYPE_CHECKING:
    from monitor.engine.group import SymbolGroup

_NO_ROWS, _NO_RETURNS = np.zeros(0, np.int64), np.zeros(0, RETURN)
_FEWEST_FOR_THREADS = 1 << 14  # returns


@dataclass(slots=True)
class Work:
    """Some of a group's ticks, with all that the stages have made of them so far."""

    group: "SymbolGroup"
    ticks: Records  # as `by_slot` gives them
    now: int
    outcome: Outcome
    passed: Records = field(init=False)  # by the gate
    returns: Records = field(init=False)
    seen: Records = field(init=False)  # the ticks as detectors see them
    inputs: DetectorInput | None = None  # made once the returns are complete
    outputs: dict[Detector, DetectorOutput] = field(default_factory=dict)

    def through(self, stages: Sequence["Stage"]) -> "Work":
        for stage in stages:
            stage.run(self)
        return self

    def sweep(self, detectors: Sequence[Detector], inputs: DetectorInput) -> None:
        for each in detectors:
            self.outputs[each] = each.sweep(inputs)


class Stage:
    """`run` takes any work. `bind` and `settle` do the same for work of one row, with calls that are set up once."""

    fills = ""  # the array of the work, if any, that it makes. Its bound call gives the number of rows

    def run(self, work: Work) -> None:
        raise NotImplementedError

    def bind(self, work: Work, room: Records) -> list[list[Call]] | None:
        """Give steps for a `Chain`, which write to `room` what it `fills`; or None if only `run` can do its job."""
        raise NotImplementedError

    def settle(self, work: Work, step: int, results: list[int]) -> None:
        """Finish the job, after one of those steps has given unusual results."""


class Admit(Stage):
    """Put the ticks in order, and drop repeats and what is unusable."""

    fills = "passed"

    def run(self, work: Work) -> None:
        work.passed = work.group.series.admit(work.ticks, work.now)

    def bind(self, work: Work, room: Records) -> list[list[Call]] | None:
        if not (series := work.group.series).is_plain:
            return None
        return [[Call(series.gate.bind(work.ticks, room, work.now, series.drop_counts), 1)]]


class MakeReturns(Stage):
    """Apply any hours, bars and filter, and make the returns."""

    fills = "returns"

    def run(self, work: Work) -> None:
        work.returns = work.group.series.after_gate(work.passed)

    def bind(self, work: Work, room: Records) -> list[list[Call]] | None:
        if not (series := work.group.series).is_plain:
            return None
        return [[Call(series.returns.bind(work.passed, room, series.numbering.rows, series.drop_counts), 1)]]


class Measure(Stage):
    """Measure each tick's gap, spread and change, beside the symbol's habits, and note any silence before it."""

    fills = "seen"

    def run(self, work: Work) -> None:
        work.seen = work.group.features.push(work.passed, work.returns)

    def bind(self, work: Work, room: Records) -> list[list[Call]] | None:
        features = work.group.features
        return None if features.needs_hours else [[Call(features.bind(work.passed, work.returns, room), 1)]]


class WatchTicks(Stage):
    """Run the detectors that read ticks, and mark the returns that they find faulty."""

    def run(self, work: Work) -> None:
        if len(work.seen) and (detectors := work.group.readers("ticks")):
            work.sweep(detectors, work.group.detector_input(work.seen, _NO_RETURNS))
        work.group.features.bind_faults(work.seen, work.returns)()

    def bind(self, work: Work, room: Records) -> list[list[Call]]:
        calls = [Call(each.bind(work.seen)) for each in work.group.readers("ticks")]
        return [[*calls, Call(work.group.features.bind_faults(work.seen, work.returns))]]

    def settle(self, work: Work, step: int, results: list[int]) -> None:
        _note_signals(work, work.group.readers("ticks"), results)


class Examine(Stage):
    """Test the windows that have come due, and run the detectors that read returns or windows."""

    def run(self, work: Work) -> None:
        group, returns = work.group, work.returns
        inputs = work.inputs = group.detector_input(work.seen, returns)
        if not len(returns):
            return
        is_due = _may_be_due(returns, group.schedules)
        due = {window: window.rolling.due(inputs.batch) if is_due else _NO_ROWS for window in group.windows}
        rows = due[group.smallest]
        _mark(group.states.rows, returns, rows, inputs.batch.vary(rows, group.smallest.plan.size))
        # These share no state, so in a long batch they run side by side.
        jobs = [partial(self._test_windows, work, inputs, due)] if is_due else []
        alone = [*(group.readers("own windows") if is_due else ()), *group.readers("returns")]
        jobs += [partial(work.sweep, [each], inputs) for each in alone]
        map_together(call, jobs, threads=len(returns) > _FEWEST_FOR_THREADS)

    def _test_windows(self, work: Work, inputs: DetectorInput, due: dict[WindowTester, Ints]) -> None:
        inputs.results.extend(window.evaluate(inputs.batch, rows) for window, rows in due.items() if len(rows))
        work.sweep(work.group.readers("windows"), inputs)

    def bind(self, work: Work, room: Records) -> list[list[Call]]:
        marking = partial(_mark_unless_due, work.group.states.rows, work.returns, work.group.schedules)
        return [[Call(marking, 1)], [Call(each.bind(work.returns)) for each in work.group.readers("returns")]]

    def settle(self, work: Work, step: int, results: list[int]) -> None:
        return _note_signals(work, work.group.readers("returns"), results) if step else self.run(work)


class Conclude(Stage):
    """Turn the detectors' signals into episodes, keep the returns, and add the results and events to the outcome."""

    def run(self, work: Work) -> None:
        group, returns, outcome = work.group, work.returns, work.outcome
        if not len(returns) and not any(output.signals for output in work.outputs.values()):
            return
        inputs = work.inputs or group.detector_input(work.seen, returns)
        events = group.episodes.review(inputs, dict.fromkeys(group.detectors, NOTHING_SEEN) | work.outputs)
        if group.charts and len(returns):
            group.charts.record_patterns(inputs.batch, inputs.results)
            group.charts.record(returns, inputs.results, work.outputs)
        group.history.extend(returns)
        for each in inputs.results:
            own = returns.take(each.rows)
            names = list(map(group.names.__getitem__, own["symbol"].tolist()))
            outcome.evaluations.append(Evaluations(each, own, names))
            for row, statuses in each.statuses.items():
                for column in (column for column, status in statuses.items() if status.startswith(FAILED)):
                    group.note_failure(list(each.plan.tests)[column], names[row], statuses[column])
        if group.keeps_returns:
            outcome.returns.append((group.names.copy(), returns))
        outcome.episode_events += (CausedEvent(cause, event.index, at, event) for _, cause, at, event in events)

    def bind(self, work: Work, room: Records) -> list[list[Call]]:
        return [[Call(work.group.history.bind(work.returns))]]


STAGES = (Admit(), MakeReturns(), Measure(), WatchTicks(), Examine(), Conclude())
# These share no state with those, so in a long batch one part's ticks are taken beside the last part's returns.
ON_TICKS, ON_RETURNS = STAGES[:4], STAGES[4:]


def _note_signals(work: Work, detectors: Sequence[Detector], changed: list[int]) -> None:
    for each, has_changed in zip(detectors, changed, strict=False):
        if has_changed:
            work.outputs[each] = DetectorOutput([each.signal_at(0, int(work.ticks["symbol"][0]))])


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
