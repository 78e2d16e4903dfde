"""A symbol's profile of activity: what it did in each quarter of an hour of the last week.

Its habit at a time of day is the second most lenient of the last five weekdays, so that one odd day changes nothing,
or else the same day last week if that is more lenient still. `s` is a symbol's row of `activity.ACTIVITY`.
"""

import math
from typing import Any

import numpy as np

from monitor.engine.activity.dates import DAY_SLOTS, HOUR_SLOTS, SLOT, WEEK_SLOTS, is_weekend, may_clocks_have_changed
from monitor.jit.compiled import step
from monitor.ticks.market import NIGHT
from monitor.ticks.times import DAY, SECOND

# What is kept of a slot. For the first two, less is more lenient.
TICKS, MOVES, LONGEST_PAUSE, MEAN_SPREAD = range(4)
UNKNOWN = -1.0
SPREAD_UNIT = 1e-6  # of the price
# Each figure is kept in a byte, by its logarithm, with 0 for unknown.
_STEPS_IN_A_DOUBLING = 8
_FAR_BEYOND, _LEARNT_FROM_A_FAULT = 12, 2  # steps: nearly three times, and a fifth
FIELDS = [("profile", "u1", (WEEK_SLOTS, 4))]

_DAYS_TO_LEARN = 2  # a change of the clocks


@step
def _leniency(measure: int) -> int:
    return 1 if measure >= LONGEST_PAUSE else -1


@step
def _code_at(s: Any, slot: int, measure: int) -> int:
    return int(np.int64(s.profile[slot % WEEK_SLOTS, measure]))


@step
def _usual_code(s: Any, slot: int, measure: int, days: int) -> int:
    """Give the habit of so many days before a slot. The seventh is still kept only if the slot is not over."""
    sign, known, first, second = _leniency(measure), 0, -256, -256
    for earlier in range(slot - DAY_SLOTS, slot - days * DAY_SLOTS - 1, -DAY_SLOTS):
        code = sign * _code_at(s, earlier, measure)
        if code and not is_weekend(earlier):
            known, first, second = known + 1, max(first, code), max(second, min(first, code))
    usual = second if known > (1 if measure == MOVES else 2) else first  # one day's freeze is no close
    if known == 1:  # one day may have been an odd one
        usual = min(usual + _STEPS_IN_A_DOUBLING, 255 if sign > 0 else -1)
    last_week = sign * _code_at(s, slot, measure) * (days == 7)
    return abs(max(usual, last_week) if last_week else usual) % 256


@step
def _habit_code(s: Any, slot: int, measure: int) -> int:
    code, sign = _usual_code(s, slot, measure, 7), _leniency(measure)
    if code and may_clocks_have_changed(slot, _DAYS_TO_LEARN):
        for shifted in (slot - HOUR_SLOTS, slot + HOUR_SLOTS):
            code = sign * max(sign * code, sign * (_usual_code(s, shifted, measure, 6) or code))
    return code


@step
def usual(s: Any, slot: int, measure: int) -> float:
    """Give the symbol's habit in a slot that has not been recorded yet, or UNKNOWN."""
    code = _habit_code(s, slot, measure)
    return 2.0 ** ((code - 1) / _STEPS_IN_A_DOUBLING) - 1 if code else UNKNOWN


@step
def record(s: Any, slot: int, measure: int, value: float, is_believed: bool) -> None:
    """Keep a figure of a slot that is over.

    Unless it `is_believed`, one far beyond the habit hardly moves that, so a fault that comes daily is told for weeks.
    """
    code = min(round(_STEPS_IN_A_DOUBLING * math.log2(1 + value)) + 1, 255)
    habit = 0 if is_believed or is_weekend(slot) else _habit_code(s, slot, measure)
    if habit:
        sign = _leniency(measure)
        if sign * (code - habit) > _FAR_BEYOND or (measure == MOVES and not value):
            code = max(habit + sign * _LEARNT_FROM_A_FAULT, 1)
    s.profile[slot % WEEK_SLOTS, measure] = code


@step
def forget(s: Any, first: int, end: int) -> None:
    """Make the slots from `first` to before `end` unknown."""
    for slot in range(max(first, end - WEEK_SLOTS), end):
        for measure in range(4):
            s.profile[slot % WEEK_SLOTS, measure] = 0


@step
def record_pause(s: Any, first: int, end: int, pause: float) -> None:
    """Keep the slots from `first` to before `end`, in which no tick came.

    A holiday or an outage says nothing of the hours that follow its first, which become unknown.
    """
    known = first + HOUR_SLOTS if (end - first) * SLOT > DAY - NIGHT // 2 else end
    for slot in range(first, known):
        for measure in (TICKS, MOVES, LONGEST_PAUSE):
            record(s, slot, measure, pause if measure == LONGEST_PAUSE else 0.0, pause >= NIGHT / SECOND)
    forget(s, known, end)
