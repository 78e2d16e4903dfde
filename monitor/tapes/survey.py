"""What a tape's ticks, once they are in order, show to be wrong with taking them for one series a symbol."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.ticks import IS_RETURN, TICK, symbol_order
from monitor.ticks.times import DAY, NO_TIME, SECOND

_MINUTE = 60 * SECOND
_LEAP = 0.005  # of the price
_RECENT = 8  # prices, among which a leap may find the level that it comes back to
_FEWEST_RETURNS = 6
_RETURNING_SHARE = 0.45  # of the leaps. A random walk gives 0.2, and a series with rare rows of another 0.5
_ROWS_SHARE = 0.02  # fewer leaps than this are bad prints
_STEPS_IN_A_LEAP = 20  # a random walk gives 5, and a bounce between bid and ask 1 to 3
_ROWS_BEFORE, _ROWS_AFTER = 6, 400  # the first sign, in which its cause is looked for


class Suspect(NamedTuple):
    sign: str
    symbol: int
    first: list[int]  # the `cause` of the two rows that first show it
    around: list[int]  # and of the symbol's rows from just before them


class Survey:
    """Takes the chunks of a tape, in which each symbol's ticks are oldest first."""

    def __init__(self, are_bars: bool) -> None:
        self._are_bars = are_bars
        self.suspect: Suspect | None = None
        self.repeats = 0  # rows with the time and price of the one before
        self._clashes = 0  # and those with its time alone
        self._rows = 0
        self._in_seconds = self._in_minutes = True  # whether the times are whole numbers of these apart

    def add(self, rows: Records) -> None:
        if len(rows) < 2:
            return
        order = symbol_order(rows)
        codes, times, prices = (rows[field][order] for field in ("symbol", "time", "value"))
        within, steps = codes[1:] == codes[:-1], np.diff(times)
        is_tie = within & (steps == 0) & (times[1:] != NO_TIME)
        clashes = np.flatnonzero(is_tie & (prices[1:] != prices[:-1]))
        self._rows += len(rows)
        self._clashes += len(clashes)
        self.repeats += int(is_tie.sum()) - len(clashes)
        self._in_seconds = self._in_seconds and not (steps[within] % SECOND).any()
        self._in_minutes = self._in_seconds and self._in_minutes and not (steps[within] % _MINUTE).any()
        if self.suspect:
            return
        are_doubtful = len(clashes) and self._in_minutes and not times[0] % _MINUTE
        are_dates = are_doubtful and not (within & (steps != 0) & (abs(steps) < DAY / 2)).any()
        if are_dates or (are_doubtful and self._are_bars):
            sign, first = f"has several prices for one {'date' if are_dates else 'bar'}", int(clashes[0])
        elif not (rows["flags"] & IS_RETURN).any() and (first := _first_leap_between_levels(codes, prices)) >= 0:
            sign = "keeps jumping between levels"
        else:
            return
        window = slice(max(first - _ROWS_BEFORE, 0), first + _ROWS_AFTER)
        pair = rows["cause"][order[first : first + 2]].tolist()
        around = rows["cause"][order[window][codes[window] == codes[first]]].tolist()
        self.suspect = Suspect(sign, int(codes[first]), pair, list(dict.fromkeys(around)))

    @property
    def has_bars_twice(self) -> bool:
        """Equal trades at one time are ordinary. A bar has a time to itself, but for the odd one that was revised."""
        return self.repeats > 0 and self._are_bars and self._in_seconds and self._clashes <= max(self._rows / 50, 2)

    @property
    def may_have_bars_twice(self) -> bool:
        return 10 * self._clashes < self.repeats <= 0.75 * self._rows and self._in_minutes


def _first_leap_between_levels(codes: Ints, prices: Floats) -> int:
    """The row before it, or -1. Each symbol's rows lie together.

    A symbol mixes levels if its leaps keep coming back to a recent price, and dwarf its steps from the nearest one.
    """
    moves = _distances(codes, prices, 1)
    is_leap = (moves > _LEAP) & (moves < np.inf)
    if np.count_nonzero(is_leap) < _FEWEST_RETURNS:
        return -1
    leaps, lengths = np.bincount(codes, is_leap), np.bincount(codes)
    fewest = np.maximum(_FEWEST_RETURNS, _ROWS_SHARE * lengths)
    if not (leaps >= fewest).any():
        return -1
    nearest = moves.copy()
    for lag in range(2, _RECENT + 1):
        np.minimum(nearest, _distances(codes, prices, lag), out=nearest)
    comes_back = is_leap & (nearest < moves / 10)

    def typical(sizes: Floats, counted: Records) -> Floats:
        """Each symbol's geometric mean."""
        logs, counts = (np.bincount(codes[counted], each, len(leaps)) for each in (np.log(sizes[counted]), None))
        return np.asarray(np.exp(logs / np.maximum(counts, 1)))

    is_mixed = np.bincount(codes, comes_back) >= np.maximum(fewest, _RETURNING_SHARE * leaps)
    is_mixed &= typical(moves, comes_back) > _STEPS_IN_A_LEAP * typical(nearest, (nearest > 1e-9) & (nearest < np.inf))
    found = np.flatnonzero(comes_back & is_mixed[codes])
    return int(found[0]) - 1 if len(found) else -1


def _distances(codes: Ints, prices: Floats, lag: int) -> Floats:
    """From the symbol's price that many rows before, as a share of the larger. Infinite where there is none."""
    distances = np.full(len(prices), np.inf)
    now, then = prices[lag:], prices[:-lag]
    is_known = (codes[lag:] == codes[:-lag]) & (now > 0) & (then > 0)
    np.divide(np.abs(now - then), np.maximum(now, then), out=distances[lag:], where=is_known)
    return distances


def with_repeats(chunks: Iterable[Records]) -> Iterator[tuple[Records, Records]]:
    """Each chunk, and which of its rows have the time and price of their symbol's row before."""
    latest = np.empty(0, TICK)
    for rows in chunks:
        joined = np.concatenate([latest, rows])
        order = np.argsort(joined["symbol"], kind="stable")
        keys = joined[["symbol", "time", "value"]][order]
        is_repeat = np.zeros(len(joined), bool)
        is_repeat[order[1:]] = keys[1:] == keys[:-1]
        yield rows, is_repeat[len(latest) :]
        latest = joined[order[np.append(keys["symbol"][1:] != keys["symbol"][:-1], True)]]
