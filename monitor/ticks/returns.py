"""What windows and detectors are given: returns, and the ticks behind them. Each symbol's lie side by side."""

import numpy as np

# The moment of a tick or a return, as an alert reports it.
_PLACE = [
    ("time", "i8"),
    ("received", "i8"),  # when the tick that brought it about arrived, or NO_TIME
    ("index", "i8"),  # counts the symbol's returns from 1. A tick has that of the latest return
    ("cause", "i8"),  # the row of the batch of ticks that brought it about
    ("symbol", "i4"),  # a slot
    ("flags", "i4"),  # the tick's, and those below
    ("tick_gap", "f4"),  # the mean seconds between the symbol's latest ticks, or 0 if that is unknown
    ("usual_tick_gap", "f4"),
]

RETURN = np.dtype(
    [
        *_PLACE,
        ("value", "f8"),  # after the transform and the filter
        ("key", "f8"),  # by which it is ranked
        ("price", "f8"),  # or, where the ticks are returns, their sum so far
        # For paper trading, whatever the transform and the filter, and all in one unit:
        ("change", "f8"),  # what holding the symbol earned
        ("half_spread", "f8"),  # half the quoted spread, or else half a tick
        ("notional", "f8"),  # what the holding was worth
        ("last_fault", "i8"),  # the index of the latest return that was FAULTY, or 0
    ]
)

# A tick in market hours, as the gate gave it: no bar or filter has touched it.
SEEN_TICK = np.dtype(
    [
        *_PLACE,
        ("price", "f8"),  # as for a return. One that is SET_ASIDE has the last usable price
        ("change", "f8"),  # since the tick before, in the price's own units. Exactly 0 if there is none
        ("spread", "f8"),  # 0 unless it is a quote, and NaN if a side is empty
        ("gap", "f4"),  # the seconds of open market since the tick before, less effmon's own downtime
        ("skipped", "i4"),  # how many numbers its seq has passed over
        ("lone_moves", "i8"),  # moves in a row of the bid alone, or if it is negative, of the ask alone
        # The symbol's habits at this time of day, each 0 where it is not known:
        ("usual_rate", "f4"),  # in ticks a second
        ("usual_spread", "f4"),  # as a share of the price
    ]
)

# The state of the symbol as of this return. With neither, it is warming up.
JUDGED = 1 << 20
CONSTANT = 1 << 21

RAW_TRADE = 1 << 22  # its price was neither a mid nor the close of a bar
FAULTY = 1 << 23  # it came while the data were known to be at fault
AT_SESSION_EDGE = 1 << 24  # no hours are set, and the market has just opened or usually closes soon

# Only ticks have these.
AFTER_NIGHT = 1 << 27  # it is the first since a night with no ticks, or the first to move after a night's standstill
MAY_BE_CLOSED = 1 << 28  # the price does not usually move at this time
MAY_BE_THE_BELL = 1 << 29  # it is on a quarter hour at which the market may close: for the first time, or early
SILENCE = (
    1 << 30
)  # no tick, but the deadline of a silence. `gap` is its length, and `usual_rate` 1 over the usual pause
