"""Lets through each symbol's usable ticks, once each and in time order, judging by their own times only.

A tick goes through four steps: its order, any leap in time, then, once its turn has come, repeats and its value.
A late tick, and a quote that is crossed or has an empty side, go on as SET_ASIDE, for the detectors of faults to see.
`s` is a symbol's state, and `memory` what it remembers of deliveries.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.series.clock import (
    CLOCK_FIELDS,
    FRESH_FOR,
    FRESH_IF_HELD,
    NO_USUAL_GAP,
    advance,
    go_back,
    is_second_pass,
    longest_step,
    seq_goes_on,
    shows_clock_was_wrong,
)
from monitor.series.deliveries import DELIVERIES, fingerprint
from monitor.series.drop_counts import note
from monitor.series.repeats import DROPPED, NEW, check_repeat, drop_duplicate, drop_late, first_seq, was_delivered
from monitor.series.waiting import Waiting, insert, remove_first
from monitor.ticks import (
    AFTER_OUTAGE,
    CLOCK,
    END,
    IS_MID,
    IS_RETURN,
    LATE,
    NO_SEQ,
    REPEAT,
    REQUEUED,
    RETAINED,
    SET_ASIDE,
    SKIPS_SEQ,
    STAMPED,
    TICK,
)
from monitor.ticks.drops import Drop
from monitor.ticks.marks import HOUR, MARKS
from monitor.ticks.quotes import BOOK, settle_quote
from monitor.ticks.times import NO_TIME

LARGEST = 1e30  # so that the fourth powers in some tests stay finite
MOST_WAITING = 10_000  # of a symbol's ticks: a clock that stands still must not fill the memory

_NEVER = 2**63 - 1
_STATE = np.dtype(
    [
        ("seen", "i8"),  # whether any tick has come
        ("newest", "i8"),  # the time of the newest tick that has been queued
        ("released", "i8"),  # and of the newest that has left the queue
        ("last_usable", "i8"),  # when the last usable tick came: by the caller's clock, or else by its own
        ("outage_after", "i8"),  # ticks after this time may have been lost; _NEVER if none have
        ("seq", "i8"),
        ("unit_steps", "i8"),  # how often seq has risen by one
        ("longer_steps", "i8"),
        ("missing", "i8"),  # how many ticks seq shows never to have come
        ("holding", "i8"),  # whether a tick that leaps ahead is waiting to be borne out
        *CLOCK_FIELDS,
    ]
)
_DROPPED, _LATE, _IN_ORDER, _TURNS_CLOCK_BACK = range(4)


class _GateTables(NamedTuple):
    states: Records
    memories: Records
    books: Records
    held: Records
    queues: Records
    pool: Records  # the queues' ticks
    links: Records
    counts: Records  # of drops


class _GateRules(NamedTuple):
    reorder: int
    needs_positive: bool
    now: int  # or NO_TIME


@step(nogil=True)
def _admit(tables: _GateTables, rules: _GateRules, ticks: Records, out: Records) -> int:
    """Take a batch through the gate, and give how many rows of `out` it has filled."""
    made = 0
    for tick in ticks:
        s = tables.states[tick.symbol]
        if s.holding:
            tables.held[tick.symbol].symbol = tick.symbol  # it may have had another slot before a restart
        if tick.flags & (END | CLOCK):
            if s.holding and tick.flags & END:
                _enqueue_held(tables, tick.symbol, FRESH_FOR)
            made = _release_queue(tables, rules, tick, True, out, made)
            out[made] = tick
            made += 1
            continue
        order = _check_order(s, tables.memories[tick.symbol], tick, rules.reorder, tables.counts)
        if order == _LATE:
            out[made] = tick
            out[made].flags = tick.flags & ~MARKS | LATE | SET_ASIDE
            made += 1
        if order <= _LATE:
            continue
        # Judged before a held tick can make long gaps look usual.
        longest = longest_step(s) if _is_comparable(s, tick) else math.inf
        goes_now = False
        if not s.holding or _settle_held(tables, tick, rules.reorder):
            if order == _TURNS_CLOCK_BACK:
                made, goes_now = _release_queue(tables, rules, tick, True, out, made), True
                _turn_clock_back(s, tick)
            elif float(tick.time) - float(s.newest) > longest:
                tables.held[tick.symbol] = tick
                s.holding = 1
            elif rules.reorder or tables.queues[tick.symbol].length:
                _enqueue(tables, tick, FRESH_FOR)
            else:
                advance(s, tick.time, FRESH_FOR)
                goes_now = True
        if goes_now:
            out[made] = tick
            made += _passes(tables, rules, out[made])
        elif tables.queues[tick.symbol].length:
            made = _release_queue(tables, rules, tick, False, out, made)
    return made


@step
def _is_comparable(s: Any, tick: Any) -> bool:
    return bool(tick.time != NO_TIME and s.newest != NO_TIME and not tick.flags & STAMPED)


@step
def _check_order(s: Any, memory: Any, tick: Any, reorder: int, counts: Records) -> int:
    if tick.flags & RETAINED and s.seen:
        note(counts, Drop.RETAINED, tick, 1)
        return _DROPPED
    s.seen = 1
    if tick.flags & STAMPED:
        tick.time = max(tick.time, s.newest)
    elif is_second_pass(tick, s.newest, s.seq, s.usual_gap, reorder):
        tick.time += HOUR
    if not _is_comparable(s, tick) or tick.time >= max(s.released, s.newest - reorder):
        return _IN_ORDER

    delivered = was_delivered(s, memory, tick)
    # A seq that has fallen is taken for a repeat's, but may be that of a publisher that has started again.
    is_surely_old = delivered and seq_goes_on(s, tick)
    if not is_surely_old and shows_clock_was_wrong(s, tick):
        return _TURNS_CLOCK_BACK
    if delivered:
        drop_duplicate(memory, tick, counts)
        return _DROPPED
    drop_late(s, memory, tick, counts)
    return _LATE


@step
def _settle_held(tables: _GateTables, tick: Any, reorder: int) -> bool:
    """Keep or drop the tick that leapt ahead, by this next one, and tell whether this one goes on."""
    slot, counts = tick.symbol, tables.counts
    s, memory, held = tables.states[slot], tables.memories[slot], tables.held[slot]
    if tick.seq != NO_SEQ and fingerprint(tick) == fingerprint(held):
        note(counts, Drop.INDISTINCT.value if memory.shares_seq else Drop.DUPLICATE.value, tick, 1)
        return False
    if tick.time <= s.newest and was_delivered(s, memory, tick):
        drop_duplicate(memory, tick, counts)
        return False
    if tick.time < held.time - longest_step(s):
        note(counts, Drop.FUTURE, held, 1)
        s.holding = 0
        return True
    if tick.time < held.time - reorder:  # out of order, but both lie beyond the leap
        note(counts, Drop.LATE, tick, 1)
        _enqueue_held(tables, slot, FRESH_FOR)
        return False
    _enqueue_held(tables, slot, FRESH_IF_HELD)
    return True


@step
def _enqueue_held(tables: _GateTables, slot: int, fresh_for: int) -> None:
    tables.states[slot].holding = 0
    _enqueue(tables, tables.held[slot], fresh_for)


@step
def _enqueue(tables: _GateTables, tick: Any, fresh_for: int) -> None:
    advance(tables.states[tick.symbol], tick.time, fresh_for)
    insert(tables.queues[tick.symbol], tables.pool, tables.links, tick)


@step
def _turn_clock_back(s: Any, tick: Any) -> None:
    go_back(s, tick.time)
    # Only at a new instant is a seq that has fallen taken for a new start.
    s.released = tick.time if seq_goes_on(s, tick) else tick.time - 1
    if s.outage_after != _NEVER:
        s.outage_after = min(s.outage_after, tick.time - 1)


@step
def _release_queue(tables: _GateTables, rules: _GateRules, cause: Any, whole: bool, out: Records, made: int) -> int:
    """Move to `out` a symbol's ticks whose turn has come, or else its `whole` queue. Gives the new `made`."""
    s, queue = tables.states[cause.symbol], tables.queues[cause.symbol]
    while queue.length:
        first = tables.pool[queue.first]
        waits = first.time != NO_TIME and first.time + rules.reorder > s.newest and queue.length <= MOST_WAITING
        if waits and not whole:
            break
        out[made] = first
        out[made].cause = cause.cause
        if _passes(tables, rules, out[made]):
            made += 1
        remove_first(queue, tables.links)
    return made


@step(inline=True)
def _passes(tables: _GateTables, rules: _GateRules, tick: Any) -> bool:
    """Check a tick whose turn has come for repeats and for its value, and tell whether it goes on."""
    if tick.flags & REQUEUED:
        return True
    s, counts = tables.states[tick.symbol], tables.counts
    follows_on = s.seq != NO_SEQ and first_seq(tick) <= s.seq + 1 <= tick.seq
    skips = s.seq != NO_SEQ and first_seq(tick) > s.seq + 1
    novelty = check_repeat(s, tables.memories[tick.symbol], tick, counts)
    tick.flags = tick.flags & ~MARKS | SKIPS_SEQ * skips
    if novelty == DROPPED:
        return False
    reason = settle_quote(tables.books[tick.symbol], tick, rules.needs_positive) if tick.flags & IS_MID else 0
    if reason:
        note(counts, reason, tick, 1)
        tick.flags |= SET_ASIDE
        return bool(math.isfinite(tick.bid) or math.isfinite(tick.ask))
    if not _has_usable_value(tick, rules.needs_positive, counts):
        return False
    if novelty == NEW:
        s.last_usable = tick.time if rules.now == NO_TIME else rules.now
    else:
        tick.flags |= REPEAT
    if tick.time > s.outage_after:
        s.outage_after = _NEVER
        if not follows_on:
            tick.flags |= AFTER_OUTAGE
    return True


@step
def _has_usable_value(tick: Any, needs_positive: bool, counts: Records) -> bool:
    is_ratio = needs_positive and not tick.flags & IS_RETURN
    if not math.isfinite(tick.value):
        note(counts, Drop.NOT_FINITE, tick, 1)
    elif is_ratio and tick.value <= 0:
        note(counts, Drop.NON_POSITIVE, tick, 1)
    elif abs(tick.value) > LARGEST or (is_ratio and tick.value < 1 / LARGEST):
        note(counts, Drop.OUT_OF_RANGE, tick, 1)
    else:
        return True
    return False


class Gate:
    def __init__(self, stores: Stores, reorder: int, needs_positive: bool) -> None:
        self._reorder = reorder
        self.needs_positive = needs_positive
        times = dict.fromkeys(("newest", "released", "last_usable"), NO_TIME)
        self._states = stores.add(
            "gate", Table(_STATE, **times, outage_after=_NEVER, seq=NO_SEQ, usual_gap=NO_USUAL_GAP), lasting=True
        )
        self._memories = stores.add("deliveries", Table(DELIVERIES), lasting=True)
        self._books = stores.add("books", Table(BOOK), lasting=True)
        self._held = stores.add("held", Table(TICK, received=NO_TIME), lasting=True)
        self._waiting = stores.add("waiting", Waiting(), lasting=True)

    def make_room(self, count: int) -> Records:
        """Make room for `count` ticks, and give an array that can hold all that they let through."""
        return np.empty(self._waiting.make_room(2 * count), TICK)  # each tick may bear out one that was held

    def bind(self, ticks: Records, out: Records, now: int, counts: Records) -> "partial[int]":
        waiting, own = self._waiting, (self._states, self._memories, self._books, self._held, self._waiting.queues)
        states, memories, books, held, queues = (table.rows for table in own)
        tables = _GateTables(states, memories, books, held, queues, waiting.pool, waiting.links, counts)
        return partial(_admit, tables, _GateRules(self._reorder, self.needs_positive, now), ticks, out)

    def push(self, ticks: Records, now: int, counts: Records) -> Records:
        out = self.make_room(len(ticks))
        return out[: self.bind(ticks, out, now, counts)()]

    def begin(self, slots: Ints, now: int, *, seen: bool = False) -> None:
        """Start these symbols' clocks before their first live ticks. Once `seen`, they drop a retained tick."""
        self._column("last_usable")[slots], self._column("seen")[slots] = now, seen

    def skip(self, slots: Ints, length: int) -> None:
        """Move the arrival of these symbols' last usable ticks on by `length`."""
        last = self._column("last_usable")
        last[slots[last[slots] != NO_TIME]] += length

    def requeue(self, slots: Ints, ticks: Records) -> None:
        """Put back a tick for each of these symbols that has passed before. It goes on with the symbol's next."""
        ticks["flags"] |= REQUEUED
        self._waiting.load(slots, list(ticks[:, None]))

    def missing(self, slots: Ints | int) -> Ints:
        """Count each symbol's ticks that its seq shows never to have come."""
        return self._column("missing")[slots]

    def newest(self, slots: Ints | int) -> Ints:
        """Give the time that each symbol's newest tick carried."""
        return self._column("newest")[slots]

    def released(self, slots: Ints | int) -> Ints:
        """Give the time of the newest tick that is no longer waiting for its turn."""
        return self._column("released")[slots]

    def last_usable(self, slots: Ints | int) -> Ints:
        """Give when the last usable tick came: by the caller's clock, or else by its own."""
        return self._column("last_usable")[slots]

    def _column(self, name: str) -> Ints:
        return self._states.rows[name]

    def interrupt(self, slots: Ints) -> None:
        """Note that ticks of these symbols may have been lost."""
        s = self._states.rows
        newest = np.where(s["holding"][slots], self._held.rows["time"][slots], s["newest"][slots])
        s["outage_after"][slots] = np.minimum(s["outage_after"][slots], newest)
