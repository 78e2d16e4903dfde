"""A part of the user's tapes with faults planted in it, and how many of those page."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import cycle
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Records
from monitor.tapes import Tapes
from monitor.ticks import Ticks, by_symbol
from monitor.tuning.coverage import open_ticks
from monitor.tuning.faults import FAULTS, LENGTH, plant
from monitor.tuning.trials import Trial

# These and LENGTH count returns here, so that with bars a fault lasts for as many more ticks as a bar has.
FAULT_EVERY = 10_000  # which gives a symbol time to learn its habits, and to recover from the fault before
_GRACE = 500  # after a fault's end, in which its alert still counts
_ENOUGH_FAULTS, _MOST_FAULTS = 2 * len(FAULTS), 12 * len(FAULTS)
_MOST_TICKS = 2_000_000


class Planted(NamedTuple):
    fault: str
    first: int  # counted through all the batches
    last: int  # at which an alert counts


class Spoilt(NamedTuple):
    """One copy of the sample."""

    batches: list[Ticks]
    planted: list[Planted]


class Plantings:
    def __init__(self, tapes: Tapes, returns: Mapping[str, int]) -> None:
        """`returns` says how many each symbol's ticks make. A short tape is used again, with other faults."""
        samples, faults, rng = list(_samples(tapes, returns)), cycle(FAULTS), np.random.default_rng(0)
        self._copies: list[Spoilt] = []
        self.count = size = 0
        while samples and self.count < _ENOUGH_FAULTS and size < _MOST_TICKS / 2:
            copy, taken = Spoilt([], []), 0
            for rows, scale in samples:
                length, every, grace = (round(scale * each) for each in (LENGTH, FAULT_EVERY, _GRACE))
                for start in range(every - length, len(rows) - length + 1, every):
                    rows = plant(rows, fault := next(faults), start, length, rng)
                    copy.planted.append(Planted(fault, taken + start, taken + start + length + grace))
                copy.batches.append(Ticks(tapes.symbols, rows))
                taken += len(rows)
            self._copies.append(copy)
            self.count, size = self.count + len(copy.planted), size + taken

    def found(self, run: Callable[[list[Ticks]], Trial]) -> dict[str, float | None]:
        """The share of each fault during which an episode fired that was confirmed."""
        outcomes: dict[str, list[bool]] = {fault: [] for fault in FAULTS}
        for batches, planted in self._copies:
            paged = [each.tick for each in run(batches).episodes if each.paged]
            for fault, first, last in planted:
                outcomes[fault].append(any(first <= tick < last for tick in paged))
        return {fault: sum(own) / len(own) if own else None for fault, own in outcomes.items()}


def _samples(tapes: Tapes, returns: Mapping[str, int]) -> Iterator[tuple[Records, float]]:
    """Some symbols' first ticks in market hours, and how many of those go to a return."""
    counts = sum(np.bincount(rows["symbol"], minlength=len(tapes.symbols)) for rows in open_ticks(tapes))
    made = np.array([returns.get(symbol, 0) for symbol in tapes.symbols])
    scales, room = np.maximum(counts / np.maximum(made, 1), 1), made // FAULT_EVERY
    # A fault in each symbol that has room, then a second in each, and so on.
    faults = np.zeros(len(made), int)
    for turn in range(min(room.max(), _MOST_FAULTS)):
        for code in np.flatnonzero(room > turn).tolist():
            if faults.sum() < _MOST_FAULTS and (faults * scales).sum() * FAULT_EVERY < _MOST_TICKS:
                faults[code] += 1
    # With a stretch after the last fault, in which it can be confirmed.
    wanted = np.ceil((faults * FAULT_EVERY + LENGTH) * scales * (faults > 0)).astype(int)
    parts = defaultdict(list)
    for ticks in open_ticks(tapes):
        for code, rows in by_symbol(ticks[wanted[ticks["symbol"]] > 0]):
            parts[code].append(rows[: wanted[code]].copy())
            wanted[code] -= len(parts[code][-1])
        if not wanted.any():
            break
    return ((np.concatenate(own), float(scales[code])) for code, own in sorted(parts.items()))
