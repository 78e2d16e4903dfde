"""For prices whose usual move is small, and scales that do not last."""

import math

from monitor.detectors.detector import FIRING, QUIET
from tests.detectors.twins import walk


def prices(rng):
    values = walk(rng, 2500)
    values[500] *= 10  # a bad print
    values[1000:] *= 0.58  # a crash
    values[1500:2000] *= 100
    return values


def is_a_scale(ratio):
    rounds = [1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20]
    return not 1 / 20 < ratio < 5 or any(math.isclose(max(ratio, 1 / ratio), each, rel_tol=0.006) for each in rounds)


def twin(ticks, setup):
    scale, jumps = 1, {}
    for number, tick in enumerate(ticks):
        level = QUIET if scale == 1 else FIRING
        if not 0.8 <= (ratio := tick.price / (tick.price - tick.change)) <= 1.25:
            jumps[number] = ratio
        is_units = jumps and math.isclose(abs(math.log10(math.prod(jumps.values()))), 2, abs_tol=0.002)
        if jumps and number - max(jumps) + 1 == (3 if is_units else 25):
            ratio, jumps = math.prod(jumps.values()), {}
            if scale != 1 and 0.8 < scale * ratio < 1.25:
                level, scale = QUIET, 1
            elif is_a_scale(ratio):
                level, scale = QUIET, scale * ratio
        yield level, math.log(scale)
