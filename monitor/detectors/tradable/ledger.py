"""Each paper rule's completed trades over its present *run*: the stretch since it last stood to gain nothing.

An alert's figures are these plain sums, in basis points, so a reader can reproduce them from the prices.
"""

import math
from typing import Any

import numpy as np

from monitor.core.arrays import Floats
from monitor.detectors.tradable.rules import COUNT
from monitor.jit.compiled import popcount, step

FEWEST_TRADES = 30  # on real tapes, rules that were picked on fewer mostly lost afterwards
_LOWEST_T = 2.0  # of the mean trade, so that the gain does not rest on one or two of them
_FACTORS = np.array([0.0, 1.0])

FIELDS = [
    ("lead", "f4", (COUNT,)),  # by what factor the rule's smallest stake has grown in the run
    ("began_index", "i8", (COUNT,)),  # of the run's first trade, or 0 if it has had none
    ("began_time", "i8", (COUNT,)),
    ("entry_bp", "f8", (COUNT,)),  # the price at which the open trade was entered, with half the spread
    ("completed", "f8", (COUNT,)),
    ("net_bp", "f8", (COUNT,)),
    ("net_squares", "f8", (COUNT,)),
]


@step(inline=True, fastmath=True)
def _net_if_closed(s: Any, rule: int, side: float, fee_bp: float) -> float:
    return float(side * (s.price_bp - s.entry_bp[rule]) - s.spread_bp - 2 * fee_bp)


@step(inline=True, fastmath=True)
def _book_turn(s: Any, rule: int, held: float, new: Any, fee_bp: float) -> None:
    """Close one trade and open the next. A run starts afresh at an entry if its lead is gone.

    Conditions are factors of 0 or 1 here, since no branch on them could be predicted.
    """
    position, began = s.positions[rule], s.began_index[rule]
    is_afresh = (position != 0) & ((s.lead[rule] <= 1) | (began == 0))
    closed, kept = _FACTORS[np.uint8((held != 0) & (began != 0))], 1 - _FACTORS[np.uint8(is_afresh)]
    net = _net_if_closed(s, rule, held, fee_bp) * closed
    s.completed[rule] = (s.completed[rule] + closed) * kept
    s.net_bp[rule] = (s.net_bp[rule] + net) * kept
    s.net_squares[rule] = (s.net_squares[rule] + net * net) * kept
    s.entry_bp[rule] = s.price_bp + position * s.spread_bp
    s.began_index[rule] ^= (began ^ new.index) * is_afresh
    s.began_time[rule] ^= (s.began_time[rule] ^ new.time) * is_afresh
    s.lead[rule] = s.lead[rule] * kept + (1 - kept)


@step(inline=True, fastmath=True)
def book_trades(s: Any, held: Floats, turned: int, new: Any, fee_bp: float) -> None:
    """Book the trades of the rules that have a bit in `turned`. `held` are the positions before this move."""
    while turned:
        rule = np.uint32(popcount((turned & -turned) - 1))
        _book_turn(s, int(rule), held[rule], new, fee_bp)
        turned &= turned - 1


@step(nogil=True, fastmath=True)
def has_paid(s: Any, rule: int, fee_bp: float) -> bool:
    """Say whether a run has gained over enough trades, and would have even if its open trade were closed now."""
    trades, net = s.completed[rule], s.net_bp[rule]
    if trades < FEWEST_TRADES or net <= _LOWEST_T * math.sqrt(max(s.net_squares[rule] - net * net / trades, 0.0)):
        return False
    return bool(not s.positions[rule] or net + _net_if_closed(s, rule, s.positions[rule], fee_bp) > 0)


@step(nogil=True, fastmath=True)
def end_runs(s: Any) -> None:
    for rule in range(COUNT):
        s.began_index[rule] = 0
        s.completed[rule] = 0
