"""Measures a tape's ticks as they are read: their spans and order, and signs that a symbol is several series."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records, joined
from monitor.tapes.blocks import Block
from monitor.ticks import IS_MID, IS_RETURN, TICK, code_order
from monitor.ticks.times import DAY, NO_TIME, SECOND

_MINUTE = 60 * SECOND
_LEAP = 0.005  # of the price
_RECENT = 8  # prices, among which a leap may find the level that it comes back to
_FEWEST_RETURNS = 6
_RETURNING_SHARE = 0.45  # of the leaps. A random walk gives 0.2, and a series with rare rows of another 0.5
_ROWS_SHARE = 0.02  # fewer leaps than this are bad prints
_STEPS_IN_A_LEAP = 20  # a random walk gives 5, and a bounce between bid and ask 1 to 3
_ROWS_BEFORE, _ROWS_AFTER = 6, 400  # the first sign, in which its cause is looked for

# For each stream. `crossed` and `sound` count the quotes whose bid is above and below the ask.
SPAN = np.dtype([(name, "i8") for name in ("count", "start", "end", "previous", "crossed", "sound")])


class Suspect(NamedTuple):
    sign: str
    code: int
    first: list[int]  # the lines of the two rows that first show it
    around: list[int]  # and of the stream's rows from just before them


class Survey:
    def __init__(self, *, are_bars: bool, may_mix: bool) -> None:
        self._are_bars, self._may_mix = are_bars, may_mix
        self.spans = np.zeros(0, SPAN)
        self.steps = {1: 0, -1: 0}  # from one of a stream's ticks to its next, forward and back in time
        self.first_steps: dict[int, list[int]] = {}  # the two lines of the first in each direction
        self.setback = 0  # the furthest that a tick of any stream arrives behind an earlier row
        self.is_rising = True  # whether the times of all streams together are
        self.suspect: Suspect | None = None
        self.repeats = 0  # rows with the time and price of the one before
        self.ties = 0  # and all those with its time
        self._latest = self._latest_arrival = NO_TIME
        self._unit = _MINUTE  # the largest, of a minute, a second and a nanosecond, that divides every step

    def add(self, block: Block, streams: int) -> None:
        self._see_arrivals(block["time"].ravel(), block["received"])
        codes = block["symbol"].T.ravel()
        order = None if (codes[1:] >= codes[:-1]).all() else code_order(codes)

        def by_stream(field: str) -> Records:
            return block[field].T.ravel() if order is None else block[field].T.ravel().take(order)

        codes, times, prices = codes if order is None else codes.take(order), by_stream("time"), by_stream("value")
        within, steps = codes[1:] == codes[:-1], np.diff(times)
        starts = np.flatnonzero(np.append(True, ~within))
        steps[starts[1:] - 1] = 0
        self.spans = joined([self.spans, np.zeros(streams - len(self.spans), SPAN)], SPAN)
        spans = self.spans.take(codes[starts])
        is_new = spans["count"] == 0
        for direction, is_step in ((1, steps > 0), (-1, steps < 0)):
            joins = ~is_new & (np.sign(times[starts] - spans["previous"]) == direction)
            self.steps[direction] += int(np.count_nonzero(is_step) + joins.sum())
            if direction not in self.first_steps and is_step.any():
                self.first_steps[direction] = by_stream("cause")[is_step.argmax() :][:2].tolist()
        for name, extreme in (("start", np.minimum), ("end", np.maximum)):
            own = extreme.reduceat(times, starts)
            spans[name] = np.where(is_new, own, extreme(own, spans[name]))
        spans["count"] += np.diff(starts, append=len(times))
        spans["previous"] = times[np.append(starts[1:], len(times)) - 1]
        kinds = np.bitwise_or.reduce(block.fields.get("flags", 0), axis=None)
        if kinds & IS_MID:
            bids, asks = by_stream("bid"), by_stream("ask")
            prices = np.where((bids * asks == 0) & (by_stream("flags") & IS_MID != 0), np.nan, prices)
            spans["crossed"] += np.add.reduceat((bids > asks) & (asks > 0), starts, dtype=np.int64)
            spans["sound"] += np.add.reduceat(bids < asks, starts, dtype=np.int64)
        self.spans.put(codes[starts], spans)
        sign, first = self._find_clash(times, prices, steps, within & (steps == 0) & (times[1:] != NO_TIME))
        if not (sign or self.suspect or kinds & IS_RETURN) and self._may_mix:
            sign, first = "keeps jumping between levels", _first_leap_between_levels(codes, prices, starts)
        if sign and first >= 0 and not self.suspect:
            lines, window = by_stream("cause"), slice(max(first - _ROWS_BEFORE, 0), first + _ROWS_AFTER)
            around = dict.fromkeys(lines[window][codes[window] == codes[first]].tolist())
            self.suspect = Suspect(sign, int(codes[first]), lines[first : first + 2].tolist(), list(around))

    def _see_arrivals(self, times: Ints, received: Ints) -> None:
        self.is_rising = self.is_rising and times[0] >= self._latest and bool((times[1:] >= times[:-1]).all())
        self._latest = int(times[-1])
        if not self.is_rising:
            arrivals = np.where(received.ravel() == NO_TIME, times, received.ravel())
            reached = np.maximum(np.maximum.accumulate(arrivals), self._latest_arrival)
            self.setback = max(self.setback, int((reached - arrivals).max()))
        last = int(received[-1, -1])
        self._latest_arrival = max(self._latest_arrival, self._latest if last == NO_TIME else last)

    def _find_clash(self, times: Ints, prices: Floats, steps: Ints, is_tie: Ints) -> tuple[str, int]:
        """Counts the rows that share a time, and finds the first date or bar that has two prices."""
        while self._unit > 1 and (steps // self._unit * self._unit != steps).any():
            self._unit = SECOND if self._unit == _MINUTE else 1
        ties = np.flatnonzero(is_tie)
        clashes = ties[prices[ties] != prices[ties + 1]]
        self.ties, self.repeats = self.ties + len(ties), self.repeats + len(ties) - len(clashes)
        if not len(clashes) or self._unit != _MINUTE or times[0] % _MINUTE:
            return "", -1
        are_dates = not ((steps != 0) & (abs(steps) < DAY / 2)).any()
        sign = f"has several prices for one {'date' if are_dates else 'bar'}"
        return sign if are_dates or self._are_bars else "", int(clashes[0])

    @property
    def has_bars_twice(self) -> bool:
        """Whether bars are repeated. Equal trades at one time are ordinary, but a bar has a time to itself."""
        are_few_revised = self.ties - self.repeats <= max(self.spans["count"].sum() / 50, 2)
        return self.repeats > 0 and self._are_bars and self._unit > 1 and bool(are_few_revised)

    @property
    def may_have_bars_twice(self) -> bool:
        rows = int(self.spans["count"].sum())
        return 10 * (self.ties - self.repeats) < self.repeats <= 0.75 * rows and self._unit == _MINUTE


def _first_leap_between_levels(codes: Ints, prices: Floats, starts: Ints) -> int:
    """Finds the row before a stream's first leap between levels, or -1. Each stream's rows lie together from its start.

    A stream mixes levels if its leaps keep coming back to a recent price, and dwarf its steps from the nearest one.
    """
    logs, lengths = np.log(prices, dtype=np.float32), np.diff(starts, append=len(codes))

    def distances(lag: int) -> Floats:
        gaps = np.full(len(logs), np.nan, np.float32)
        np.subtract(logs[lag:], logs[:-lag], gaps[lag:], where=codes[lag:] == codes[:-lag])
        return np.abs(gaps, gaps)

    def total(counted: Records, sizes: Floats | None = None) -> Floats:
        streams = np.searchsorted(starts, np.flatnonzero(counted), "right") - 1
        return np.bincount(streams, None if sizes is None else np.log(sizes[counted]), len(starts)) * 1.0

    moves = nearest = distances(1)
    leaps = total(is_leap := (moves > _LEAP) & (moves < np.inf))
    fewest = np.maximum(np.maximum(_FEWEST_RETURNS, _ROWS_SHARE * lengths), _RETURNING_SHARE * leaps)
    if (leaps < fewest).all():
        return -1
    for lag in range(2, _RECENT + 1):
        nearest = np.fmin(nearest, distances(lag))
    if not (is_mixed := total(comes_back := is_leap & (nearest < moves / 10)) >= fewest).any():
        return -1
    is_step = (nearest > 0) & (nearest < np.inf)
    leap, step = total(comes_back, moves) / total(comes_back), total(is_step, nearest) / np.maximum(total(is_step), 1)
    found = np.flatnonzero(comes_back & (is_mixed & (leap - step > np.log(_STEPS_IN_A_LEAP))).repeat(lengths))
    return int(found[0]) - 1 if len(found) else -1


def with_repeats(chunks: Iterable[Records]) -> Iterator[tuple[Records, Records]]:
    """Gives each chunk, and which of its rows have the time and price of their stream's row before."""
    latest = np.empty(0, TICK)
    for rows in chunks:
        both = joined([latest, rows], TICK)
        keys = both[["symbol", "time", "value"]][order := code_order(both["symbol"])]
        is_repeat = np.zeros(len(both), bool)
        is_repeat[order[1:]] = keys[1:] == keys[:-1]
        yield rows, is_repeat[len(latest) :]
        latest = both[order[np.append(keys["symbol"][1:] != keys["symbol"][:-1], True)]]
