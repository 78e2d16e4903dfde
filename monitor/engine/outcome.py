"""What a batch of ticks caused. Results stay in columns until someone needs them as objects."""

from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.events import EpisodeEvent, Event, Result
from monitor.stats.effects import EFFECT_FIELDS
from monitor.stats.qs import QuantileSymbols
from monitor.ticks.times import format_time
from monitor.windows.results import Results


class Evaluations(NamedTuple):
    """One window's results, with the returns at which they came due and the symbols of those."""

    results: Results
    returns: Records
    symbols: list[str]

    def sizes(self) -> dict[str, Floats]:
        """Give the index and any effects that were kept, shaped like the statistics, with NaN where there is none."""
        plan, _, statistics, _, _, effects = self.results
        indexes = np.full(statistics.shape, np.nan)
        for column, each in enumerate(plan.tests.values()):
            if type(test := each.test) is QuantileSymbols:
                indexes[:, column] = test.inefficiency(statistics[:, column], plan.size)
        return {"inefficiency": indexes} | ({} if effects is None else dict(zip(EFFECT_FIELDS, effects, strict=True)))

    def objects(self) -> list[Result]:
        """Make a `Result` for each test of each evaluation in turn."""
        plan, _, statistics, pvalues, statuses, _ = self.results
        shared = self.symbols, list(map(format_time, self.returns["time"].tolist())), self.returns["index"].tolist()
        size, width = plan.size, len(plan.tests)
        objects: list[Any] = [None] * (len(self.symbols) * width)
        columns = zip(plan.tests.items(), statistics.T.tolist(), pvalues.T.tolist(), strict=True)
        for column, ((label, calibrated), own, own_pvalues) in enumerate(columns):
            test, index = calibrated.test, repeat(None)
            if type(test) is QuantileSymbols and not test.power:
                index = test.inefficiency(statistics[:, column], size).tolist()
            fields = repeat(size), repeat(label), own, own_pvalues, repeat("ok"), repeat(calibrated.null), index
            objects[column::width] = map(Result, *shared, *fields)
        for row, refused in statuses.items():
            for column, status in refused.items():
                place = row * width + column
                objects[place] = replace(objects[place], statistic=None, pvalue=None, status=status, inefficiency=None)
        return objects


class CausedEvent(NamedTuple):
    cause: int  # the row of the batch of ticks
    at: int  # the return's index, or 0 to come before all else that the tick caused
    received: int  # when it happened on the clock of the ticks' arrival, or NO_TIME
    event: EpisodeEvent


class Outcome:
    """Events come in the order of the ticks that caused them. At one return, results come by window, then alerts."""

    def __init__(self) -> None:
        self.evaluations: list[Evaluations] = []
        self.episode_events: list[CausedEvent] = []  # each symbol's in order
        self.returns: list[tuple[list[str], Records]] = []  # of groups that keep them, with their names by slot

    def order(self) -> Ints:
        """Sort the results, numbered one `Evaluations` after another, and then the episodes' events, by cause."""
        keys = [np.array([r["index"], r["cause"]]).repeat(len(own.plan.tests), 1) for own, r, _ in self.evaluations]
        changes = np.array([(each.at, each.cause) for each in self.episode_events], int).reshape(-1, 2)
        return np.lexsort(np.hstack([*keys, changes.T]))

    def events(self) -> list[Event]:
        if not self.episode_events and sum(len(each.symbols) for each in self.evaluations) <= 1:
            return list(self.evaluations[0].objects()) if self.evaluations else []
        events: list[Event] = list(chain.from_iterable(each.objects() for each in self.evaluations))
        events += (each.event for each in self.episode_events)
        return list(map(events.__getitem__, self.order().tolist()))
