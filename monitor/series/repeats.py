"""Tells a redelivery from a new tick whose `seq` has not risen, and counts the ticks that `seq` shows to be missing.

`s` is a symbol's state in the gate, where `seq` is the highest so far and `released` is the latest instant.
"""

from typing import Any

from monitor.core.arrays import Records
from monitor.jit.compiled import step
from monitor.series.deliveries import RECENT, covers, fill, forget_skips, has_seq, has_tick, remember, skip, was_skipped
from monitor.series.drop_counts import NEVER_ARRIVED, note
from monitor.ticks import NO_SEQ, STAMPED
from monitor.ticks.drops import Drop
from monitor.ticks.marks import MERGED_SHIFT
from monitor.ticks.times import NO_TIME

# Without times, only a fall this large in seq tells a publisher's restart from a redelivery.
_RESTART = 100_000

DROPPED, NEW, MAYBE_OLD = range(3)


@step
def first_seq(tick: Any) -> int:
    """Give the lowest seq that a tick stands for, as it may be several trades merged."""
    return int(tick.seq - (tick.flags >> MERGED_SHIFT))


@step
def was_delivered(s: Any, memory: Any, tick: Any) -> bool:
    """Tell whether a tick from before the latest instant has come before."""
    if tick.seq == NO_SEQ:
        return False
    if has_tick(memory, tick, RECENT):
        return True
    if tick.seq > s.seq or was_skipped(memory, tick.seq):
        return False
    return not covers(memory, tick.seq) or (not memory.shares_seq and has_seq(memory, tick.seq, RECENT))


@step
def drop_duplicate(memory: Any, tick: Any, counts: Records) -> None:
    memory.replaying = 1
    note(counts, Drop.DUPLICATE, tick, 1)


@step
def drop_late(s: Any, memory: Any, tick: Any, counts: Records) -> None:
    note(counts, Drop.LATE, tick, 1)
    if tick.seq != NO_SEQ:
        fill(memory, tick.seq)
        remember(memory, tick, s.seq)
        s.seq += tick.seq == s.seq + 1  # it is not missing


@step
def _note_missing(s: Any, tick: Any, count: int, counts: Records) -> None:
    note(counts, NEVER_ARRIVED, tick, count)
    s.missing += count


@step
def _rise(s: Any, memory: Any, tick: Any, counts: Records) -> None:
    first = first_seq(tick)
    if first - 1 <= s.seq:
        s.unit_steps += s.seq != NO_SEQ
        return
    skip(memory, s.seq, first)
    if s.seq != NO_SEQ:
        if s.unit_steps > 2 * s.longer_steps:  # the feed numbers its ticks consecutively
            missing = min(first - s.seq - 1, 2**31)
            if memory.shuffles:
                memory.owed += missing
            else:
                _note_missing(s, tick, missing, counts)
        s.longer_steps += 1


@step
def _in_instant(memory: Any) -> int:
    """Count the recent ticks that may be of the latest instant."""
    return int(min(RECENT + 1 - memory.room, RECENT))


@step
def _is_new_in_its_instant(s: Any, memory: Any, tick: Any, counts: Records) -> bool:
    """Tell whether a tick of the latest instant, whose seq has not risen, is new. If not, count it as dropped."""
    is_known = memory.room > 0 or covers(memory, tick.seq) or was_skipped(memory, tick.seq)
    if is_known and not has_tick(memory, tick, RECENT):
        if tick.seq == s.seq or has_seq(memory, tick.seq, _in_instant(memory)):
            memory.shares_seq = 1
        else:
            memory.shuffles, memory.owed = 1, max(memory.owed - 1, 0)
            fill(memory, tick.seq)
        return True
    # Two trades under one seq may well have one price. To take a repeat for one would make a false return.
    if not memory.replaying and (memory.shares_seq or (memory.shuffles and not has_tick(memory, tick, RECENT))):
        note(counts, Drop.INDISTINCT, tick, 1)
    else:
        drop_duplicate(memory, tick, counts)
    return False


@step
def check_repeat(s: Any, memory: Any, tick: Any, counts: Records) -> int:
    """Class the next tick in time order. MAYBE_OLD is one with no seq, which is used, but is like an earlier one."""
    timed = tick.time != NO_TIME and not tick.flags & STAMPED
    restarts = tick.flags & STAMPED and s.seq - tick.seq > _RESTART
    # Where ticks have no times of their own, each seq is an instant.
    is_later = tick.time > s.released if timed else tick.seq == NO_SEQ or tick.seq > s.seq or restarts != 0
    highest = s.seq
    if is_later:
        if memory.owed:
            _note_missing(s, tick, memory.owed, counts)
        memory.room, memory.owed = RECENT + 1, 0
    if tick.seq == NO_SEQ:
        if not is_later and has_tick(memory, tick, _in_instant(memory)):
            return MAYBE_OLD
    elif tick.seq > s.seq:
        _rise(s, memory, tick, counts)
        highest = tick.seq
    elif is_later and s.seq - tick.seq <= RECENT and was_skipped(memory, tick.seq):
        fill(memory, tick.seq)
    elif is_later:
        if tick.seq < s.seq:  # its publisher has started again
            forget_skips(memory)
        highest = tick.seq
    elif not timed and tick.seq < s.seq:
        if was_delivered(s, memory, tick):
            drop_duplicate(memory, tick, counts)
        else:
            drop_late(s, memory, tick, counts)
        return DROPPED
    elif not _is_new_in_its_instant(s, memory, tick, counts):
        return DROPPED
    remember(memory, tick, s.seq)
    s.seq, s.released, memory.replaying = highest, max(s.released, tick.time), 0
    return NEW
