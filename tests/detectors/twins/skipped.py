"""For a feed whose seq counts its ticks."""

import numpy as np

from monitor.detectors.detector import FIRING, QUIET
from monitor.ticks.times import SECOND
from tests.detectors.twins import rows_of, strictness, walk


def ticks(rng):
    rows, number = rows_of(walk(rng, 3000)), np.arange(3000)
    rows["seq"] = number
    is_lost = (abs(number - 700) < 20) | ((abs(number - 1700) < 200) & (rng.random(3000) < 0.5))
    return rows[~is_lost]


def twin(ticks, setup):
    level, shortfall, spell = QUIET, 0, []
    for tick in ticks:
        if not shortfall:
            level, spell = QUIET, []
        if shortfall or tick.skipped:
            spell.append(tick)
            allowed, most = (1 / 3, 100) if level == QUIET else (1 / 10, 20)
            shortfall = np.clip(shortfall + tick.skipped - allowed, 0, most)
            has_many = sum(each.skipped > 0 for each in spell) >= 15 * strictness(setup)
            if has_many and tick.skipped and tick.time - spell[0].time >= 30 * SECOND:
                level = FIRING
        yield level, shortfall
