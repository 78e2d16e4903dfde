import numpy as np

from monitor.detectors.dependence.calibration import calibrate
from monitor.detectors.dependence.window_tests import family_windows
from monitor.detectors.detector import FIRING, HOLDING, QUIET
from monitor.stats.processes import autoregress


def prices(rng):
    return 100 * np.exp(autoregress(rng.standard_normal(2500), 0.6, 800, 1400).cumsum() / 1000)


def twin(looks, setup, family):
    rule, episode = calibrate(family_windows(setup.windows, family), setup.budget), []
    for look in looks:
        if look.smallest_pvalue <= rule.hold:
            episode.append(look)
        elif episode and look.index - episode[-1].index >= rule.quiet:
            episode = []
        fired = any(each.smallest_pvalue <= rule.fire for each in episode)
        yield FIRING if fired else HOLDING if episode else QUIET, look.smallest_pvalue
