"""A symbol's memory, fixed in size, of which ticks have been delivered.

It has a fingerprint of each recent tick, and the widest ranges of `seq` that were skipped. It can show that a tick is
new; where it knows nothing, a `seq` that has not risen is taken to have come before. All zeros knows nothing.
"""

import math
from typing import Any

import numpy as np

from monitor.jit.compiled import step
from monitor.ticks import IS_MID, STAMPED

RECENT = 128
_SKIPS = 12
_MIX = 0x2545F4914F6CDD1D  # any large odd number

DELIVERIES = np.dtype(
    [
        ("count", "i8"),
        ("room", "i8"),  # while it is above zero, every tick of the latest instant is among the recent ones
        ("complete_above", "i8"),  # every tick with a higher seq is among them
        ("next_complete_above", "i8"),
        ("owed", "i8"),  # ids skipped in the latest instant, which may yet come
        ("shares_seq", "i2"),  # whether the feed has given one seq to different ticks
        ("shuffles", "i2"),  # whether it has sent ids out of order within an instant
        ("replaying", "i4"),  # whether the last tick was a duplicate
        ("skipped_after", "i8", _SKIPS),
        ("skipped_before", "i8", _SKIPS),
        ("fingerprints", "u4", RECENT),
        ("seq_endings", "u2", RECENT),
    ]
)


@step
def _mixed(mixture: int, word: int) -> int:
    mixture = (mixture ^ word) * _MIX
    return mixture ^ (mixture >> 29)


@step
def _bits(number: float) -> Any:
    return np.float64(number).view(np.int64) if not math.isnan(number) else -1


@step
def fingerprint(tick: Any) -> int:
    mixture = _mixed(_mixed(1, tick.seq), 0 if tick.flags & STAMPED else tick.time)
    mixture = _mixed(mixture, _bits(tick.value))
    if tick.flags & IS_MID and math.isnan(tick.value):  # an update of one side
        mixture = _mixed(_mixed(mixture, _bits(tick.bid)), _bits(tick.ask))
    return (mixture * _MIX >> 32) & 0xFFFFFFFF


@step
def remember(memory: Any, tick: Any, highest_seq: int) -> None:
    """Add a tick to the recent ones. `highest_seq` is of those before it."""
    if memory.count % (RECENT // 2) == 0:
        memory.complete_above = memory.next_complete_above if memory.count else highest_seq
        memory.next_complete_above = highest_seq
    memory.fingerprints[memory.count % RECENT] = fingerprint(tick)
    memory.seq_endings[memory.count % RECENT] = tick.seq & 0xFFFF
    memory.count += 1
    memory.room = max(memory.room - 1, 0)


@step
def has_tick(memory: Any, tick: Any, latest: int) -> bool:
    """Tell whether a tick is among this many of the latest."""
    wanted = fingerprint(tick)
    for i in range(max(memory.count - latest, 0), memory.count):  # noqa: SIM110 (numba has no generators here)
        if memory.fingerprints[i % RECENT] == wanted:
            return True
    return False


@step
def has_seq(memory: Any, seq: int, latest: int) -> bool:
    for i in range(max(memory.count - latest, 0), memory.count):
        if memory.seq_endings[i % RECENT] == seq & 0xFFFF:
            return True
    return False


@step
def covers(memory: Any, seq: int) -> bool:
    return bool(memory.count > 0 and seq > memory.complete_above)


@step
def skip(memory: Any, after: int, before: int) -> None:
    """Note that the ids strictly between these have not come. The narrowest such range makes way."""
    afters, befores = memory.skipped_after, memory.skipped_before
    narrowest = 0
    for i in range(1, _SKIPS):
        if befores[i] - afters[i] < befores[narrowest] - afters[narrowest]:
            narrowest = i
    if before - after >= befores[narrowest] - afters[narrowest]:
        afters[narrowest], befores[narrowest] = after, before


@step
def was_skipped(memory: Any, seq: int) -> bool:
    for i in range(_SKIPS):  # noqa: SIM110
        if memory.skipped_after[i] < seq < memory.skipped_before[i]:
            return True
    return False


@step
def fill(memory: Any, seq: int) -> None:
    """Take an id that has come after all out of the skipped ranges."""
    for i in range(_SKIPS):
        after, before = memory.skipped_after[i], memory.skipped_before[i]
        if after < seq < before:
            memory.skipped_before[i] = seq
            skip(memory, seq, before)
            return


@step
def forget_skips(memory: Any) -> None:
    for i in range(_SKIPS):
        memory.skipped_after[i] = memory.skipped_before[i] = 0
