"""Compares one feed with one peer, at the end of each second in which the feed ticked.

With x the feed's log price and y the peer's, the *gap* is x(t) − y(t − k) at the pair's usual lag k. The pair is
*linked*, and only then judged, once the gap varies little beside x itself, which unrelated prices never do.

- `stalled`: the peer has moved many times, and away, while the feed ticked at one price.
- `behind`: the feed's moves follow the peer's at a longer lag, as lags.py tests.
- `diverged`: the gap stays far from its mean, although the peer is moving.

Nothing is learnt while the pair may be behind or apart, or while the peer is at fault.
"""

import math
from typing import Any

import numpy as np

from monitor.detectors.peer import lags
from monitor.detectors.peer.lags import KEPT, learn_lag, sample_at, score_by_levels, score_by_moves
from monitor.jit.compiled import step

NO_FINDING, STALLED, BEHIND, DIVERGED = range(-1, 3)  # each explains those after it
UNKNOWN, OWN, PEERS = range(3)  # whose price jumped when a gap opened
SUSPECT = 0.25  # of the score that makes a finding

PAUSE = 60  # seconds. An older price is not compared, and a gap or a stall is not sure in less
_MEMORY, _TREND, _LATELY = 2000, 100, 8  # moves
_FEWEST_TO_LINK, _TO_LINK_BY_DRIFT, _YOUTH = 100, 600, 200  # moves
_LINKED_WITHIN, _TIGHT = 0.6, 0.3  # the gap's deviation, against the feed's movement
SAME_LEVEL = 0.05  # of the price, and far less than any split
_FAR_IN_DEVIATIONS, _FAR_IN_MOVEMENTS, _STILL_OPEN, _CALM_FOR = 4.5, 4.0, 0.8, 5
_BEYOND_CHANCE, _FEWEST_APART = 1.5, 10
_FEWEST_MISSED, _TIMES_RECORD, _AWAY_IN_DEVIATIONS = 8, 2.0, 3.0

_EVIDENCE = np.dtype([("score", "f8"), ("is_on", "i8"), ("since", "i8"), ("seen", "f8"), ("usual", "f8")])
PAIR = np.dtype(
    [
        ("id", "i8"),  # of the peer, or 0
        ("peer", "i8"),  # its row, which is found again after a restart
        ("chosen_at", "i8"),  # these two count the feed's samples
        ("done", "i8"),
        ("second", "i8"),  # of the latest that was compared, with both prices then
        ("x", "f8"),
        ("y", "f8"),
        ("moves", "i8"),  # that have been learnt
        ("unlearnt", "i8"),  # and the latest, in a row, that have not
        ("is_linked", "i8"),
        ("gap", "f8"),
        ("deviation", "f8"),  # the mean distance from that
        ("distance", "f8"),  # and lately
        ("mean_x", "f8"),
        ("mean_y", "f8"),
        ("movement", "f8"),  # the usual distance of x from its mean
        ("peer_movement", "f8"),  # and that of y, lately
        ("missed", "i8"),  # moves of the peer since the feed's last
        ("record", "f8"),  # of those
        ("furthest", "f8"),  # that the peer has gone meanwhile
        ("limit", "f8"),  # from here on, of the present time apart
        ("widest", "f8"),
        ("peer_moves", "i8"),
        ("own_step", "f8"),  # at the largest change of the gap
        ("peer_step", "f8"),
        ("calm", "i8"),
        ("evidence", _EVIDENCE, (3,)),  # by finding
        *lags.FIELDS,
    ]
)


@step
def _test_stalled(pair: Any, second: int, apart: float, dx: float, dy: float) -> None:
    own, limit = pair.evidence[STALLED], max(_FEWEST_MISSED, _TIMES_RECORD * pair.record)
    is_away = pair.furthest > _AWAY_IN_DEVIATIONS * pair.deviation
    if dx:
        is_habit = is_away and not own.is_on and second - own.since >= PAUSE
        pair.record = max(pair.record * (1 - 1 / _MEMORY), min(pair.missed, limit) * is_habit)
        own.usual += (min(second - own.since, 10 * own.usual + PAUSE) - own.usual) / min(pair.moves + 1, _MEMORY)
        own.score, own.is_on, own.since, pair.furthest, pair.missed = 0.0, 0, second, 0.0, 0
        return
    pair.missed, pair.furthest = pair.missed + (dy != 0), max(pair.furthest, abs(apart))
    own.score, own.seen = pair.missed / limit, second - own.since
    own.is_on |= is_away and own.score >= 1 and own.seen >= PAUSE and pair.is_linked


@step
def _test_diverged(pair: Any, second: int, apart: float, dx: float, dy: float, spreads: float, unit: int) -> None:
    own = pair.evidence[DIVERGED]
    if not own.is_on:
        pair.limit = max(_FAR_IN_DEVIATIONS * pair.deviation, spreads)
    if abs(apart) <= pair.limit * (0.5 if own.score else 1):
        pair.calm += 1
        if not own.is_on or pair.calm >= _CALM_FOR:
            own.score, own.is_on = 0.0, 0
        return
    if not own.score:
        own.score, own.since, pair.peer_moves, pair.own_step, pair.peer_step = 1.0, second, -1 * (dy != 0), 0.0, 0.0
    # Over a pause, the market's own move could hide whose price has jumped.
    if abs(dx - dy) > abs(pair.own_step - pair.peer_step) and second - pair.second <= 5 * max(PAUSE, unit):
        pair.own_step, pair.peer_step = dx, dy
    pair.calm, pair.peer_moves = 0, pair.peer_moves + (dy != 0)
    pair.widest = max(abs(apart), pair.widest * (1 - 1 / _TREND) * (own.since != second))
    own.seen, own.usual = 1e4 * (pair.gap + apart), 1e4 * pair.gap
    is_loose = pair.moves < _TO_LINK_BY_DRIFT or pair.deviation > _TIGHT * pair.movement
    if is_loose and who_jumped(pair) == UNKNOWN:  # the two may be only correlated, which is then learnt
        own.score = 0.0
    # A slow peer that is closing the gap is only following.
    is_far = abs(apart) > max(pair.limit, _STILL_OPEN * pair.widest)
    is_far &= who_jumped(pair) == OWN or abs(apart) > _FAR_IN_MOVEMENTS * pair.peer_movement
    # Thin feeds are this far apart by chance, for as long as their few ticks take.
    fewest = 1 if abs(apart) > _BEYOND_CHANCE * pair.movement else _FEWEST_APART
    own.is_on |= is_far and pair.peer_moves >= fewest and second - own.since >= max(PAUSE, 2 * unit)


@step
def who_jumped(pair: Any) -> int:
    """Tells whose price opened the gap: one that made most of it in one step, while the other hardly moved."""
    own = pair.evidence[DIVERGED]
    apart = (own.seen - own.usual) / 1e4
    if pair.own_step / apart > 0.5 and abs(pair.own_step) > 3 * abs(pair.peer_step):
        return OWN
    return PEERS if -pair.peer_step / apart > 0.5 and abs(pair.peer_step) > 3 * abs(pair.own_step) else UNKNOWN


@step
def _learn(pair: Any, x: float, apart: float) -> None:
    pair.moves, pair.unlearnt = pair.moves + 1, 0
    rate = 1 / min(pair.moves, _MEMORY)
    most = math.inf if pair.moves < _LATELY else 10 * (pair.movement + pair.deviation)  # of any one wild price
    furthest = 3 * pair.deviation + 0.05 * pair.movement if pair.is_linked else most
    apart = min(max(apart, -furthest), furthest)
    pair.gap += rate * apart
    pair.deviation += rate * (abs(apart) - pair.deviation)
    pair.movement += rate * (min(abs(x - pair.mean_x), most) - pair.movement)
    learn_lag(pair, rate, most)
    within = _LINKED_WITHIN / (1 + _YOUTH / pair.moves) * (1.5 if pair.is_linked else 1)
    # Unrelated prices can drift together for a while. It is soon sure only if levels and single moves agree too.
    fewest = (_FEWEST_TO_LINK if pair.fit > 0 else _TO_LINK_BY_DRIFT) * (1 if abs(pair.gap) < SAME_LEVEL else 4)
    pair.is_linked = (pair.moves >= fewest or pair.is_linked) and pair.deviation < within * pair.movement


@step
def compare(feed: Any, peer: Any, pair: Any, sample: int) -> None:
    """Takes one sample of the feed. The peer's samples up to its second must be complete."""
    second, x = feed.seconds[sample % KEPT], feed.prices[sample % KEPT]
    if not 0 <= second - peer.seconds[sample_at(peer, second) % KEPT] <= max(PAUSE, feed.unit):
        return
    y = peer.prices[sample_at(peer, second - pair.lag * feed.unit) % KEPT]
    if not pair.second:
        pair.x, pair.y, pair.mean_x, pair.mean_y, pair.gap = x, y, x, y, x - y
        pair.evidence[STALLED].since, pair.offsets[:] = second, x - y
    dx, dy, apart = x - pair.x, y - pair.y, x - y - pair.gap
    pair.distance += (abs(apart) - pair.distance) / (2 * _LATELY)
    if second - pair.second > 5 * max(PAUSE, feed.unit):  # a night's move, which a whole market shares, proves nothing
        pair.mean_x += dx
    if dy:
        pair.peer_movement += (abs(y - pair.mean_y) - pair.peer_movement) / (4 * _LATELY)
        pair.mean_y += (y - pair.mean_y) / _LATELY
    _test_stalled(pair, second, apart, dx, dy)
    behind, diverged = pair.evidence[BEHIND], pair.evidence[DIVERGED]
    is_judged = pair.is_linked and (peer.finding == NO_FINDING or feed.finding != NO_FINDING)
    if is_judged and feed.finding != STALLED and feed.finding != BEHIND:
        _test_diverged(pair, second, apart, dx, dy, feed.spread + peer.spread, feed.unit)
    else:
        diverged.score, diverged.is_on = 0.0, 0
    if dx:
        # Until a jump of the peer is sorted out, any lag that reaches back before it fits well.
        jump = abs(pair.peer_step) - abs(pair.own_step) if diverged.score else 0.0
        is_judged &= behind.is_on or jump <= max(2 * pair.limit, 3 * pair.peer_movement)
        by_moves = score_by_moves(feed, peer, pair, sample, is_judged, behind.is_on != 0)
        by_levels = score_by_levels(feed, peer, pair, sample, is_judged)
        behind.score, lag = by_moves if by_moves[0] >= by_levels[0] else by_levels
        behind.is_on = behind.score > (SUSPECT if behind.is_on else 1)
        behind.since = second if behind.score < SUSPECT else behind.since
        behind.seen, behind.usual = lag * feed.unit, pair.lag * feed.unit
        if behind.score > 2 * SUSPECT or diverged.score or peer.finding != NO_FINDING:
            pair.unlearnt += 1
        else:
            _learn(pair, x, apart)
        pair.mean_x += (x - pair.mean_x) / _TREND
    pair.second, pair.x, pair.y = second, x, y
