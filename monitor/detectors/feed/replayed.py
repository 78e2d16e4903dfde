"""`replayed`: the feed sends again what it has sent before, once or in a loop.

Each move is summed up in a byte, from its size and the ticks since the move before. As in Lempel-Ziv compression, a
table finds where the last eight bytes have come before, and the match is followed for as long as it holds. The streak
counts the matching moves that are unlike both of the two before them, since flicker between two prices always would.
"""

import math
from typing import Any

import numpy as np

from monitor.detectors.feed import streaks
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step

KEPT = 4096  # moves
_CONTEXT = 8
# The table forgets, but each move is a new chance: a replay of 1,000 moves ago is found within about seven.
_TABLE_BITS = 9
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplicative hash
# Quoting programs do go round a few prices for a while. In a cycle of fewer ticks than this, a match counts for less.
_SHORT_CYCLE = 50
# Sizes are rounded to about 9%, so that a replay at another level still matches. The offset keeps the edges between
# classes away from round sizes, which the last bits of a price would otherwise tip either way.
_CLASSES_IN_A_DOUBLING = 8
_OFFSET = 0.37

_STATE = streaks.state_with(
    last_move="i8",
    context="u8",  # the last eight bytes
    lag="i8",  # of the match that is being followed, in moves, or 0
    lag_ticks="i8",
    matched="i8",
    codes=("u1", KEPT),  # a ring
    seen_at_move=("u2", 1 << _TABLE_BITS),  # the table; both wrap round
    seen_at_tick=("u4", 1 << _TABLE_BITS),
)


@step
def _code_of(change: float, distance: int) -> int:
    size = math.floor(_CLASSES_IN_A_DOUBLING * math.log2(abs(change)) + _OFFSET)
    return (2 * size + (change > 0) + 74 * distance) & 0xFF


@step
def _code(s: Any, back: int) -> int:
    return int(s.codes[(s.moves - back) % KEPT])


@step
def _look_up(s: Any) -> None:
    """Start to follow the place at which the context last came, if there is one and no other is being followed."""
    entry = (s.context * _MIXER) >> np.uint64(64 - _TABLE_BITS)
    lag = (s.moves - int(s.seen_at_move[entry])) & 0xFFFF
    if not s.lag and 0 < lag <= min(s.moves, KEPT) - _CONTEXT:
        back = 0
        while back < _CONTEXT and _code(s, back) == _code(s, back + lag):
            back += 1
        if back == _CONTEXT:
            s.lag, s.matched = lag, _CONTEXT
            s.lag_ticks = (s.ticks - int(s.seen_at_tick[entry])) & 0xFFFFFFFF
    s.seen_at_move[entry] = s.moves & 0xFFFF
    s.seen_at_tick[entry] = s.ticks & 0xFFFFFFFF


@step
def _update(s: Any, tick: Any, rarity: streaks.Rarity) -> float:
    streaks.count_tick(s, tick)
    if not tick.change:
        return float(s.streak)
    code = _code_of(tick.change, s.ticks - s.last_move)
    s.last_move = s.ticks
    s.codes[s.moves % KEPT] = code
    s.context = s.context << np.uint64(8) | np.uint64(code)
    if s.lag and code == _code(s, s.lag):
        s.matched += 1
        if code != _code(s, 1) and code != _code(s, 2):
            streaks.grow(s, tick, s.streak + min(s.lag_ticks / _SHORT_CYCLE, 1.0), rarity)
    else:
        s.lag = 0
        streaks.end(s, rarity)
    _look_up(s)
    return float(s.streak)


class Replayed(streaks.StreakDetector):
    name = "replayed"
    state = _STATE
    update = _update
    # Where a loop joins, the match is lost for a while.
    rarity = streaks.Rarity(times_record=2.2, breaks=60, travel=0.5)
    limit = 12
    fires = "replayed after at least {} matching moves, beyond the 8 that find the match"
    recovery = "The prices are new again"

    def word(self, s: Any, tick: Any) -> Finding:
        headline = f"The last {s.matched:,} price changes repeat, in order, those of {s.lag_ticks:,} ticks earlier"
        note = "The feed may be sending old ticks again"
        return Finding("replayed", headline, note=note, resembles=("repeated", "interpolated"))
