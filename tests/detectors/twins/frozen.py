from tests.detectors.twins import walk
from tests.detectors.twins.streaks import Streaks


def prices(rng):
    values = walk(rng, 2500)
    values[1500:1800] = values[1499]
    return values


def twin(ticks, setup):
    streaks = Streaks(setup, floor=60, times_record=3, breaks=4)
    for tick in ticks:
        if tick.change:
            streaks.moves += 1
            streaks.end()
        else:
            streaks.grow_to(streaks.length + 1)
        yield streaks.level, streaks.length
