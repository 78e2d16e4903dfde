"""Tests by single moves whether a feed follows its peer at a longer lag than usual, and learns the usual one.

At each move of the feed x, each lag k falls in a *cell*, by what the peer y did k seconds earlier, and by how far
x(t) − y(t − k) is from its latest values. A pair counts how often each cell is seen at its usual lag, and at any lag.
Their quotient is a likelihood ratio, for k being the true lag against none in particular. So a pair learns by itself
whether its evidence lies in the timing of moves, as on thin venues, or in their sizes, as on busy ones.

The *doubt* is a CUSUM of the usual lag's failing. While there is any, each longer lag multiplies its ratios up.
A finding needs both to be high, since a fault of the peer spoils the usual lag too.
"""

import math
from typing import Any

from monitor.jit.compiled import step

KEPT = 1024  # of a feed's samples
NEAR = 64  # lags, in units of the feed's clock, which are seconds unless it has bars
_IDLE, _TICKED_BEFORE, _MOVED_BEFORE, _TICKED, _MOVED_TOO = range(5)  # what the peer did
_SIZES = 6  # of the error, each twice the last
_PRIOR_ODDS = (0.4, 0.4, 1.1, 0.8, 2.3)  # by what the peer did
_FORGET = 0.35  # of a lag's error, at each move
_STRAY = 0.1  # the share of moves that are taken to follow no lag
_COST = math.exp(0.1)  # to a lag, of each move
_TRUST = 0.03  # by which each move lessens the doubt, even where it shows nothing
# These are log ratios. A finding needs so much for the lag, so much doubt, and so much of the two together.
_SURE_LAG, _SURE_DOUBT, _SURE = 6.5, 3.0, 13.0
_HASTE, _SLOWEST = 1.6, 24.0  # seconds. Moves that come close together are alike, so they need 1 + haste / pace as much
_MOST_DOUBT, _MOST, _HANDICAP = 20.0, math.exp(30), 0.3  # a lag that has fitted badly falls back by that share of doubt

FIELDS = [
    ("lag", "i8"),  # the usual one
    ("last_error", "f8"),  # at that lag
    ("error", "f8"),  # the mean of the latest
    ("doubt", "f8"),
    ("pace", "f8"),  # the units of the clock between the latest moves
    ("last_move", "i8"),
    *((name, "f8", (NEAR,)) for name in ("offsets", "products")),
    ("fits", "f8", (NEAR,)),  # each lag's mean prior odds, as learnt ones would only bear out the lag that taught them
    ("cells", "i1", (NEAR,)),
    *((name, "f8", (5 * _SIZES,)) for name in ("at_usual", "at_any", "odds")),  # by cell
]


@step(inline=True)
def sample_at(feed: Any, second: int) -> int:
    """Finds the number of a feed's last sample up to `second`, or else of its oldest."""
    high = feed.count - 1
    low = max(feed.count - KEPT, 0, high - max(feed.seconds[high % KEPT] - second, 0))  # as no two share a second
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if feed.seconds[middle % KEPT] <= second else (low, middle - 1)
    return int(low)


@step(inline=True)
def step_back(feed: Any, at: int, second: int) -> int:
    """Does what `sample_at` does, from a sample that is a little later."""
    while at > max(feed.count - KEPT, 0) and feed.seconds[at % KEPT] > second:
        at -= 1
    return at


@step(inline=True)
def shortest_new_lag(feed: Any, pair: Any) -> int:
    return math.ceil(1.5 * float(pair.lag) + 3 / float(feed.unit))


@step(inline=True)
def _prior_odds(cell: int) -> float:
    return _PRIOR_ODDS[cell // _SIZES] * (1.7 - cell % _SIZES / 4)


@step
def _sort_into_cells(feed: Any, peer: Any, pair: Any, second: int, x: float) -> float:
    """Finds each lag's cell, and gives the mean of their odds."""
    at, dx, total = sample_at(peer, second), x - pair.x, 0.0
    forget = 1.0 if peer.finding >= 0 > feed.finding else _FORGET  # so that a fault of the peer leaves no trace
    for k in range(NEAR):
        at = step_back(peer, at, second - k * feed.unit)
        y, age = peer.prices[at % KEPT], second - k * feed.unit - peer.seconds[at % KEPT]
        error = x - y - pair.offsets[k]
        pair.offsets[k] += forget * error
        pair.last_error = abs(error) if k == pair.lag else pair.last_error
        is_same = (y - peer.prices[max(at - 1, peer.count - KEPT, 0) % KEPT]) * dx > 0
        if 0 <= age < feed.unit:
            did = _MOVED_TOO if is_same else _TICKED
        else:
            did = _MOVED_BEFORE if is_same and age < 2 * feed.unit else _TICKED_BEFORE * (age < 4 * feed.unit)
        size = 8 * abs(error) / (pair.error + abs(dx))
        pair.cells[k] = did * _SIZES + (size > 1) + (size > 2) + (size > 4) + (size > 8) + (size > 16)
        total += pair.odds[pair.cells[k]]
    return total / NEAR


@step
def score_by_moves(feed: Any, peer: Any, pair: Any, second: int, x: float, is_judged: bool) -> tuple[float, int]:
    """Takes a move, and gives the best score of a longer lag, of which 1 is a finding, and that lag."""
    for cell in range(len(pair.odds)):
        pair.odds[cell] = (pair.at_usual[cell] + _prior_odds(cell)) / (pair.at_any[cell] + 1)
    # Where the peer has been idle, a lag must not gain by merely reaching back before that.
    share = (1 - _STRAY) / max(_sort_into_cells(feed, peer, pair, second, x), 0.7)
    pair.pace += (min((second - pair.last_move) / feed.unit, _SLOWEST) - pair.pace) / 32
    pair.last_move, had_doubt = second, pair.doubt > 0
    usual = math.log(_STRAY + share * pair.odds[pair.cells[pair.lag]])
    pair.doubt = min(max(pair.doubt - usual - _TRUST, 0.0), _MOST_DOUBT) * is_judged
    if not pair.doubt:
        return 0.0, 0
    least, best = math.exp(-_HANDICAP * pair.doubt), 0
    pair.products[0] = 1.0
    for k in range(shortest_new_lag(feed, pair), NEAR):
        ratio = (_STRAY + share * pair.odds[pair.cells[k]]) / _COST
        pair.products[k] = min(max((pair.products[k] if had_doubt else 1.0) * ratio, least), _MOST)
        best = k if pair.products[k] > pair.products[best] else best
    own = max(math.log(pair.products[best]), 1e-9)
    score = min(own / _SURE_LAG, pair.doubt / _SURE_DOUBT, (own + pair.doubt) / _SURE)
    return score / (1 + _HASTE / max(pair.pace, 2.0)), best


@step
def learn_lag(pair: Any, rate: float, memory: int) -> None:
    """Counts the cells of the latest move, and takes for the usual lag the near one that has fitted best."""
    for cell in range(len(pair.odds)):
        pair.at_usual[cell] *= 1 - 1 / memory
        pair.at_any[cell] *= 1 - 1 / memory
    pair.at_usual[pair.cells[pair.lag]] += 1
    pair.error += max(rate, 0.01) * (pair.last_error - pair.error)
    pair.lag, beyond_chance = 0, 1 + 2 * math.sqrt(rate)
    for k in range(NEAR):
        pair.at_any[pair.cells[k]] += 1 / NEAR
        pair.fits[k] += rate * (_prior_odds(pair.cells[k]) - pair.fits[k])
        pair.lag = k if pair.fits[k] > max(pair.fits[pair.lag], beyond_chance * pair.fits[0]) else pair.lag
