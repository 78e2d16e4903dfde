import numpy as np

from monitor.detectors.detector import FIRING, QUIET
from monitor.ticks.times import DAY, SECOND
from tests.detectors.twins import rows_of, strictness, walk


def ticks(rng):
    """An hour and a half on each of two days."""
    seconds = np.arange(36_000, 41_400, 2)
    second_day = seconds[(seconds < 38_200) | (seconds > 40_000) | (seconds % 80 == 0)]
    times = 20_004 * DAY + SECOND * np.r_[seconds, 86_400 + second_day]
    return rows_of(walk(rng, len(times)), times)


def twin(ticks, setup):
    """For a fault that is sudden."""
    level, shortfall, spell = QUIET, 0, []
    for tick in ticks:
        gap, rate = min(tick.gap, 270), tick.usual_rate
        if level == QUIET:
            spell.append((gap, gap * rate))
        seconds, expected = np.sum(spell, axis=0)
        shortfall += gap * (0.125 * rate if level == QUIET else 0.3 * max(rate, 0.3 * expected / seconds)) - 1
        if shortfall <= 0 or (level == QUIET and not tick.usual_rate):
            level, shortfall, spell = QUIET, 0, []
        elif level == FIRING or (seconds >= 600 * strictness(setup) and expected >= 80):
            level, shortfall = FIRING, min(shortfall, 30)
        yield level, shortfall
