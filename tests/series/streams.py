"""One symbol's ticks through the series, in any batches and across a restart."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from monitor.config.series import Series
from monitor.jit.tables import Stores
from monitor.series import ReturnSeries, end_marks
from monitor.series.drop_counts import report_drops
from monitor.ticks import tick_rows
from monitor.ticks.drops import DropStats

SLOTS = np.arange(1)


class Outcome(NamedTuple):
    returns: np.ndarray
    dropped: Counter
    never_arrived: int


def ticks(times, values, seqs=-1, flags=0):
    rows = tick_rows(len(times))
    rows["time"], rows["value"], rows["seq"], rows["flags"] = times, values, seqs, flags
    return rows


class Stream:
    def __init__(self, **settings):
        self.settings, self.losses = Series(**settings), DropStats()
        self._start()

    def _start(self):
        self.stores = Stores()
        self.series = ReturnSeries(self.stores, self.settings)
        self.stores.reserve(1)

    def push(self, rows, **options):
        returns = self.series.push(rows.copy(), **options)
        report_drops(self.series.drop_counts, ["X"], self.losses)
        return returns

    def restart(self, without=()):
        saved = {name: column for name, column in self.stores.save(SLOTS).items() if name not in without}
        self._start()
        self.stores.load(SLOTS, saved, True)


def through(rows, finish=True, **settings):
    """It also checks that cutting the ticks into batches, with a restart after each, changes nothing."""
    rows = np.concatenate([rows, end_marks(SLOTS[:finish])])
    rows["cause"] = np.arange(len(rows))
    whole, cut, parts = Stream(**settings), Stream(**settings), []
    returns = whole.push(rows)
    for batch in np.split(rows, np.unique([1, 2, *np.random.default_rng(0).integers(len(rows), size=6)])):
        parts.append(cut.push(batch))
        cut.restart()
    assert np.concatenate(parts).tolist() == returns.tolist()
    assert cut.losses.dropped == whole.losses.dropped
    return Outcome(returns, whole.losses.dropped, whole.losses.never_arrived)
