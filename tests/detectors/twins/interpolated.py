import math

import numpy as np

from monitor.detectors.detector import QUIET
from tests.detectors.twins import walk
from tests.detectors.twins.streaks import Streaks

SPACINGS = (2, 3, 4, 6, 8, 14)


def prices(rng):
    """Once rounded to cents, and once not."""
    values, ticks = walk(rng, 3200), np.arange(400)
    values[1500:1900] = np.interp(ticks, ticks[::10], values[1500:1900:10]).round(2)
    values[2400:2800] = np.interp(ticks, ticks[::10], values[2400:2800:10])
    return values


def twin(ticks, setup):
    streaks, ratios, usual_spacings = Streaks(setup, floor=36, times_record=2.2, breaks=8), [0] * len(SPACINGS), []
    last_change = direction = small_move = last_bend = 0
    equal = []
    for number, tick in enumerate(ticks, 1):
        change, size = tick.change, abs(tick.change)
        streaks.moves += size > 0
        equal.append(abs(change - last_change) < size / 1000)
        if equal[-2:] == [True, True] and size / tick.price < 0.6 * small_move:
            ratios = [ratio + math.log(50) for ratio in ratios]
            streaks.grow_to(max(streaks.length, ratios[0]))

        bends = change * direction < 0 or abs(change - last_change) > 1.5 * small_move * tick.price
        direction, last_change = np.sign(change) if change or bends else direction, change
        if bends:
            spacing, last_bend = number - last_bend, number
            usual_spacings += [spacing] * (streaks.level == QUIET)
            shares = np.mean(np.array(usual_spacings)[:, None] >= SPACINGS, axis=0).clip(0.02)
            ratios = np.where(spacing >= np.array(SPACINGS), ratios - np.log(shares), 0)
            if spacing == 1:
                streaks.end()
            elif max(ratios) > streaks.length:
                streaks.grow_to(max(ratios))

        if size and streaks.level == QUIET:
            size, stride = size / tick.price, max(0.02, 20 / (20 + streaks.moves))
            small_move = np.clip(size, small_move / (1 + 0.9 * stride), small_move * (1 + 0.1 * stride)) or size
        yield streaks.level, streaks.length
