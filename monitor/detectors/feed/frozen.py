"""`frozen`: ticks keep coming, but the price does not move.

The streak is the number of ticks at one price. It opens no episode while the market may be closed, or while the price
is locked at a daily limit. A feed that repeats its last price through the night may also do so through a holiday, so
each tick of that first night excuses one more afterwards.
"""

from typing import Any

from monitor.detectors.detector import FIRING, HOLDING, QUIET
from monitor.detectors.feed import streaks
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import IS_RETURN
from monitor.ticks.market import NIGHT, THURSDAY
from monitor.ticks.returns import AFTER_NIGHT, MAY_BE_CLOSED
from monitor.ticks.times import DAY, NO_TIME, SECOND

# Exchanges set their daily limits at a multiple of 5% of the last close, and round them to the price tick.
_LIMIT_STEP, _WIDEST_LIMIT = 0.05, 0.3
_LAST_TICKS = 2.5
_LEAST_ROUNDING, _MOST_ROUNDING = 2e-4, 3e-3  # of the price
# A symbol with no habits yet is frozen once it has stood for longer than any night, or so many ticks with no times.
_LONGER_THAN_A_NIGHT, _FEWEST_TICKS, _UNTIMED_TICKS = 20 * 3600.0, 200, 5000
_SOME_MOVES = 30  # after which it is enough to stand for hundreds of times as long as ever before

_STATE = streaks.state_with(
    is_habit="i8",  # the present freeze is excused
    time="i8",
    seconds="f8",  # for which the price has stood on weekdays
    closed_ticks="f8",  # of the streak
    closed_for="f8",  # seconds, in the present stretch of those
    nights="i8",  # long stretches
    last_close="f8",
    last_change="f8",
)


@step
def _is_at_a_limit(s: Any, price: float) -> bool:
    """Tell whether a price stands at a daily limit, or has nearly no room to fall, as a worthless option does."""
    if 0 < price < _LAST_TICKS * abs(s.last_change) and s.last_change < 0:
        return True
    if s.last_close <= 0:
        return False
    level = _LIMIT_STEP * round((price / s.last_close - 1) / _LIMIT_STEP)
    rounding = min(max(abs(s.last_change), _LEAST_ROUNDING * price), _MOST_ROUNDING * price)
    return bool(0 < abs(level) < _WIDEST_LIMIT + 0.01 and abs(price - s.last_close * (1 + level)) <= rounding)


@step
def _stand(s: Any, tick: Any, rarity: streaks.Rarity) -> None:
    is_closed = tick.flags & MAY_BE_CLOSED != 0
    seconds = (float(tick.time) - float(s.time)) / SECOND if s.ticks > 1 else 0.0
    s.nights += is_closed and s.closed_for < NIGHT / SECOND <= s.closed_for + seconds
    s.closed_ticks, s.closed_for = s.closed_ticks + is_closed, (s.closed_for + seconds) * is_closed
    may_be_habit = s.level == QUIET or s.is_habit
    streaks.grow(s, tick, s.streak + 1, rarity)
    if s.moves < streaks.WARM_UP:
        s.seconds += seconds if (tick.time // DAY + THURSDAY) % 7 < 5 else 0.0
        is_long = s.streak >= _UNTIMED_TICKS if tick.time == NO_TIME else s.seconds >= _LONGER_THAN_A_NIGHT
        is_long |= s.moves >= _SOME_MOVES and s.streak - s.closed_ticks >= _FEWEST_TICKS * (1 + s.longest)
        if is_long and s.streak >= max(_FEWEST_TICKS, rarity.times_record * s.longest):
            s.level, s.short_streaks = FIRING, 0
    elif s.level == FIRING and may_be_habit:
        excused = s.closed_ticks * (2 if s.nights == 1 else 1)
        s.is_habit = is_closed or s.streak - excused < streaks.limit(s, rarity) or _is_at_a_limit(s, tick.price)
        s.level = HOLDING if s.is_habit else FIRING


@step
def _move(s: Any, tick: Any, rarity: streaks.Rarity) -> None:
    if s.moves <= streaks.WARM_UP:
        s.longest = max(s.longest, s.streak)
        if s.level != QUIET:  # that was no habit after all
            s.record = s.earlier_record = 0.0
    streaks.end(s, rarity)
    s.is_habit &= s.level != QUIET
    s.last_change, s.seconds, s.closed_ticks, s.closed_for, s.nights = tick.change, 0.0, 0.0, 0.0, 0


@step
def _update(s: Any, tick: Any, rarity: streaks.Rarity) -> float:
    streaks.count_tick(s, tick)
    if not s.is_habit:
        streaks.accept_if_lasting(s, tick)
    if tick.flags & AFTER_NIGHT and not tick.flags & IS_RETURN:
        s.last_close = tick.price - tick.change
    if tick.change:
        _move(s, tick, rarity)
    else:
        _stand(s, tick, rarity)
    s.time = tick.time
    return float(s.streak)


class Frozen(streaks.StreakDetector):
    name = "frozen"
    state = _STATE
    update = _update
    rarity = streaks.Rarity(times_record=3, breaks=4)
    limit = 60
    fires = "frozen after at least {} ticks"
    recovery = "The price is moving again"

    def word(self, s: Any, tick: Any) -> Finding:
        what = (
            "The returns have been 0" if tick["flags"] & IS_RETURN else f"The price has stood at {tick['price']:.10g}"
        )
        usual = f"against at most {max(s.record, s.earlier_record):,.0f} as a rule"
        if s.moves < streaks.WARM_UP:
            usual = f"and has moved only {s.moves:,} times in all" if s.moves else "and has never moved"
        headline = f"{what} for {s.streak:,.0f} ticks in a row, {usual}"
        return Finding("frozen", headline, note="A halt or a peg looks the same")
