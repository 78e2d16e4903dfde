from tests.detectors.twins import quotes_of, walk
from tests.detectors.twins.streaks import Streaks


def ticks(rng):
    rows = quotes_of(walk(rng, 2500))
    for spell in (slice(700, 730), slice(1500, 1900)):
        rows["ask"][spell] = rows["bid"][spell]
    return rows


def twin(ticks, setup):
    streaks = Streaks(setup, floor=100, times_record=2.2, breaks=20)
    for tick in ticks:
        streaks.moves += bool(tick.change)
        if tick.spread > 0:
            streaks.end()
        else:
            streaks.grow_to(streaks.length + 1)
        yield streaks.level, streaks.length
