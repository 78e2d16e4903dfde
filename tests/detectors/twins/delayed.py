"""For a feed whose usual delay is steady."""

from itertools import groupby

from monitor.detectors.detector import FIRING, QUIET
from monitor.ticks.times import SECOND
from tests.detectors.twins import rows_of, strictness, walk


def ticks(rng):
    rows = rows_of(walk(rng, 2500))
    rows["received"] = rows["time"] + 2 * SECOND
    rows["received"][700:708] += 30 * SECOND
    rows["received"][1500:1800] += 30 * SECOND
    return rows


def twin(ticks, setup):
    level, usual = QUIET, ticks[0].received - ticks[0].time
    for is_late, run in groupby(ticks, lambda tick: tick.received - tick.time > usual + 7 * SECOND):
        run = list(run)
        for count, tick in enumerate(run, 1):
            if count >= 4 and (not is_late or tick.received - run[0].received >= 20 * strictness(setup) * SECOND):
                level = FIRING if is_late else QUIET
            yield level, (tick.received - tick.time) / SECOND
