import numpy as np

from tests.detectors.twins import quotes_of, walk
from tests.detectors.twins.streaks import Streaks


def ticks(rng):
    rows = quotes_of(walk(rng, 2500))
    rows["bid"][1500:1800] = rows["bid"][1500]
    return rows


def twin(ticks, setup):
    streaks, spreads = Streaks(setup, floor=40, times_record=2.2, breaks=4), []
    for tick in ticks:
        streaks.moves += bool(tick.change)
        if abs(tick.lone_moves) <= 1 and (tick.change or abs(tick.lone_moves) != len(spreads)):
            streaks.end()
            spreads = [tick.spread] * abs(tick.lone_moves)
        elif abs(tick.lone_moves) > len(spreads):
            spreads.append(tick.spread)
            least = max(
                tick.usual_spread * tick.price / 2, max(5, 0.8 * len(spreads) ** 0.5) * np.abs(np.diff(spreads)).mean()
            )
            streaks.grow_to(len(spreads) if np.ptp(spreads) >= least else 1)
        yield streaks.level, streaks.length
