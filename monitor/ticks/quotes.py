"""Settles what makes a usable quote, for files and messages alike.

A reader only reports what it saw: IS_MID, with `bid` and `ask` as they were written and NaN for a side that was left
out. `settle_quote` then makes the mid, or gives the reason why there is none. It changes nothing the second time.
"""

import math
from typing import Any

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.jit.compiled import kernel
from monitor.ticks import IS_MID
from monitor.ticks.drops import Drop

# Feeds that merge several dealers are often crossed by a basis point or so, and their mid is still good.
_MOST_CROSSED = 5e-4
# A feed that leaves out a side in more than this share of its recent quotes is sending only what has changed.
_UPDATING_SHARE = 0.1
_RECENT = 100
# Where prices can be negative, 0 and -1 are prices if they make a spread of at most this many times the last.
_MOST_WIDENING = 4.0

# One for each symbol. All zeros is a book that has seen nothing.
BOOK = np.dtype(
    [
        ("bid", "f8"),
        ("ask", "f8"),
        ("has_bid", "i8"),
        ("has_ask", "i8"),
        ("spread", "f8"),
        ("quotes", "i8"),
        ("one_sided_share", "f8"),
    ]
)


@kernel
def _is_empty(side: float, other: float, last_spread: float, needs_positive: bool) -> bool:
    if math.isnan(side):
        return True
    if needs_positive:
        # Two negative sides that are not placeholders are a real quote, whose mid needs another transform.
        return side <= 0 and (side == 0 or side == -1 or not other < 0)
    return (side == 0 or side == -1) and not 0 < abs(other - side) <= _MOST_WIDENING * last_spread


@kernel
def settle_quote(book: Any, tick: Any, needs_positive: bool) -> int:
    """Gives a quote both its sides and their mid, and returns 0; or returns the Drop for why it has none."""
    if not tick.flags & IS_MID:
        return 0
    if tick.bid == 0 and tick.ask == 0 and tick.value != 0 and not math.isnan(tick.value):
        return 0  # a mid that came without its sides, as those in older checkpoints do
    bid, ask = tick.bid, tick.ask
    book.quotes = min(book.quotes + 1, _RECENT)
    book.one_sided_share += ((math.isnan(bid) != math.isnan(ask)) - book.one_sided_share) / book.quotes
    if math.isnan(bid) and math.isnan(ask):
        return Drop.MISSING.value
    if book.one_sided_share > _UPDATING_SHARE:
        if math.isnan(bid) and book.has_bid:
            bid = book.bid
        if math.isnan(ask) and book.has_ask:
            ask = book.ask
    book.bid, book.ask = bid if math.isfinite(bid) else 0.0, ask if math.isfinite(ask) else 0.0
    book.has_bid, book.has_ask = math.isfinite(bid), math.isfinite(ask)
    if _is_empty(bid, ask, book.spread, needs_positive) or _is_empty(ask, bid, book.spread, needs_positive):
        return Drop.MISSING.value
    mid = (bid + ask) / 2
    if not math.isfinite(mid - (ask - bid)):
        return Drop.NOT_FINITE.value
    if bid - ask > _MOST_CROSSED * abs(mid):
        return Drop.CROSSED.value
    if ask > bid:
        book.spread = ask - bid
    tick.value, tick.bid, tick.ask = mid, bid, ask
    return 0


@kernel
def _settle_all(books: Records, rows: Records, needs_positive: Records) -> Ints:
    reasons = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        reasons[i] = settle_quote(books[rows[i].symbol], rows[i], needs_positive[i])
    return reasons


class Quotes:
    """Settles the quotes in batches of any symbols, which must keep their numbers from one batch to the next."""

    def __init__(self, needs_positive: bool | Records) -> None:
        """Takes whether prices must be positive: for all symbols, or for each."""
        self._needs_positive = np.atleast_1d(needs_positive)
        self._books = np.zeros(0, BOOK)

    def settle(self, rows: Records) -> Ints:
        """Completes the usable quotes in place, taking rows as oldest first. For each row, 0 or its Drop."""
        if not (rows["flags"] & IS_MID).any():
            return np.zeros(len(rows), np.int64)
        if (more := int(rows["symbol"].max()) + 1 - len(self._books)) > 0:
            self._books = np.concatenate([self._books, np.zeros(more, BOOK)])
        return _settle_all(self._books, rows, self._needs_positive.take(rows["symbol"], mode="clip"))
