"""Tests by whole stretches of the path whether a feed is behind: for noisy feeds, and for long or unsteady lags.

While the usual lag fits badly, the best of all lags is searched for in one block of moves and tried on the next. It
must foretell the feed's price better than the usual lag does, and than its standing still.
"""

import math
from typing import Any

from monitor.detectors.peer.lags import KEPT, NEAR, sample_at, shortest_new_lag, step_back
from monitor.jit.compiled import step

_FARTHEST = 930  # units of the feed's clock
_BLOCK, _LONGEST_BLOCK = 12, 90  # moves, or more if they come close together; and samples
_MOVED = 2.5  # deviations. A block in which the price has moved less can tell little
_POOR_FIT, _BLOCK_COST, _MOST_FROM_A_BLOCK = 1.5, 0.25, 0.55

FIELDS = [("block_moves", "i8"), ("block_start", "i8"), ("tried_lag", "i8"), ("level_score", "f8")]


@step
def _block_error(feed: Any, peer: Any, gap: float, first: int, last: int, lag: int) -> float:
    """Gives the mean distance of the gap at a lag from `gap`, over the samples after `first`."""
    at, total = sample_at(peer, feed.seconds[last % KEPT] - lag * feed.unit), 1e-12
    for sample in range(last, first, -1):
        at = step_back(peer, at, feed.seconds[sample % KEPT] - lag * feed.unit)
        total += abs(feed.prices[sample % KEPT] - peer.prices[at % KEPT] - gap)
    return float(total / (last - first))


@step
def score_by_levels(feed: Any, peer: Any, pair: Any, sample: int, is_judged: bool) -> tuple[float, int]:
    """Takes a move, and gives the score of the lag that is being tried, and that lag."""
    pair.block_moves += 1
    if not is_judged:
        pair.block_moves, pair.block_start, pair.tried_lag, pair.level_score = 0, sample, 0, 0.0
    oldest = max(sample - _LONGEST_BLOCK, feed.count - KEPT, 0)
    first = max(pair.block_start, oldest)
    pair.block_start, still = min(first, sample), 1e-12
    is_full = pair.block_moves >= _BLOCK * min(max(4 / pair.pace, 1.0), 2.5) and first < sample
    for own in range(first + 1, sample + 1 if is_full else 0):
        still += abs(feed.prices[own % KEPT] - feed.prices[first % KEPT]) / (sample - first)
    if not is_full or (still < _MOVED * pair.deviation and first > oldest):
        return pair.level_score, pair.tried_lag
    usual = _block_error(feed, peer, pair.gap, first, sample, pair.lag)
    if pair.tried_lag:
        error = _block_error(feed, peer, pair.gap, first, sample, pair.tried_lag)
        # A feed that keeps in step at another gap has diverged, and is not behind.
        in_step = _block_error(feed, peer, pair.offsets[pair.lag], first, sample, pair.lag)
        gain = min(
            math.log(min(usual, still, 2 * in_step) / error) - _BLOCK_COST * (pair.level_score < 1), _MOST_FROM_A_BLOCK
        )
        pair.level_score = min(max(pair.level_score + gain, 0.0), 1.5)
    pair.block_moves, pair.block_start = 0, sample
    first, least = oldest if pair.level_score else first, math.inf
    pair.tried_lag = 0
    if pair.level_score or usual > _POOR_FIT * pair.deviation:
        lag = shortest_new_lag(feed, pair)
        while lag < _FARTHEST:
            error = _block_error(feed, peer, pair.gap, first, sample, lag)
            least, pair.tried_lag = (error, lag) if error < least else (least, pair.tried_lag)
            lag += 1 if lag < NEAR else 2
    return pair.level_score, pair.tried_lag
