import math

import numpy as np

from tests.detectors.twins import walk
from tests.detectors.twins.streaks import Streaks


def prices(rng):
    values = walk(rng, 2800)
    values[1500:2000] = np.resize(values[1300:1500], 500)
    return values


def twin(ticks, setup):
    streaks, table, lag = Streaks(setup, floor=12, times_record=2.2, breaks=60), {}, None
    codes, moved_at, lag_ticks = [], [0], 0
    for number, tick in enumerate(ticks, 1):
        if tick.change:
            streaks.moves += 1
            size = math.floor(8 * math.log2(abs(tick.change)) + 0.37)
            codes.append((2 * size + (tick.change > 0) + 74 * (number - moved_at[-1])) % 256)
            moved_at.append(number)
            if not lag or codes[-1] != codes[-1 - lag]:
                lag = None
                streaks.end()
            elif codes[-1] not in codes[-3:-1]:
                streaks.grow_to(streaks.length + min(lag_ticks / 50, 1))
            entry = int.from_bytes(bytes(codes[-8:])) * 0x9E3779B97F4A7C15 % 2**64 >> 55
            then = table.get(entry, 0)
            if not lag and then >= 8 and codes[then - 8 : then] == codes[-8:]:
                lag, lag_ticks = len(codes) - then, number - moved_at[then]
            table[entry] = len(codes)
        yield streaks.level, streaks.length
