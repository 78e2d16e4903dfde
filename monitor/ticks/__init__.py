"""Ticks as they travel from a source to the engine: in batches, as one array of records."""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.ticks.times import NO_TIME

TICK = np.dtype(
    [
        ("time", "i8"),
        ("value", "f8"),
        ("seq", "i8"),
        ("symbol", "i4"),  # an index into the batch's names
        ("flags", "i4"),
        ("cause", "i8"),  # the engine's: the row whose arrival moved this tick on
        ("bid", "f8"),  # these two count only with IS_MID
        ("ask", "f8"),
        ("received", "i8"),  # when it arrived, or NO_TIME if that is not known
    ]
)
Row = tuple[int, float, int, int, int, int, float, float, int]

NO_SEQ = -1

IS_RETURN = 1  # the value is a return, not a price
IS_MID = 2  # the price is the middle of a quote
STAMPED = 4  # the message had no time, so this is when it arrived
RETAINED = 8  # the broker kept the message and sent it on subscription
# The engine sets the rest.
LATE = 1 << 5  # it is set aside for being older than an earlier tick
REPEAT = 1 << 6  # it is used, but is just like an earlier tick of the same instant
SKIPS_SEQ = 1 << 7  # some numbers before its seq have not come
AFTER_OUTAGE = 1 << 8  # ticks may have been lost just before this one
END = 1 << 9  # no tick, but the end of this symbol's stream
HELD_BACK = 1 << 10  # it went on only once the next tick had been seen
AFTER_CLOSE = 1 << 11  # the market has been closed since the tick before
SET_ASIDE = 1 << 12  # it makes no return, and goes on only to show what the feed is doing
CLOCK = 1 << 13  # no tick, but word that the time in `received` has come
REQUEUED = 1 << 14  # it has passed the gate before, and was held by a stage that has since been turned off
# Bits 16 to 19 are for the stages of the series to use among themselves, and those from 20 for ticks/returns.py.

LONGEST_SYMBOL = 200


class Ticks(NamedTuple):
    symbols: list[str]
    rows: Records


def tick_rows(count: int) -> Records:
    rows = np.zeros(count, TICK)
    rows["seq"], rows["received"] = NO_SEQ, NO_TIME
    return rows


def widened(stored: Records) -> Records:
    """Copies stored ticks into today's record, which may have more fields than theirs."""
    rows = tick_rows(len(stored))
    for name in stored.dtype.names or ():
        rows[name] = stored[name]
    return rows


def code_order(codes: Ints) -> Ints:
    """Give the order that sorts symbols' numbers, stably. numpy has a much quicker one for 16 bits."""
    return np.argsort(codes.astype(np.uint16) if codes.max() < 2**16 else codes, kind="stable")


def symbol_order(rows: Records) -> Ints:
    return code_order(rows["symbol"])


def by_symbol(rows: Records) -> list[tuple[int, Records]]:
    """Give each symbol's number with its rows, still in their order."""
    if len(rows) <= 1:
        return [(int(rows["symbol"][0]), rows)] if len(rows) else []
    codes = rows["symbol"]
    if (codes == codes[0]).all():
        return [(int(codes[0]), rows)]
    rows = rows.take(code_order(codes))
    codes = rows["symbol"]
    starts = [0, *(np.flatnonzero(codes[1:] != codes[:-1]) + 1).tolist()]
    ends = [*starts[1:], len(rows)]
    return [(code, rows[start:end]) for code, start, end in zip(codes[starts].tolist(), starts, ends, strict=True)]
