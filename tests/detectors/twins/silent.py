"""The deadline itself is tested in tests/engine/test_activity.py."""

from monitor.detectors.detector import FIRING, QUIET
from monitor.ticks.returns import SILENCE
from monitor.ticks.times import SECOND
from tests.detectors.twins import rows_of, walk


def ticks(rng):
    rows = rows_of(walk(rng, 2500))
    rows["time"][1500:] += 1200 * SECOND
    return rows


def twin(ticks, setup):
    for tick in ticks:
        yield (FIRING, tick.gap) if tick.flags & SILENCE else (QUIET, 0)
