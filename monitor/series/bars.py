"""Time bars. A bar closes when a tick of another bar arrives, and is stamped with its end."""

from typing import Any

import numpy as np

from monitor.config.series import LEARNT, Series
from monitor.core.arrays import Records
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.ticks import AFTER_CLOSE, AFTER_OUTAGE, END, IS_RETURN, TICK
from monitor.ticks.times import DAY, NO_TIME

# Flags that `Sessions` sets for this stage.
LAST_OF_BAR = 1 << 16  # a day's close, which need not wait for the next day
OUT_OF_HOURS = 1 << 17  # a dropped tick, whose time may yet close a bar
# The first price of a bar that follows no other. If the return into the bar is left out, the bar's own is from this.
OPENING = 1 << 18


@step
def end_on_grid(time: int, origin: int, width: int) -> int:
    """Give the end of the bar that holds this time. One on the line between two bars belongs to the later."""
    return origin + ((time - origin) // width + 1) * width


@step(inline=True)
def _send(bar: Any, cause: Any, cleared: int, out: Records, made: int) -> int:
    out[made] = bar
    out[made].symbol, out[made].cause, out[made].flags = cause.symbol, cause.cause, bar.flags & ~cleared
    return made + 1


@step
def _close_bars(
    bars: Records, ticks: Records, width: int, are_stamped: bool, all_returns: bool, opening: int, out: Records
) -> int:
    closed = 0
    for tick in ticks:
        slot, ends = tick.symbol, tick.flags & END != 0
        bar = bars[slot]
        if tick.flags & OUT_OF_HOURS:
            if NO_TIME < bar.time <= tick.time:
                closed, bar.time = _send(bar, tick, OPENING, out, closed), NO_TIME
            continue
        end = NO_TIME if ends else tick.time if are_stamped else end_on_grid(tick.time, 0, width)
        if not ends and end < bar.time < end + (width or DAY):  # a reload has moved the grid, and bars stay in order
            end = bar.time
        is_after_hole = end > bar.time + width
        # An outage matters only if a whole bar went missing in it.
        carried, flags = 0.0, tick.flags & AFTER_OUTAGE if is_after_hole else 0
        if end == bar.time:
            carried = bar.value if all_returns or tick.flags & bar.flags & IS_RETURN else 0.0
            flags = bar.flags & (AFTER_OUTAGE | AFTER_CLOSE)
            if bar.flags & opening and not bar.flags & (AFTER_OUTAGE | IS_RETURN):
                closed = _send(bar, tick, 0, out, closed)
        else:
            flags |= opening if is_after_hole or tick.flags & AFTER_CLOSE else 0
            if bar.time != NO_TIME:
                closed = _send(bar, tick, OPENING, out, closed)
        bars[slot] = tick
        bar.time, bar.value, bar.flags = end, tick.value + carried, tick.flags & ~AFTER_OUTAGE | flags
        if tick.flags & LAST_OF_BAR:
            closed, bar.time = _send(bar, tick, LAST_OF_BAR, out, closed), NO_TIME
        elif ends:
            out[closed] = tick
            closed += 1
    return closed


class Bars:
    """Keeps the last price in each bar, or the sum of its returns. An empty bar gives nothing."""

    def __init__(self, stores: Stores, series: Series, width: int, *, are_stamped: bool) -> None:
        """If ticks `are_stamped`, each one's time is already the end of its bar. The width is 0 for trading days."""
        all_returns = series.input == "returns"
        skips_pauses = series.longest_gap == LEARNT and 0 < width < DAY and not (all_returns or series.complete_weeks)
        self._settings = width, are_stamped, all_returns, OPENING * skips_pauses
        self._open = stores.add("bars", Table(TICK, time=NO_TIME, received=NO_TIME))

    def push(self, ticks: Records, counts: Records) -> Records:
        out = np.empty(2 * len(ticks), TICK)
        return out[: _close_bars(self._open.rows, ticks, *self._settings, out)]
