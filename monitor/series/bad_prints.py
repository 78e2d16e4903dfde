"""Drops a price that jumps far from the one before if the next comes straight back. A jump that holds is kept."""

from typing import Any

import numpy as np

from monitor.core.arrays import Records
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.series.drop_counts import note
from monitor.ticks import AFTER_OUTAGE, END, HELD_BACK, IS_RETURN, TICK
from monitor.ticks.drops import Drop
from monitor.ticks.times import NO_TIME

_JUMP_IN_USUAL_MOVES = 10.0  # for normal moves, eight standard deviations
_COMES_BACK_TO_WITHIN = 1 / 3  # of the jump
_FEWEST_MOVES, _RECENT_MOVES = 10, 50
_NOISE = 1e-12

_STATE = np.dtype([("price", "f8"), ("has_price", "i8"), ("moves", "i8"), ("usual_move", "f8"), ("holding", "i8")])


@step
def _accept(s: Any, price: float) -> None:
    """Take a price as good, and update the usual move: the mean of the recent ones, none of which may swamp it."""
    move = abs(price - s.price)
    if s.has_price and move > _NOISE * abs(price):
        s.moves = min(s.moves + 1, _RECENT_MOVES)
        if s.moves <= _FEWEST_MOVES:  # with nothing yet to limit a move by, a geometric mean
            s.usual_move = s.usual_move ** (1 - 1 / s.moves) * move ** (1 / s.moves)
        else:
            s.usual_move += (min(move, 2 * _JUMP_IN_USUAL_MOVES * s.usual_move) - s.usual_move) / s.moves
    s.price, s.has_price = price, 1


@step
def _screen(states: Records, held: Records, ticks: Records, out: Records, counts: Records) -> int:
    made = 0
    for tick in ticks:
        s, is_price = states[tick.symbol], not tick.flags & (END | IS_RETURN)
        if s.holding:
            jump = held[tick.symbol]
            jump.symbol, jump.cause, s.holding = tick.symbol, tick.cause, 0
            if is_price and abs(tick.value - s.price) < _COMES_BACK_TO_WITHIN * abs(jump.value - s.price):
                note(counts, Drop.BAD_PRINT, jump, 1)
                tick.flags |= jump.flags & AFTER_OUTAGE
            else:
                _accept(s, jump.value)
                out[made] = jump
                out[made].flags |= HELD_BACK if is_price else 0
                made += 1
        if is_price:
            if s.moves >= _FEWEST_MOVES and abs(tick.value - s.price) > _JUMP_IN_USUAL_MOVES * s.usual_move:
                held[tick.symbol], s.holding = tick, 1
                continue
            _accept(s, tick.value)
        out[made] = tick
        made += 1
    return made


class BadPrints:
    def __init__(self, stores: Stores) -> None:
        self._states = stores.add("bad prints", Table(_STATE))
        self._held = stores.add("held prints", Table(TICK, received=NO_TIME))

    def push(self, ticks: Records, counts: Records) -> Records:
        out = np.empty(2 * len(ticks), TICK)
        return out[: _screen(self._states.rows, self._held.rows, ticks, out, counts)]
