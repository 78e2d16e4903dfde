import math

import numpy as np

from tests.detectors.twins import walk
from tests.detectors.twins.streaks import Streaks


def prices(rng):
    values = walk(rng, 2500)
    return np.r_[values[:1500], values[1500:1700].repeat(3), values[1700:]]


def twin(ticks, setup):
    streaks, moved_at, distances = Streaks(setup, floor=26, times_record=2.2, breaks=8), 0, []
    for number, tick in enumerate(ticks, 1):
        if tick.change:
            streaks.moves += 1
            distance, moved_at = number - moved_at, number
            if not distances or math.gcd(*distances, distance) == 1:
                streaks.end()
                distances = []
            if distance > 1:
                distances.append(distance)
                streaks.grow_to(len(distances))
        yield streaks.level, streaks.length
