import numpy as np

from monitor.detectors.detector import FIRING, QUIET
from tests.detectors.twins import quotes_of, strictness, walk


def ticks(rng):
    spreads = np.full(2500, 0.02)
    spreads[700:800], spreads[1500:1800] = 0.5, 1.0
    return quotes_of(walk(rng, 2500), spread=spreads)


def twin(ticks, setup):
    level, evidence, limit = QUIET, 0, 70 * strictness(setup)
    usual = None
    for tick in ticks:
        if tick.usual_spread:
            usual = tick.usual_spread if level == QUIET else usual
            wide, most = (20, limit) if level == QUIET else (5, 30)
            evidence = np.clip(evidence + min(tick.spread / tick.price / usual / wide - 1, 1), 0, most)
            level = FIRING if evidence >= limit else level if evidence else QUIET
        yield level, evidence
