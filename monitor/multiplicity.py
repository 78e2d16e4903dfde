"""Adjusting p-values for there being many of them."""

import numpy as np

from monitor.arrays import Floats


def holm(pvalues: Floats) -> Floats:
    """Controls the chance of any false rejection, however the tests are related."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(pvalues: Floats) -> Floats:
    """q-values: among the rejections at q or below, the expected share of false ones is at most q."""
    order = np.argsort(-pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.minimum.accumulate(pvalues[order] * len(pvalues) / np.arange(len(pvalues), 0, -1))
    return adjusted
