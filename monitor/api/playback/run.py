"""One engine run over tapes from start to end."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing

from monitor.config import Config
from monitor.core.arrays import joined
from monitor.core.threads import read_ahead
from monitor.engine import Engine
from monitor.engine.charts import ChartSettings
from monitor.engine.outcome import Outcome
from monitor.engine.plan import make_plan
from monitor.inference.whole_sample import PRICES_CAUTION, looks_like_prices
from monitor.jit.progress import track
from monitor.report.status import Status
from monitor.tapes import Tapes
from monitor.ticks import TICK, Ticks
from monitor.ticks.pacing import paced

_REPORT_POINTS = 60_000  # over all symbols
_LONG_BATCH = 350_000  # ticks. The engine keeps two cores busy within a batch, but not between one and the next


def _lengthened(batches: Iterator[Ticks]) -> Iterator[Ticks]:
    """Joins batches, which all have the same symbols, into long ones."""
    for symbols, rows in batches:
        parts, count = [rows], len(rows)
        while count < _LONG_BATCH and (following := next(batches, None)):
            parts.append(following.rows)
            count += len(following.rows)
        yield Ticks(symbols, rows if len(parts) == 1 else joined(parts, TICK))


class Playback:
    """Runs an engine over tapes, with a `status` that can be `shown` in words, or `drawn` with charts and evidence."""

    def __init__(self, tapes: Tapes, config: Config, *, shown: bool = False, drawn: bool = False) -> None:
        self._tapes, self.status = tapes, (status := Status())
        charts = ChartSettings(min(max(_REPORT_POINTS // len(tapes.symbols), 100), 8000) if drawn else 2, True)
        self.engine = Engine(make_plan(config), status.losses, charts=charts if shown or drawn else None)
        if drawn:
            status.recorder.keep_ticks(config)
        status.losses.dropped.update(tapes.dropped)
        status.settings, status.health.calibrated, status.health.connected = config.metrics, True, True
        status.watch([self.engine])

    def steps(self, speed: float | None = None) -> Iterator[tuple[Ticks | None, Outcome]]:
        """Yields each batch of ticks with what it caused, and last None with what the end of the tapes caused."""
        tapes, status = self._tapes, self.status
        batches = read_ahead(_lengthened(tapes.batches(by_time=bool(speed))))
        with track("replaying", tapes.count) as advance, closing(batches):
            for ticks in paced(batches, speed):
                if isinstance(ticks, float):
                    time.sleep(ticks)
                    continue
                status.recorder.add(status.ticks, ticks, outcome := self.engine.run(ticks, time.time_ns()))
                yield ticks, outcome
                status.ticks += len(ticks.rows)
                advance(len(ticks.rows))
        status.recorder.add(status.ticks, None, outcome := self.engine.end())
        yield None, outcome
        status.losses.dropped += Counter(duplicate=tapes.overlapping)

    def warnings(self) -> Iterator[str]:
        """Yields what is wrong with the symbols, once they have been played."""
        for group in self.engine.groups:
            slots, size = group.slots, min(window.size for window in group.plan.windows)
            counts = group.series.numbering.rows["count"]
            if len(short := slots[counts[slots] < size]):
                name, count, others = group.names[short[0]], counts[short[0]], len(short) - 1
                more = " (and so has 1 more symbol)" if others == 1 else f" (and so have {others:,} more symbols)"
                returns = "1 return" if count == 1 else f"{count:,} returns"
                yield f"too short: {name} has {returns}, fewer than the window of {size}{more * bool(others)}"
            rising = slots[(group.history.values.rows[slots, :20] > 0).all(axis=1)]
            batch = group.history.at_rest(rising, group.series.block_offsets.rows)
            suspects = (slot for row, slot in enumerate(rising.tolist()) if looks_like_prices(batch.past(row).values))
            if (suspect := next(suspects, None)) is not None:
                yield f"{group.names[suspect]}: {PRICES_CAUTION}"
