"""Ticks in, returns out, for all the symbols of a group.

The stages are the gate, bad prints, market hours, bars, weeks, transform, filter and numbering.
Each stage takes a batch in which `symbol` is a slot and each symbol's ticks lie side by side, and keeps them so.
"""

from typing import Any

import numpy as np

from monitor.config.series import Series
from monitor.core.arrays import Ints, Records
from monitor.jit.tables import Stores, Table
from monitor.series.bad_prints import BadPrints
from monitor.series.bars import Bars
from monitor.series.drop_counts import new_drop_counts
from monitor.series.filters import Filters
from monitor.series.gate import Gate
from monitor.series.numbering import NUMBERING, align_blocks, number_all
from monitor.series.returns import Returns, prices_before_first_return
from monitor.series.sessions import Sessions, time_stages
from monitor.series.weeks import CompleteWeeks
from monitor.ticks import END, SET_ASIDE, tick_rows, widened
from monitor.ticks.times import NO_TIME, parse_duration


def definition(series: Series) -> dict[str, Any]:
    """Give the settings that decide what a return is. Returns made under others cannot share a window."""
    return {
        "input": series.input,
        "transform": series.transform,
        "bar": parse_duration(series.bar),
        "filter": series.filter,
        "drop_unchanged": series.drop_unchanged,
        "complete_weeks": series.complete_weeks,
    }


def redefined(saved: dict[str, Any] | list[Any], series: Series) -> list[str]:
    """Name the settings that differ from a saved definition."""
    now = definition(series)
    if isinstance(saved, list):  # formats 1 and 2 have the values without their names
        saved = dict(zip(now, saved, strict=True))
    return [name for name, value in now.items() if value != saved[name]]


class ReturnSeries:
    def __init__(self, stores: Stores, series: Series) -> None:
        self.drop_counts = new_drop_counts()
        self.gate = Gate(
            stores, parse_duration(series.reorder), series.transform != "diff" and series.input == "prices"
        )
        self._samplers: list[BadPrints | Sessions | Bars | CompleteWeeks] = []
        if series.drop_bad_prints and series.input == "prices":
            self._samplers.append(BadPrints(stores))
        self._samplers += time_stages(stores, series)
        if series.complete_weeks:
            self._samplers.append(CompleteWeeks(stores, series.market(), stamped_at_end=parse_duration(series.bar) > 0))
        self.returns = Returns(stores, series)
        self._filters = None if series.filter == "none" else Filters(stores, series.filter)
        self.settings = series
        # Whether a tick goes straight through the gate to make its return.
        self.is_plain = not (self._samplers or self._filters or parse_duration(series.reorder))
        self.numbering = stores.add("numbering", Table(NUMBERING), lasting=True)
        self.block_offsets = stores.add("block offsets", Table(np.int64))
        self._aligned = stores.add("blocks aligned", Table(np.int8))

    def take_over_held(self, slots: Ints, saved: dict[str, Any], same_returns: bool) -> None:
        """Hand back to the gate any tick that a saved stage was holding, if that stage is now off or starts empty."""
        for stage, states, ticks in ((BadPrints, "bad prints", "held prints"), (Sessions, "sessions", "first ticks")):
            if states in saved and not (same_returns and any(type(each) is stage for each in self._samplers)):
                holds = saved[states]["holding"] != 0
                self.gate.requeue(slots[holds], widened(saved[ticks][holds]))

    def counts(self, slots: Ints | int) -> Ints:
        """Count the returns that each symbol has had."""
        return np.asarray(self.numbering.rows["count"][slots])

    def weekday_offsets(self) -> Ints:
        """Give, by slot, what to add to a return's index so that each block of five starts on a Monday."""
        return self.block_offsets.rows

    def admit(self, ticks: Records, now: int = NO_TIME) -> Records:
        """Give the ticks that pass the gate. `now`, if it is known, is kept as the time of the last usable one."""
        return self.gate.push(ticks, now, self.drop_counts)

    def push(self, ticks: Records, now: int = NO_TIME) -> Records:
        return self.after_gate(self.admit(ticks, now))

    def after_gate(self, ticks: Records) -> Records:
        """Take ticks that have passed the gate through the other stages, and give their returns."""
        if self._samplers and (set_aside := ticks["flags"] & SET_ASIDE).any():
            ticks = ticks[set_aside == 0]
        for sampler in self._samplers:
            ticks = sampler.push(ticks, self.drop_counts)
        returns = self.returns.push(ticks, self.numbering.rows, self.drop_counts)
        if self._filters:
            returns = self._filters.push(returns)
            number_all(self.numbering.rows, returns)
        if self.settings.complete_weeks:
            align_blocks(
                self.block_offsets.rows, self._aligned.rows, returns, prices_before_first_return(self.settings)
            )
        return returns


def end_marks(slots: Ints, time: int = NO_TIME, received: int = NO_TIME) -> Records:
    """Make rows that end these symbols' streams, which releases whatever was waiting for a later tick."""
    rows = tick_rows(len(slots))
    rows["symbol"], rows["flags"], rows["cause"] = slots, END, np.arange(len(slots))
    rows["time"], rows["received"] = time, received
    return rows
