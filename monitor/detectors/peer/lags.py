"""Two tests of whether a feed follows its peer at a longer lag than usual. Each gives a score, and 1 is a finding.

*By moves*, which is quick where feeds agree closely. At each move of the feed, each lag k under `NEAR` gets a weight.
It is high if x(t) − y(t − k) has hardly changed, and if the peer made the same move k seconds earlier. Over the mean
weight, it is a likelihood ratio against no lag in particular. A lag keeps two CUSUMs of it, alone and against the usual
lag. Both must be high, since a fault of the peer spoils the usual lag too.

*By levels*, for noisy feeds and long lags. While the usual lag fits badly, the best of all lags is searched for in one
block of moves and tried on the next. It must foretell x better than the usual lag does, and than x standing still.
"""

import math
from typing import Any

from monitor.jit.compiled import step

KEPT = 1024  # of a feed's samples
NEAR, FARTHEST = 64, 930  # in units of the feed's clock, which are seconds unless it has bars

_SAME_MOVE, _OPPOSITE_MOVE = 5.0, 0.7
_LEAST_RATIO, _MOST_RATIO = 0.2, 5.0  # from any one move
# Until a finding each move costs this much, and a finding needs this log ratio: against the usual lag, and alone.
_COST, _SURE = math.exp(0.5), 12.0
_COST_ALONE, _SURE_ALONE = math.exp(0.2), 5.0
# A feed has more chances to seem behind if it moves more often than this, or fits its usual lag worse than this.
_SLOW_PACE, _GOOD_FIT, _MOST_CAUTION = 4.0, 0.25, 2.5
_GRACE, _MOST_DOUBT = math.exp(4), math.exp(11)
_BLOCK, _LONGEST_BLOCK = 12, 90  # moves, and samples
_MOVED = 2.5  # deviations. A block in which x has moved less can tell little
_POOR_FIT, _BLOCK_COST, _MOST_FROM_A_BLOCK = 1.5, 0.25, 0.55

FIELDS = [
    ("lag", "i8"),  # the usual one
    ("fit", "f8"),  # its usual log ratio
    ("pace", "f8"),  # the units of the clock between the latest moves
    ("last_move", "i8"),
    ("doubt", "f8"),  # a CUSUM of its failing
    *((name, "f8", (NEAR,)) for name in ("offsets", "errors", "usual_errors", "weights", "sums", "sums_alone")),
    ("block_moves", "i8"),
    ("block_start", "i8"),  # a sample
    ("tried_lag", "i8"),
    ("level_score", "f8"),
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
def _step_back(feed: Any, at: int, second: int) -> int:
    while at > max(feed.count - KEPT, 0) and feed.seconds[at % KEPT] > second:
        at -= 1
    return at


@step(inline=True)
def _shortest_new_lag(feed: Any, pair: Any) -> int:
    return math.ceil(1.5 * float(pair.lag) + 3 / float(feed.unit))


@step
def _weigh(feed: Any, peer: Any, pair: Any, sample: int) -> float:
    """Sets each near lag's error and likelihood ratio, and gives the usual lag's ratio."""
    second, x = feed.seconds[sample % KEPT], feed.prices[sample % KEPT]
    dx, before = x - pair.x, min(pair.second, second - 2 * feed.unit)
    end, start = sample_at(peer, second), sample_at(peer, before)
    scale, total = 1 / (pair.usual_errors[pair.lag] + 0.05 * abs(dx)), 0.0
    for k in range(NEAR):
        end, start = _step_back(peer, end, second - k * feed.unit), _step_back(peer, start, before - k * feed.unit)
        error = x - peer.prices[end % KEPT] - pair.offsets[k]
        pair.errors[k], pair.offsets[k] = abs(error), pair.offsets[k] + error / 2
        same = min(max((peer.prices[end % KEPT] - peer.prices[start % KEPT]) / dx, -1.0), 1.0)
        pair.weights[k] = (1 + same * (_SAME_MOVE if same > 0 else _OPPOSITE_MOVE)) / (1 + (error * scale) ** 2)
        total += pair.weights[k]
    for k in range(NEAR):
        pair.weights[k] = min(_LEAST_RATIO + (1 - _LEAST_RATIO) * NEAR * pair.weights[k] / total, _MOST_RATIO)
    return float(pair.weights[pair.lag])


@step
def score_by_moves(feed: Any, peer: Any, pair: Any, sample: int, is_judged: bool, is_on: bool) -> tuple[float, int]:
    """Takes a move, and gives the best score of a longer lag, and that lag."""
    usual = _weigh(feed, peer, pair, sample)
    # The true lag fits from the moment that the usual one fails. One that has not must first make up for that.
    pair.doubt = min(max(pair.doubt / usual, 1.0), _MOST_DOUBT)
    floor = min(_GRACE / pair.doubt, 1.0) ** 2
    cost, cost_alone = (1.0, 1.0) if is_on else (_COST, _COST_ALONE)
    second = feed.seconds[sample % KEPT]
    pair.pace += (min((second - pair.last_move) / feed.unit, 6 * _SLOW_PACE) - pair.pace) / 32
    pair.last_move = second
    caution = min(max(_SLOW_PACE / pair.pace, _GOOD_FIT / max(pair.fit, 1e-9), 1.0), _MOST_CAUTION)
    sure, sure_alone = caution * _SURE, caution * _SURE_ALONE
    most = math.exp(2 * sure)  # so that an episode ends soon after its cause
    score, best, top, first = 0.0, 0, 1.0, _shortest_new_lag(feed, pair) if is_judged else NEAR
    for k in range(NEAR):
        ratio = pair.weights[k] if k >= first else 0.0
        pair.sums[k] = min(max(pair.sums[k] * ratio / (usual * cost), 1.0), most)
        pair.sums_alone[k] = min(max(pair.sums_alone[k] * ratio / cost_alone, floor), most)
        if pair.sums[k] > top:
            own = min(math.log(pair.sums[k]) / sure, math.log(pair.sums_alone[k]) / sure_alone)
            if own > score:
                score, best, top = own, k, math.exp(own * sure)
    return score, best


@step
def _block_error(feed: Any, peer: Any, gap: float, first: int, last: int, lag: int) -> float:
    """Gives the mean distance of the gap at a lag from `gap`, over the samples after `first`."""
    at, total = sample_at(peer, feed.seconds[last % KEPT] - lag * feed.unit), 1e-12
    for sample in range(last, first, -1):
        at = _step_back(peer, at, feed.seconds[sample % KEPT] - lag * feed.unit)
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
    is_full = pair.block_moves >= _BLOCK * min(max(_SLOW_PACE / pair.pace, 1.0), _MOST_CAUTION) and first < sample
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
        lag = _shortest_new_lag(feed, pair)
        while lag < FARTHEST:
            error = _block_error(feed, peer, pair.gap, first, sample, lag)
            least, pair.tried_lag = (error, lag) if error < least else (least, pair.tried_lag)
            lag += 1 if lag < NEAR else 2
    return pair.level_score, pair.tried_lag


@step
def learn_lag(pair: Any, rate: float, most: float) -> None:
    """Takes for the usual lag the near one with the least mean error."""
    pair.fit += rate * (math.log(pair.weights[pair.lag]) - pair.fit)
    pair.lag = 0
    for k in range(NEAR):
        pair.usual_errors[k] += rate * (min(pair.errors[k], most) - pair.usual_errors[k])
        pair.lag = (
            k if pair.usual_errors[k] < min(pair.usual_errors[pair.lag], 0.97 * pair.usual_errors[0]) else pair.lag
        )
