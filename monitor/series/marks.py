"""What the flags of `monitor.ticks.marks` mean for a tick, given those before it."""

from typing import Any

from monitor.jit.compiled import step
from monitor.ticks import NO_SEQ
from monitor.ticks.marks import HOUR, MERGED_SHIFT, REPEATED_HOUR
from monitor.ticks.times import SECOND

_SLIGHTLY_LATE = 60 * SECOND


@step
def first_seq(tick: Any) -> int:
    return int(tick.seq - (tick.flags >> MERGED_SHIFT))


@step
def is_second_pass(tick: Any, newest: int, highest_seq: int, usual_gap: float, reorder: int) -> bool:
    """Tell whether a tick is from the second pass through the hour that occurs twice as the clocks go back."""
    if not tick.flags & REPEATED_HOUR:
        return False
    if tick.seq != NO_SEQ and tick.seq <= highest_seq and (tick.seq < highest_seq or tick.time == newest):
        return bool(tick.time + HOUR <= newest)  # a redelivery is never the newest tick
    # Two ticks may share a second, but two hourly bars may not.
    return bool(tick.time + max(reorder, _SLIGHTLY_LATE) < newest or (tick.time == newest and usual_gap >= HOUR))
