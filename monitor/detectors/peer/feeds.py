"""Samples each feed of an instrument by its ticks' own times, and lets a few of its peers vote on it.

A feed is compared with at most `PANEL` peers, the busiest that move with it, so a tick costs the same however many
venues there are. It is at fault if more peers are against it than, counting itself, are with it. On a tie, as with two
feeds, `stalled` and `behind` need no judge, and `diverged` falls on the feed whose price jumped.

A tick writes only to its own feed's row. Row 0 stands for no feed.
"""

import math
from typing import Any

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.detectors.peer.lags import KEPT
from monitor.detectors.peer.pairs import (
    BEHIND,
    DIVERGED,
    NO_FINDING,
    OWN,
    PAIR,
    PAUSE,
    STALLED,
    SUSPECT,
    WILD,
    compare,
    confirm,
    who_jumped,
)
from monitor.jit.compiled import step
from monitor.ticks import IS_RETURN, SET_ASIDE
from monitor.ticks.returns import FAULTY, MAY_BE_CLOSED, MAY_BE_THE_BELL
from monitor.ticks.times import NO_TIME, SECOND

PANEL = 4
_LASTING = 50_000  # moves, after which a disagreement is the pair's new habit
_AS_USUAL = 1.5  # deviations. A peer that is further off neither accuses a feed nor speaks for it
_TOO_COARSE = 4.0  # times the deviation of an accuser
_LATELY, _WINDOW = 16, 250  # ticks, and moves
_TRIAL = 2000  # samples, after which a peer that is not linked gives its place to another

FEED = np.dtype(
    [
        ("id", "i8"),  # a hash of its symbol
        ("next", "i8"),  # the row of the instrument's next feed, in a circle
        ("is_sampled", "i8"),  # which begins when a peer first ticks
        ("second", "i8"),  # these three are of the latest tick
        ("price", "f8"),
        ("spread", "f8"),  # as a fraction
        ("is_faulty", "i8"),  # by its own ticks
        ("widening", "f8"),  # its latest spreads and gaps, as multiples of the usual ones
        ("thinning", "f8"),
        ("direction", "f8"),  # of its latest move
        ("momentum", "f8"),  # the mean product of one move's direction and the next's, lately and as a rule
        ("usual_momentum", "f8"),
        ("moves", "i8"),
        ("moved_at", "i8"),
        ("stopped_at_bell", "i8"),
        ("jump", "f8"),  # the largest recent move, as a fraction
        ("jumped_at", "i8"),
        ("shift", "S24"),  # its latest finding of that family
        ("shifted_at", "i8"),
        ("unit", "i8"),  # the fewest seconds between two samples
        ("count", "i8"),  # of samples
        ("pace", "f8"),  # the mean seconds between them, leaving out nights
        ("candidate_id", "i8"),  # the last peer that was considered for the panel
        ("candidate", "i8"),
        ("lateness", "f8"),  # the sum of its scores for being behind
        ("finding", "i8"),
        ("reported", "i8"),
        ("majority", "i8"),  # of peers that found it, and the place of one of them
        ("accuser", "i8"),
        ("suspect_since", "i8"),  # the index of the last return before there was evidence
        ("has_lasted", "i8"),
        ("pairs", PAIR, (PANEL,)),
        ("seconds", "i8", (KEPT,)),  # rings of the samples
        ("prices", "f8", (KEPT,)),  # logarithms
        ("spreads", "f4", (KEPT,)),
    ]
)


@step
def _review_panel(feeds: Records, row: int) -> None:
    """Considers the instrument's next feed for an empty place, or for that of an unlinked or much slower peer."""
    feed = feeds[row]
    other = feeds[feed.candidate if feeds[feed.candidate].count else row].next
    while not feeds[other].count:
        other = feeds[other].next
    feed.candidate, feed.candidate_id = other, feeds[other].id
    weakest, worst = 0, (False, 0.0)
    for place in range(PANEL):
        pair = feed.pairs[place]
        if pair.peer == other or other == row:
            return
        has_failed = not pair.is_linked and feed.count - pair.chosen_at > _TRIAL
        is_spent = not pair.id or has_failed or feed.count - pair.done >= KEPT
        rank = (not pair.is_linked, math.inf if is_spent else feeds[pair.peer].pace)
        if rank > worst or not pair.id:
            weakest, worst = place, rank
    is_ticking = feed.second - feeds[other].second <= max(PAUSE, feed.unit)
    if not feed.pairs[weakest].id or (is_ticking and 2 * feeds[other].pace < worst[1]):
        _seat(feeds, feed, weakest, other)


@step
def _seat(feeds: Records, feed: Any, place: int, peer: int) -> None:
    feed.pairs[place] = feeds[0].pairs[0]
    pair = feed.pairs[place]
    pair.id, pair.peer, pair.done, pair.chosen_at = feeds[peer].id, peer, feed.count - 1, feed.count


@step
def _votes(feeds: Records, feed: Any, finding: int) -> bool:
    """Tells whether the peers that are linked, ticking and sound find this fault. With none, an open one stays."""
    against = agree = absent = accuser = began = 0
    finest = math.inf
    for pair in feed.pairs:
        if pair.evidence[finding].is_on:
            began, finest = max(began, pair.evidence[finding].since), min(finest, pair.deviation)
    for place in range(PANEL):
        pair = feed.pairs[place]
        own = pair.evidence[finding]
        is_on = own.is_on and (finding != STALLED or feed.moved_at < (pair.second + 1) * SECOND)
        if not pair.is_linked:
            continue
        if feed.second - pair.second > 3 * max(PAUSE, feed.unit) or feeds[pair.peer].finding != NO_FINDING:
            absent += is_on
        elif is_on:
            against, accuser = against + 1, accuser if against else place
        elif pair.second > began and pair.deviation <= _TOO_COARSE * finest:  # or else it could not have seen the fault
            agree += not own.score and pair.distance <= _AS_USUAL * pair.deviation
    if finding == feed.finding:
        return against + absent > 0 and against >= agree
    if against - agree == 1 and finding == DIVERGED:
        pair = feed.pairs[accuser]
        # If neither jumped, wait: the peer may see more clearly that it is the one.
        is_overdue = pair.second - pair.evidence[finding].since >= 5 * PAUSE and not feeds[pair.peer].is_faulty
        if who_jumped(pair) != OWN and (who_jumped(pair) or not is_overdue):
            return False
    if against > agree:
        feed.majority, feed.accuser = against - agree, accuser
    return against > agree


@step
def _closing_price(feed: Any, following: float) -> float:
    """Gives the logarithm of the price that closed the feed's second, or of the one before if that was a bad print."""
    price, before, movement = math.log(feed.price), feed.prices[(feed.count - 1) % KEPT], 0.0
    for pair in feed.pairs:
        movement = max(movement, pair.movement * pair.is_linked)
    is_bad = movement > 0 and abs(price - before) > max(WILD * movement, 4 * abs(math.log(following) - before))
    return float(before if is_bad and feed.count else price)


@step
def _close_sample(feeds: Records, row: int, tick: Any) -> None:
    feed, is_suspect, lateness = feeds[row], False, 0.0
    feed.seconds[feed.count % KEPT], feed.prices[feed.count % KEPT] = feed.second, _closing_price(feed, tick.price)
    feed.spreads[feed.count % KEPT] = feed.spread
    feed.count += 1
    for place in range(PANEL):
        pair = feed.pairs[place]
        peer = feeds[pair.peer]
        if pair.id and (not peer.count or pair.unlearnt >= (_LASTING if pair.is_linked else _TRIAL)):
            feed.has_lasted = pair.unlearnt >= _LASTING
            _seat(feeds, feed, place, 0)
        pair.done = max(pair.done, feed.count - KEPT)
        while pair.id and pair.done < feed.count and feed.seconds[pair.done % KEPT] < peer.second:
            compare(feed, peer, pair, pair.done)
            pair.done += 1
        if pair.is_linked:
            confirm(feed, peer, pair, tick)
        for finding in range(3):
            is_suspect |= pair.evidence[finding].score > SUSPECT
        lateness += pair.evidence[BEHIND].score
    feed.lateness = lateness
    if not is_suspect:
        feed.suspect_since = tick.index
    _review_panel(feeds, row)
    # A close that is only guessed, from a stop on the half hour, is refuted by a peer that moves on.
    is_open = not tick.flags & MAY_BE_CLOSED or feed.stopped_at_bell
    for finding in range(3):
        if (is_open or finding == feed.finding) and _votes(feeds, feed, finding):
            feed.finding = finding
            return
    feed.finding = NO_FINDING


@step
def _take(feeds: Records, row: int, tick: Any) -> None:
    feed, second = feeds[row], tick.time // SECOND
    other = feed.next
    while not feed.is_sampled:
        if other == row:
            return
        feed.is_sampled, other = feeds[other].price > 0, feeds[other].next
    if feed.price and second > feed.second:
        feed.unit = min(feed.unit or second - feed.second, second - feed.second)
        feed.pace += (min(second - feed.second, max(PAUSE, feed.unit)) - feed.pace) / min(feed.count + 1, KEPT)
        _close_sample(feeds, row, tick)
    elif second < feed.second:  # its clock was wrong, and so are its samples
        feed.count = 0
        for place in range(PANEL):
            feed.pairs[place].done = 0
    move = abs(tick.price / feed.price - 1) if feed.price else 0.0
    if tick.change and move:
        feed.moved_at, feed.stopped_at_bell = tick.time, tick.flags & MAY_BE_THE_BELL
        product = feed.direction * np.sign(tick.change)
        feed.direction, feed.moves = np.sign(tick.change), feed.moves + 1
        feed.momentum += (product - feed.momentum) / min(feed.moves, _WINDOW)
        feed.usual_momentum += (product - feed.usual_momentum) / min(feed.moves, _LASTING)
        if move > feed.jump / 2 or abs(tick.time - feed.jumped_at) > PAUSE * SECOND:
            feed.jump, feed.jumped_at = move, tick.time
    if tick.change or not feed.price:  # mids that are equal on paper can differ in their last bits
        feed.price = tick.price
    feed.second, feed.spread, feed.is_faulty = second, max(tick.spread, 0.0) / tick.price, tick.flags & FAULTY
    if tick.usual_spread and feed.spread > 0:
        feed.widening += (feed.spread / tick.usual_spread - feed.widening) / _LATELY
    feed.thinning += (min(tick.gap * tick.usual_rate, 2 * _LATELY) - feed.thinning) / _LATELY


@step(nogil=True)
def take_ticks(feeds: Records, rows: Ints, ticks: Records) -> int:
    """Takes ticks until a feed's finding is not the one reported, and gives that tick's place plus 1, or else 0.

    `rows` has the feed of each of the ticks' symbols.
    """
    for place in range(len(ticks)):
        tick = ticks[place]
        row = rows[tick.symbol]
        if row and tick.time != NO_TIME and tick.price > 0 and not tick.flags & (IS_RETURN | SET_ASIDE):
            _take(feeds, row, tick)
            if feeds[row].finding != feeds[row].reported:
                return place + 1
    return 0
