"""The paper rules, and the trades that they make. docs/detectors.md defines them for a reader; keep the two in step.

A rule sees only *moves*: returns that are not zero, at prices that were known when they came. With z a move over the
standard deviation of the moves before it, each rule keeps an average of unit variance,

    a ← (1 − 1/h)·a + √(1 − (1 − 1/h)²)·z,

and follows it or bets against it. It enters when |a| is beyond its entry level, and leaves when a changes sign.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.events import Alert
from monitor.jit.compiled import step
from monitor.ticks import HELD_BACK, IS_MID, IS_RETURN
from monitor.ticks.returns import FAULTY

F = np.float32  # single precision moves twice as many rules in one instruction
BP = 1e4


class PaperRule(NamedTuple):
    side: int  # 1 follows the average, and -1 bets against it
    entry: int  # in standard deviations
    horizon: int  # h

    @property
    def kind(self) -> str:
        return "momentum" if self.side > 0 else "reversal"

    @property
    def label(self) -> str:
        return f"{self.kind}(horizon={self.horizon},entry={self.entry})"

    def in_words(self) -> str:
        what = "the last move" if self.horizon == 1 else f"the trend of the last {self.horizon} moves"
        when = f" when it is beyond {self.entry} sd" if self.entry else ""
        return f"{'following' if self.side > 0 else 'betting against'} {what}{when}"


RULES = [PaperRule(side, entry, horizon) for side in (1, -1) for entry in (0, 1, 2) for horizon in (1, 4, 16, 64)]
COUNT = len(RULES)
_SIDE, _ENTRY, _HORIZON = np.array(RULES, F).T.copy()
_FADE = 1 - 1 / _HORIZON
GAIN = np.sqrt(1 - _FADE**2)

WARM_UP = 128  # moves, which is twice the variance's memory
_VARIANCE_FADING = 1 / 64
LARGEST_MOVE = 20.0  # in sd, as far as any estimate is concerned
_CLIP = 3.0  # of z, so that one bad print does not make a trend
_SMALLEST_VARIANCE = 1e-60
_LARGEST_BP = 1e12  # a price at or near zero has no basis points
_LARGEST_RATIO = 1e6  # of one price to the last, which keeps every amount within single precision

FIELDS = [
    ("count", "i8"),  # of moves
    ("variance", "f8"),
    ("unseen_change", "f8"),  # to a price that was held back, and so could not be traded at
    ("price_bp", "f8"),  # the logarithm of the price, from any origin, in basis points
    ("spread_bp", "f8"),  # half the spread at the latest move
    ("averages", "f4", (COUNT,)),
    ("positions", "f4", (COUNT,)),  # -1, 0 or 1
]


@step(inline=True, fastmath=True)
def next_move(s: Any, new: Any) -> float:
    """Take a return, and give the move that it makes, or 0. A fault in the feed closes every position."""
    if new.flags & FAULTY:
        s.unseen_change = 0.0
        for rule in range(COUNT):
            s.averages[rule] = s.positions[rule] = 0
        return 0.0
    is_ratio = new.notional == 1.0 and not new.flags & IS_RETURN
    change = s.unseen_change + new.change * (1 + s.unseen_change if is_ratio else 1.0)
    s.unseen_change = change if new.flags & HELD_BACK else 0.0
    if new.flags & HELD_BACK or change * change <= _SMALLEST_VARIANCE:
        return 0.0
    change = min(change, _LARGEST_RATIO) if is_ratio else change
    worth = max(new.notional, 1 / _LARGEST_BP)
    growth = math.log1p(change) if is_ratio and change > -1 else change / worth
    s.price_bp += min(max(BP * growth, -_LARGEST_BP), _LARGEST_BP)
    s.spread_bp = min(BP * new.half_spread / worth, _LARGEST_BP)
    return float(change)


@step(inline=True, fastmath=True)
def standardised(s: Any, move: float) -> F:
    return F(min(max(move / math.sqrt(s.variance), -_CLIP), _CLIP))


@step(inline=True, fastmath=True)
def take_positions(s: Any, move: float, flags: int) -> None:
    if s.count >= WARM_UP:
        z = standardised(s, move)
        # Without real quotes, a reversal that acted at once would earn the bounce and the bad prints.
        acts_late = not flags & IS_MID
        for rule in range(COUNT):
            before, held = s.averages[rule], s.positions[rule]
            now = _FADE[rule] * before + GAIN[rule] * z
            signal = _SIDE[rule] * (before if acts_late & (_SIDE[rule] < F(0)) else now)
            wanted = F(1) if signal > F(0) else F(-1)
            kept = held if held * signal > F(0) else F(0)
            s.averages[rule] = now
            s.positions[rule] = wanted if abs(signal) > _ENTRY[rule] else kept
    square = min(move**2, LARGEST_MOVE**2 * s.variance) if s.variance > _SMALLEST_VARIANCE else move**2
    s.count += 1
    s.variance += max(_VARIANCE_FADING, 1 / s.count) * (square - s.variance)


@step(nogil=True, fastmath=True)
def _retrace(state: Records, returns: Records, rows: Ints, positions: Floats, marks: Floats) -> int:
    """Record for each move and faulty return its row, the positions after it, and the price and spread in bp."""
    s, count = state[0], 0
    for row in range(len(returns)):
        move = next_move(s, returns[row])
        if move:
            take_positions(s, move, returns[row].flags)
        if move or returns[row].flags & FAULTY:
            rows[count], marks[count, 0], marks[count, 1] = row, s.price_bp, s.spread_bp
            for rule in range(COUNT):
                positions[count, rule] = s.positions[rule]
            count += 1
    return count


class Trade(NamedTuple):
    episode: str
    entry_row: int  # of the returns, at whose price it was made
    exit_row: int
    side: int
    gross_bp: float
    net_bp: float
    after_alert: bool


def paper_trades(returns: Records, alerts: list[Alert], fee: float) -> Iterator[Trade]:
    """Yield the trades behind one symbol's `tradable` alerts. `returns` are all it has had; `fee` is a fraction.

    Those before an alert are the completed ones that it counts. Those after it run from the alert to the end of the
    episode or of the returns, where whatever is open is closed at the last move's price.
    """
    rows, positions, marks = (
        np.empty(len(returns), np.int64),
        np.empty((len(returns), COUNT), F),
        np.empty((len(returns), 2)),
    )
    count = _retrace(np.zeros(1, np.dtype(FIELDS)), returns, rows, positions, marks)
    indexes, is_move = returns["index"][rows[:count]], returns["flags"][rows[:count]] & FAULTY == 0
    ends = {alert.episode: alert.index for alert in alerts if alert.state == "resolved"}
    for alert in (each for each in alerts if each.state == "firing" and each.rule):
        own = positions[:count, [rule.label for rule in RULES].index(str(alert.rule))]
        began, fired = np.searchsorted(indexes, [alert.began_index, alert.index]).tolist()
        last = int(np.flatnonzero(is_move & (indexes <= ends.get(alert.episode, indexes[-1])))[-1])
        for first, final, after_alert in ((began, fired, False), (fired, last, True)):
            changes = [first, *(first + 1 + np.flatnonzero(np.diff(own[first : final + 1]))).tolist()]
            for entry, leave in zip(changes, changes[1:] + [final] * after_alert, strict=False):
                if side := int(own[entry]):
                    gross = side * float(marks[leave, 0] - marks[entry, 0])
                    net = gross - float(marks[entry, 1] + marks[leave, 1]) - 2 * BP * fee
                    yield Trade(alert.episode, int(rows[entry]), int(rows[leave]), side, gross, net, after_alert)
