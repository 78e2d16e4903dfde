"""Compares one feed with one peer, at the end of each second in which the feed ticked.

With x the feed's log price and y the peer's, the *gap* is x(t) − y(t − k) at the pair's usual lag k. The pair is
*linked*, and only then judged, once the gap is mere noise, or varies little beside x itself.

- `stalled`: the peer has moved many times while the feed ticked at one price.
- `behind`: the feed's moves follow the peer's at a longer lag, as lags.py or levels.py finds.
- `diverged`: the gap stays far from its mean, although the peer is moving.

Nothing is learnt while the pair may be behind or apart, while either feed is at fault, or from a stub quote.
"""

import math
from typing import Any

import numpy as np

from monitor.detectors.peer import lags, levels
from monitor.detectors.peer.lags import KEPT, learn_lag, sample_at, score_by_moves
from monitor.detectors.peer.levels import score_by_levels
from monitor.jit.compiled import step
from monitor.ticks.times import SECOND

NO_FINDING, STALLED, BEHIND, DIVERGED = range(-1, 3)  # each explains those after it
UNKNOWN, OWN, PEERS = range(3)  # whose price jumped when a gap opened
SUSPECT = 0.25  # of the score that makes a finding

PAUSE = 60  # seconds. An older price is not compared, and a gap or a stall is not sure in less
_MEMORY, _TREND, _LATELY = 2000, 100, 8  # moves
_FEWEST_IN_STEP, _YOUTH, _GROWN = 40, 200, 600  # moves
_IN_STEP = 1.3  # the usual lag's fit against the longest's, which shows single moves to be shared
_LINKED_WITHIN, _TIGHT = 0.6, 0.3  # the gap's wander, against the feed's movement
_MERE_NOISE, _ONE_LEVEL = 1.8, 0.005  # or against its change at one move, if the two are within this share of the price
SAME_LEVEL = 0.05  # of the price, and far less than any split
_FAR, _FAR_AT_A_JUMP, _JUMP = 4.5, 3.0, 8.0  # deviations; and changes of the gap at one move
_FAR_IN_MOVEMENTS, _STILL_OPEN, _CALM_FOR = 3.0, 0.7, 5
WILD = 20.0  # movements
_MOST_HELP = 0.3  # to a score for being behind, from the feed's other peers
_SPREADS = 0.6  # of the two together, beyond which the quotes no longer overlap
_STUB = 10.0  # times the other's spread. The middle of so wide a quote says nothing of the price's level
_BEYOND_CHANCE, _FEWEST_APART = 1.5, 10  # movements, or limits after a jump of its own; moves of the peer
_FEWEST_MISSED, _TIMES_RECORD, _AWAY_IN_DEVIATIONS = 3.5, 1.2, 1.5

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
        ("mean_gap", "f8"),  # these two have a long memory, where `gap` may have a short one
        ("wander", "f8"),
        ("mean_x", "f8"),
        ("mean_y", "f8"),
        ("movement", "f8"),  # the usual distance of x from its mean
        ("peer_movement", "f8"),  # and that of y, lately
        ("missed", "i8"),  # moves of the peer since the feed's last
        ("most_missed", "f8"),  # that is no stall
        ("record", "f8"),  # of those
        ("away", "f8"),  # and of those that took the peer far away
        ("furthest", "f8"),  # that the peer has gone meanwhile
        ("limit", "f8"),  # from here on, of the present time apart
        ("widest", "f8"),
        ("peer_moves", "i8"),
        ("own_step", "f8"),  # at the largest change of the gap
        ("peer_step", "f8"),
        ("calm", "i8"),
        ("evidence", _EVIDENCE, (3,)),  # by finding
        *lags.FIELDS,
        *levels.FIELDS,
    ]
)


@step
def _follow_stall(pair: Any, second: int, apart: float, dx: float, dy: float) -> None:
    own, is_away = pair.evidence[STALLED], pair.furthest > _AWAY_IN_DEVIATIONS * pair.deviation
    # A feed that often stands may stand for far longer still, so long as the peer stays near.
    pair.most_missed = _FEWEST_MISSED + min(pair.record**2 / 2, _TIMES_RECORD * pair.away if is_away else math.inf)
    if dx:
        missed, fading = min(pair.missed, pair.most_missed) * (not own.is_on), 1 - 1 / _MEMORY
        pair.record = max(pair.record * fading, missed)
        pair.away = max(pair.away * fading, missed * (is_away and second - own.since >= PAUSE))
        own.usual += (min(second - own.since, 10 * own.usual + PAUSE) - own.usual) / min(pair.moves + 1, _MEMORY)
        own.is_on, own.since, pair.furthest, pair.missed = 0, second, 0.0, 0
    else:
        pair.missed, pair.furthest = pair.missed + (dy != 0), max(pair.furthest, abs(apart))
    own.score = pair.missed / pair.most_missed


@step
def _follow_gap(pair: Any, second: int, apart: float, dx: float, dy: float, spreads: float, unit: int) -> None:
    own = pair.evidence[DIVERGED]
    if not own.is_on:  # a gap that wanders widely may still never jump
        jump = max(abs(dx - dy), abs(pair.own_step - pair.peer_step) * own.score)
        after_jump = max(_FAR_AT_A_JUMP * pair.deviation, _JUMP * pair.error) if jump > _JUMP * pair.error else math.inf
        pair.limit = max(min(_FAR * pair.deviation, after_jump), spreads)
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
    is_loose = pair.moves < _GROWN or pair.wander > _TIGHT * pair.movement
    if is_loose and who_jumped(pair) == UNKNOWN:  # the two may be only correlated, which is then learnt
        own.score = 0.0


@step
def _has_diverged(pair: Any, apart: float, peer_moves: int, seconds: int) -> bool:
    own, is_own = pair.evidence[DIVERGED], who_jumped(pair) == OWN
    before = (own.seen - own.usual) / 1e4
    size = min(abs(before), apart * np.sign(before))
    # A slow peer that is closing the gap is only following.
    is_far = size > max(pair.limit, _STILL_OPEN * pair.widest, _FAR_IN_MOVEMENTS * pair.peer_movement)
    # Thin feeds are far apart by chance, for as long as their few ticks take.
    is_plain = is_own and size > _BEYOND_CHANCE * pair.limit
    fewest = 1 if is_plain or size > _BEYOND_CHANCE * pair.movement else _FEWEST_APART
    return bool(is_far and peer_moves >= fewest and seconds >= (PAUSE / 2 if is_plain and peer_moves > 1 else PAUSE))


@step
def confirm(feed: Any, peer: Any, pair: Any, tick: Any) -> None:
    """Decides on a stall or a gap with the newest prices too, since a thin feed's samples are compared late."""
    stalled, diverged = pair.evidence[STALLED], pair.evidence[DIVERGED]
    second, x, y = tick.time // SECOND, math.log(tick.price), math.log(peer.price)
    if second - peer.second > max(PAUSE, feed.unit):  # the peer has nothing new
        second, x = pair.second, pair.x
    if second < peer.second:
        y = peer.prices[sample_at(peer, second) % KEPT]
    apart, has_moved = x - y - pair.gap, y != peer.prices[sample_at(peer, pair.second) % KEPT]
    if not tick.change and feed.moved_at // SECOND <= stalled.since:
        stalled.seen = second - stalled.since
        # A quote that still has the peer's price well inside it has had no need to move.
        is_left = max(pair.furthest, abs(apart)) > feed.spread / 3
        stalled.is_on |= is_left and pair.missed + has_moved >= pair.most_missed and stalled.seen >= PAUSE
    if diverged.score and not pair.calm and second - diverged.since >= 2 * feed.unit:
        # The gap must have been open at the peer's latest tick too, or it is only that this price is old.
        then = feed.prices[sample_at(feed, min(second, peer.second)) % KEPT] - y - pair.gap
        apart = apart if abs(apart) < abs(then) else then
        diverged.is_on |= _has_diverged(pair, apart, pair.peer_moves + has_moved, second - diverged.since)


@step
def _test_behind(feed: Any, peer: Any, pair: Any, sample: int, is_judged: bool) -> None:
    own, second, x = pair.evidence[BEHIND], feed.seconds[sample % KEPT], feed.prices[sample % KEPT]
    # Until a jump of the peer is sorted out, any lag that reaches back before it fits well.
    jump = abs(pair.peer_step) - abs(pair.own_step) if pair.evidence[DIVERGED].score else 0.0
    is_wild = max(feed.jump, peer.jump) > WILD * pair.movement  # bad prints would outweigh all else
    is_judged &= own.is_on or (jump <= max(2 * pair.limit, 3 * pair.peer_movement) and not is_wild)
    others = max(feed.lateness - own.score, 0.0)
    by_moves = score_by_moves(feed, peer, pair, second, x, is_judged)
    by_levels = score_by_levels(feed, peer, pair, sample, is_judged)
    own.score, lag = by_moves if by_moves[0] >= by_levels[0] else by_levels
    # Other peers' evidence helps. A lag of the peer spoils this feed's usual one too, so it must have far less.
    is_sure = own.score + min(max(others - 0.8, 0.0) / 3, _MOST_HELP) > 1 and own.score + others > 2 * peer.lateness
    own.is_on = is_sure or (own.is_on and own.score > SUSPECT)
    own.since = own.since if own.score > SUSPECT / 2 else second
    own.seen, own.usual = lag * feed.unit, pair.lag * feed.unit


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
    astray = min(max(pair.gap + apart - pair.mean_gap, -most), most)
    pair.mean_gap, pair.wander = pair.mean_gap + rate * astray, pair.wander + rate * (abs(astray) - pair.wander)
    apart = min(max(apart, -furthest), furthest)
    # The gap between two markets wanders, and is followed closely. Where it is steady, a slow drift is to be found.
    pair.gap += apart * (rate if pair.wander < _TIGHT * pair.movement else max(rate, 1 / _YOUTH))
    pair.deviation += rate * (abs(apart) - pair.deviation)
    pair.movement += rate * (min(abs(x - pair.mean_x), most) - pair.movement)
    learn_lag(pair, rate, _MEMORY)
    leeway = (1.5 if pair.is_linked else 1) / (1 + _YOUTH / pair.moves)
    # In a flat market there is no movement to go by. But the gap of unrelated prices wanders, and noise does not.
    is_noise = pair.deviation < leeway * _MERE_NOISE * pair.error and abs(pair.gap) < _ONE_LEVEL
    # Unrelated prices can drift together for a while. It is soon sure only if levels and single moves agree too.
    is_in_step = pair.fits[pair.lag] > _IN_STEP * pair.fits[-1]
    fewest = (_FEWEST_IN_STEP if is_in_step else _GROWN) * (1 if abs(pair.gap) < SAME_LEVEL else 4)
    is_noise &= pair.moves >= _YOUTH
    is_close = is_noise or pair.wander < leeway * _LINKED_WITHIN * pair.movement
    pair.is_linked = (pair.moves >= fewest or is_noise or pair.is_linked) and is_close


@step
def compare(feed: Any, peer: Any, pair: Any, sample: int) -> None:
    """Takes one sample of the feed. The peer's samples up to its second must be complete."""
    second, x = feed.seconds[sample % KEPT], feed.prices[sample % KEPT]
    spread, latest = feed.spreads[sample % KEPT], sample_at(peer, second) % KEPT
    if not 0 <= second - peer.seconds[latest] <= max(PAUSE, feed.unit):
        return
    wider, narrower = max(spread, peer.spreads[latest]), min(spread, peer.spreads[latest])
    is_stub = narrower > 0 and pair.moves >= _FEWEST_IN_STEP and wider > _STUB * narrower + 2 * pair.movement
    y = peer.prices[sample_at(peer, second - pair.lag * feed.unit) % KEPT]
    if not pair.second:
        pair.x, pair.y, pair.mean_x, pair.mean_y, pair.gap, pair.mean_gap = x, y, x, y, x - y, x - y
        pair.evidence[STALLED].since, pair.offsets[:] = second, x - y
    dx, dy, apart = x - pair.x, y - pair.y, x - y - pair.gap
    is_abreast = abs(x - peer.prices[latest] - pair.gap) < abs(apart) / 2  # it has only been quicker than usual
    pair.distance += (abs(apart) - pair.distance) / (2 * _LATELY)
    if second - pair.second > 5 * max(PAUSE, feed.unit):  # a night's move, which a whole market shares, proves nothing
        pair.mean_x += dx
    if dy and not is_stub:
        pair.peer_movement += (abs(y - pair.mean_y) - pair.peer_movement) / (4 * _LATELY)
        pair.mean_y += (y - pair.mean_y) / _LATELY
    _follow_stall(pair, second, apart, dx, dy)
    behind, diverged = pair.evidence[BEHIND], pair.evidence[DIVERGED]
    is_judged = pair.moves >= _FEWEST_IN_STEP and (peer.finding == NO_FINDING or feed.finding != NO_FINDING)
    pair.calm += is_stub
    if not is_judged or feed.finding in (STALLED, BEHIND) or (is_stub and pair.calm >= _CALM_FOR):
        diverged.score, diverged.is_on = 0.0, 0
    elif not is_stub:
        _follow_gap(pair, second, 0.0 if is_abreast else apart, dx, dy, _SPREADS * (wider + narrower), feed.unit)
    if dx:
        _test_behind(feed, peer, pair, sample, is_judged and pair.is_linked != 0)
        if behind.score > 2 * SUSPECT or diverged.score or max(feed.finding, peer.finding) != NO_FINDING:
            pair.unlearnt += 1
        elif not is_stub:
            _learn(pair, x, apart)
        pair.mean_x += (x - pair.mean_x) / _TREND * (not is_stub)
    pair.second, pair.x, pair.y = second, x, y
