from monitor.detectors.detector import QUIET
from tests.detectors.twins import walk
from tests.detectors.twins.streaks import Streaks


def prices(rng):
    values = walk(rng, 3500)
    values[[300, 400]] += 0.4  # ordinary bad prints
    values[1500:2000][rng.random(500) < 0.1] *= 1.5
    return values


def apart(a, b):
    return abs(a - b) / max(abs(a), abs(b))


def twin(ticks, setup):
    streaks, strays, spike = Streaks(setup, floor=4.5, times_record=2.2, breaks=0), {}, []
    anchor, usual, ordinary = ticks[0].price, 0, 0
    for number, tick in enumerate(ticks):
        streaks.moves += tick.change != 0
        ordinary *= 1 - 1e-5
        lowest = max(25 * usual, 3 * ordinary)
        most_learnt = lowest if number < 1500 else ordinary  # these prices end before the next step is due
        if strays:
            pause = 1000 if streaks.level == QUIET else 10 * (max(strays) - min(strays)) / len(strays)
            if number - max(strays) > min(max(pause, 200), 1000):
                if streaks.level == QUIET:
                    ordinary = max(ordinary, min(max(strays.values()), lowest))
                streaks.end()
                strays = {}

        step, distance = apart(tick.price, tick.price - tick.change), apart(tick.price, anchor)
        if not spike and distance > 8 * usual and streaks.moves > 20:
            spike = [distance]
        else:
            is_back = spike and distance < 0.15 * spike[0]
            if is_back and step > spike[0] / 2:
                if spike[0] > lowest and number >= 1500:
                    strays[number] = spike[0]
                    streaks.grow_to(len(strays))
                elif streaks.level == QUIET:
                    ordinary = max(ordinary, min(spike[0], most_learnt))
            elif step:
                usual += (min(step, 8 * usual or step) - usual) / min(streaks.moves, 200)
            spike = [*spike, distance] if spike and not is_back and len(spike) < 20 else []
            anchor = anchor if spike else tick.price
        yield streaks.level, streaks.length
