"""Sets aside windows whose change could matter to nobody, judging by the spread (or, for trades, the price tick).

- The price stayed within one spread: a flicker in a still market, or a close.
- It bounced by a small part of the spread: a market maker's flicker.
- It is usually held within a few spreads, as a peg is, and has broken out. Its normal describes only the price grid.
"""

import math
from typing import Any

from monitor.core.arrays import Floats
from monitor.detectors.shift.features import IID_SD, LAG_1
from monitor.jit.compiled import step

_WIDEST = 1000.0  # spreads, which stands for a spread of 0
_STILL = 0.99  # of a spread, so that a price that goes between two ticks is not still
_SMALL_MOVE = 0.2  # of a spread
_BOUNCE = -0.15 / IID_SD[LAG_1]
_HELD_WITHIN, _BREAKS_OUT = math.log1p(5), math.log(3)
_MEMORY = 1000  # windows

FIELDS = [("ranges", "i8"), ("usual_range", "f8")]  # how many have been learnt, and the mean of log(1 + range)


@step(inline=True)
def measure_against_spread(values: Floats, half_spread: float, window: Any) -> None:
    """Fills in a window's `range` and `move`, from its returns and the spread at its end."""
    level = low = high = squares = 0.0
    for value in values:
        level, squares = level + value, squares + value * value
        low, high = min(low, level), max(high, level)
    spread = max(2 * half_spread, (high - low) / _WIDEST, 1e-300)
    window.range, window.move = (high - low) / spread, math.sqrt(squares / len(values)) / spread


@step
def learn_range(s: Any, window: Any) -> None:
    s.ranges += 1
    s.usual_range += (math.log1p(window.range) - s.usual_range) / min(s.ranges, _MEMORY)


@step
def matters(s: Any, window: Any) -> bool:
    is_flicker = window.move < _SMALL_MOVE and window.features[LAG_1] < _BOUNCE
    broke_out = s.ranges and s.usual_range < _HELD_WITHIN and math.log1p(window.range) > s.usual_range + _BREAKS_OUT
    return not (window.range < _STILL or is_flicker or broke_out)
