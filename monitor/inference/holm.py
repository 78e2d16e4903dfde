"""Adjusting p-values for there being many of them."""

import numpy as np

from monitor.core.arrays import Floats


def holm(pvalues: Floats) -> Floats:
    """Adjust p-values so that they bound the chance of any false rejection, however the tests are related."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1.0)
