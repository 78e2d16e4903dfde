"""Sequential bets on the direction of the next return. detectors/direction/cues.py lists them.

Each bet keeps a Shiryaev-Roberts sum (Shin, Ramdas and Rinaldo, "E-detectors: a nonparametric framework for sequential
change detection"):

    R ← (R + weight)·(1 ± stake·cue·z)

The cue is known before the return, and z is the return over a volatility known before it. While the bets are fair, the
total of the sums takes on average at least A returns to reach A. They are fair for returns that are symmetric given the
past, whatever volatility does. z is also centred on its own running mean, so that neither drift nor skew pays.

It fires when the total passes the budget, and resolves when that is back under `calm` or the price is constant.
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.detectors.detector import FIRING, QUIET, Detector, DetectorInput, Setup, Signal
from monitor.detectors.direction.cues import (
    ALPHABETS,
    BETS,
    BOLD_LAGS,
    BOLD_STAKE,
    FOUR_SIGNS_AT,
    LAGS,
    LATER_SCORES_AT,
    LATER_SIZES_AT,
    LOW_STAKE,
    MIDDLE_STAKE,
    PRODUCT_BETS,
    PRODUCTS,
    SIZE_LAGS,
    WORD_COUNTS,
    WORDS_AT,
)
from monitor.detectors.direction.patterns import lag_pattern, word_pattern
from monitor.detectors.findings import Finding, pattern_finding
from monitor.detectors.shiryaev_roberts import MOST_AT_RISK, Limits, limits_for
from monitor.jit.compiled import step
from monitor.ticks.returns import CONSTANT, JUDGED

F = np.float32  # single precision settles twice as many bets in one instruction

RANKED = 128  # a return's score, size and quartile come from its rank among this many before it
_SCORES = np.array([NormalDist().inv_cdf((rank + 0.5) / (RANKED + 1)) for rank in range(RANKED + 1)], F)
_SIZES = (np.abs(_SCORES) - np.abs(_SCORES).mean()) / np.abs(_SCORES).std()
_VARIANCE_FADING = 1 / 32  # quick enough to follow clustered volatility
_LARGEST_SQUARE = 100  # in variances, so that one bad print does not silence the bets for long
_CENTRE_FADING = 1 / 512  # slow enough to leave momentum in z
_CLIP = 3.0  # of z, in sd
_SMALLEST_VARIANCE = 1e-300
# So that an episode ends soon after its cause does, the sums shrink by this share at every return of one. The low
# stake earns that much from an autocorrelation of about 0.07.
_DECAY = 0.002
# With drift or skew, the volatility that sizes predict does tilt z a little. Bets on sizes must earn more than this.
_HANDICAP = 0.0015
_NEAR = 3000  # a total of the sums

_FALL = len(BETS)  # the sums of the bets on a rise come first, and from here those of the bets on a fall
_PRODUCTS = len(PRODUCTS)
_WEIGHTS = np.array([bet.weight for bet in BETS], F)
_STAKES = np.array([bet.stake for bet in BETS], F)
_KEPT = np.array([1 - _HANDICAP * any(part.aspect == "size" for part in bet.cue.parts) for bet in BETS], F)
_IS_OF_SIGNS = np.array([each.aspect == "sign" for each in ALPHABETS])

STATE = np.dtype(
    [
        ("level", "i8"),
        ("count", "i8"),
        ("variance", "f8"),
        ("centre", "f8"),
        ("signs", "i8"),  # a bit for each of the latest returns, the newest lowest
        ("quartiles", "i8"),  # two bits each
        ("recent", "f8", (RANKED,)),  # a ring of their keys
        ("scores", "f4", (LAGS,)),  # the newest first
        ("sizes", "f4", (12,)),
        ("sums", "f4", (2 * _FALL,)),
    ]
)


class _Bookkeeping(NamedTuple):
    limits: Limits
    cues: Floats  # room for the value of each of PRODUCTS


@step(inline=True, fastmath=True)
def _sign(s: Any, lag: int) -> F:
    return F(2 * (s.signs >> (lag - 1) & 1) - 1)


@step(inline=True, fastmath=True)
def _fill_products(s: Any, cues: Floats) -> None:
    """Fill in the value of each of PRODUCTS. Building them from shared factors is far quicker than one by one."""
    scores, sizes = s.scores, s.sizes
    sign_1, sign_2, sign_3, sign_4 = _sign(s, 1), _sign(s, 2), _sign(s, 3), _sign(s, 4)
    for i, second in enumerate((F(1), sign_2, sizes[1], scores[1])):
        cues[4 * i] = second
        cues[4 * i + 1] = second * sign_1
        cues[4 * i + 2] = second * sizes[0]
        cues[4 * i + 3] = second * scores[0]
    size_3, score_3 = sizes[2], scores[2]
    for i in range(16):
        cues[16 + i] = cues[i] * sign_3
        cues[32 + i] = cues[i] * size_3
        cues[48 + i] = cues[i] * score_3
    cues[0] = sign_1 * sizes[0]
    for i in range(LAGS - 3):
        cues[LATER_SCORES_AT + i] = scores[3 + i]
    for i in range(SIZE_LAGS - 3):
        cues[LATER_SIZES_AT + i] = sizes[3 + i]
    for i, middle in enumerate((F(1), sign_2, sign_3, sign_3 * sign_2)):
        cues[FOUR_SIGNS_AT + 2 * i] = sign_4 * middle
        cues[FOUR_SIGNS_AT + 2 * i + 1] = sign_4 * middle * sign_1


@step(inline=True, fastmath=True)
def _settle_bet(sums: Floats, i: int, gain: F, kept: F) -> F:
    """Update the sums of one bet on a rise and on a fall, and give their total."""
    gain = min(max(gain, -MOST_AT_RISK), MOST_AT_RISK)
    rise, fall = (sums[i] + _WEIGHTS[i]) * (kept + kept * gain), (sums[_FALL + i] + _WEIGHTS[i]) * (kept - kept * gain)
    sums[i], sums[_FALL + i] = rise, fall
    return F(rise + fall)


@step(inline=True, fastmath=True)
def _settle(s: Any, cues: Floats, z: F) -> F:
    """Settle every bet, and give the total of the sums."""
    sums, total = s.sums, F(0)
    keep = F(1 - _DECAY) if s.level == FIRING else F(1)
    for alphabet in range(len(WORD_COUNTS)):
        words, is_of_signs = WORD_COUNTS[alphabet], _IS_OF_SIGNS[alphabet]
        i = WORDS_AT[alphabet] + ((s.signs if is_of_signs else s.quartiles) & (words - 1))
        # A word bets once in `words` returns, so it then takes the decay and the handicap of them all.
        kept = F(1) - F(words) * (F(1) - keep + F(0 if is_of_signs else _HANDICAP))
        _settle_bet(sums, i, _STAKES[i] * z, kept)
    for i in range(_PRODUCTS):
        gain, kept = cues[i] * z, _KEPT[i] * keep
        low = _settle_bet(sums, i, gain * F(LOW_STAKE), kept)
        total += low + _settle_bet(sums, _PRODUCTS + i, gain * F(MIDDLE_STAKE), kept)
    for i in range(BOLD_LAGS):
        total += _settle_bet(sums, 2 * _PRODUCTS + i, s.scores[i] * z * F(BOLD_STAKE), keep)
    for i in range(PRODUCT_BETS, _FALL):
        total += sums[i] + sums[_FALL + i]
    return total


@step(inline=True, fastmath=True)
def _standardise(s: Any, value: float) -> F:
    z = min(max(value / math.sqrt(s.variance), -_CLIP), _CLIP) - s.centre
    s.centre += z * max(_CENTRE_FADING, 1 / (s.count - RANKED + 1))
    return F(z)


@step(inline=True, fastmath=True)
def _remember(s: Any, value: float, key: float) -> None:
    if s.variance > _SMALLEST_VARIANCE:
        square = min(value * value, _LARGEST_SQUARE * s.variance)
        s.variance += max(_VARIANCE_FADING, 1 / (s.count + 1)) * (square - s.variance)
    else:
        s.variance = value * value

    recent, scores, sizes = s.recent, s.scores, s.sizes
    rank = 0
    for i in range(RANKED):
        rank += recent[i] < key
    recent[s.count & (RANKED - 1)] = key
    for lag in range(LAGS - 1, 0, -1):
        scores[lag] = scores[lag - 1]
    for lag in range(SIZE_LAGS - 1, 0, -1):
        sizes[lag] = sizes[lag - 1]
    if s.count >= RANKED:
        scores[0], sizes[0] = _SCORES[rank], _SIZES[rank]

    is_up = int(key > 0)
    is_big = int(not RANKED // 4 <= rank <= RANKED - RANKED // 4)
    s.signs = (s.signs << 1 | is_up) & 0b1111
    s.quartiles = (s.quartiles << 2 | is_up << 1 | is_big) & 0b111111
    s.count += 1


@step(nogil=True, fastmath=True)
def _scale_sums(s: Any, factor: F) -> None:
    for i in range(2 * _FALL):
        s.sums[i] *= factor


@step(inline=True, fastmath=True)
def _update(s: Any, new: Any, settings: _Bookkeeping) -> float:
    limits, total = settings.limits, F(0)
    if s.count >= RANKED and s.variance > _SMALLEST_VARIANCE:
        z = _standardise(s, new.value)
        _fill_products(s, settings.cues)
        total = _settle(s, settings.cues, z)
        if total > limits.ceiling:
            _scale_sums(s, F(limits.ceiling) / total)
    _remember(s, new.value, new.key)

    is_judged = new.flags & JUDGED
    if s.level == QUIET and is_judged and total > limits.fire:
        s.level = FIRING
    elif new.flags & CONSTANT or (s.level == FIRING and is_judged and total < limits.calm):
        s.level = QUIET
        _scale_sums(s, F(0))
    return float(total)


def places_of_lag(lag: int, reversal: bool) -> list[int]:
    """List where the bets on an autocorrelation are among the sums, by stake."""
    return [place + _FALL * reversal for place, bet in enumerate(BETS) if bet.cue.lag == lag]


class Betting(Detector):
    name = "betting"
    family = "direction"
    share = 0.85
    state = STATE
    update = _update

    @classmethod
    def configure(cls, setup: Setup) -> _Bookkeeping:
        return _Bookkeeping(limits_for(setup.budget), np.zeros(_PRODUCTS, F))

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        return f"bets fire when the evidence reaches {setup.budget:,.0f}"

    def is_near(self, slot: int) -> bool:
        return bool(self.states.rows["sums"][slot].sum() > min(_NEAR, self.settings.limits.fire / 2))

    def explain(self, signal: Signal, inputs: DetectorInput) -> Finding:
        falls, best = divmod(int(signal.state.sums.argmax()), _FALL)
        cue, sign, sample = BETS[best].cue, -1 if falls else 1, inputs.batch.past(signal.row).sample()
        pattern = lag_pattern(sample, cue.lag, sign) if cue.lag else word_pattern(sample, cue.parts, cue.only, sign)
        return pattern_finding(pattern, inputs.batch.returns["flags"][signal.row])
