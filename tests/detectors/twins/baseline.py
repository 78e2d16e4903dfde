"""It leaves out new normals, turns and relevance, which tests/detectors/test_shift.py has."""

import math

import numpy as np

from monitor.detectors.detector import CONFIRMED, FIRING, QUIET
from monitor.stats.processes import autoregress


def prices(rng):
    return 100 * np.exp(autoregress(rng.standard_normal(7500), 0.5, 4000, 5300).cumsum() / 1000)


def distance(x, covariance):
    return math.sqrt(x @ np.linalg.solve(covariance, x))


def departure(x, covariance):
    return math.sqrt(distance(x, covariance) ** 2 + 1.8 * max(x[0], 0) ** 2 / covariance[0, 0])


def twin(windows, setup):
    level, learnt, waiting, episode, average = QUIET, [], [], [], np.zeros(9)
    for window in windows:
        if len(learnt) < 40:
            learnt.append(window.features)
            yield QUIET, math.nan
            continue
        normal, covariance = np.mean(learnt, axis=0), np.cov(np.transpose(learnt), bias=True) + 0.5 * np.eye(9)
        threshold = 7.6 * (setup.budget / 1e5) ** 0.1 * (1 + 20 / len(learnt))
        own = departure(window.features - normal, covariance)
        average += 0.08 * ((window.features - normal) * min(1, threshold / own) - average)
        reading = max(own, departure(average, covariance) / 0.55) / threshold

        waiting.append(window.features)
        if episode or reading > 1:
            episode.append(own)
            level, waiting = max(level, FIRING), []
            if len(episode) >= 5 and max(episode[-5:]) < 0.68 * max(threshold, 7):
                level, episode, average = QUIET, [], np.zeros(9)
            elif len(episode) > 10 and own > 1.2 * threshold:
                level = CONFIRMED
        if len(waiting) > 20:
            change = waiting.pop(0) - normal
            learnt.append(normal + change * min(1, 9 / distance(change, covariance)))
        yield level, reading
