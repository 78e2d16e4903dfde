"""Finds the freezes, spikes and pauses that stand out from a whole tape, which a live engine may have missed."""

from collections.abc import Iterator

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.ticks.market import NIGHT
from monitor.ticks.times import DAY, NO_TIME, SECOND

_RANK = 5  # the habit is the fifth longest, so that a few faults do not hide one another
_TIMES_THE_HABIT = 10
_SHORTEST_FREEZE = 20  # ticks
_SHORTEST_PAUSE = 60 * SECOND
_NEAR = 200  # ticks on each side of a pause, since a tape has quiet hours
_QUARTER_HOUR = 900 * SECOND

Finding = tuple[str, int, int, str]  # its name, first and last time, and message


def freezes(times: Ints, prices: Floats) -> Iterator[Finding]:
    """Finds the runs of one price that are far longer than the others, in a series where most are of one tick."""
    is_own = (np.diff(times, prepend=0) != 0) | (times == NO_TIME)  # one order may fill at many trades
    times, prices = times[is_own], prices[is_own]
    starts = np.flatnonzero(np.diff(prices, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(prices))
    if len(lengths) >= _SHORTEST_FREEZE and np.median(lengths) == 1:
        habit = np.sort(lengths)[-_RANK]
        for i in np.flatnonzero(lengths >= max(_SHORTEST_FREEZE, _TIMES_THE_HABIT * habit)):
            message = (
                f"The price stood at {prices[starts[i]]:.10g} for {lengths[i]:,} ticks, against {habit} elsewhere."
            )
            yield "frozen", int(times[starts[i]]), int(times[starts[i] + lengths[i] - 1]), message


def spikes(times: Ints, prices: Floats) -> Iterator[Finding]:
    """Finds each price that is over twice or under half of both its neighbours, in a series with no such habit."""
    times, prices = times[prices > 0], prices[prices > 0]
    if len(moves := np.diff(np.log(prices))) >= _SHORTEST_FREEZE:
        is_leap = np.abs(moves) > max(np.log(2), _TIMES_THE_HABIT * np.quantile(np.abs(moves), 0.95))
        for i in 1 + np.flatnonzero(is_leap[:-1] & is_leap[1:] & (moves[:-1] * moves[1:] < 0)):
            message = f"A price of {prices[i]:.10g} lies between {prices[i - 1]:.10g} and {prices[i + 1]:.10g}."
            yield "stray", int(times[i]), int(times[i]), message


def pauses(times: Ints) -> Iterator[Finding]:
    """Finds the pauses that are far longer than those around them.

    One that lasts a night, starts or ends on a quarter of an hour, or recurs on another day is taken for a closure.
    """
    steps = np.diff(times := np.unique(times))
    shortest = max(_SHORTEST_PAUSE, _TIMES_THE_HABIT * np.median(steps) if len(steps) else 0)
    long = np.flatnonzero((steps > shortest) & (steps < NIGHT))
    for i in long[(long >= _NEAR) & (long < len(steps) - _NEAR)].tolist():
        habit = np.partition(steps[i - _NEAR : i + _NEAR], -_RANK)[-_RANK]
        is_round = min(-times[i] % _QUARTER_HOUR, times[i + 1] % _QUARTER_HOUR) <= min(habit, _SHORTEST_PAUSE)
        if steps[i] > _TIMES_THE_HABIT * habit and not is_round:
            shifts = (np.stack([times[long] - times[i], times[long + 1] - times[i + 1]]) + DAY // 2) % DAY - DAY // 2
            if np.count_nonzero((np.abs(shifts) < steps[i] / 4).all(axis=0)) == 1:
                message = f"No tick came for {steps[i] / SECOND:,.0f} s, against {habit / SECOND:.3g} s around then."
                yield "silent", int(times[i]), int(times[i + 1]), message
