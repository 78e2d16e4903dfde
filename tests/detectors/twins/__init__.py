"""A slow, obvious version of each detector, in a file named like the detector's own.

Each has two functions. `prices(rng)` gives a few thousand prices on which the detector fires. `twin(items, setup)`
takes one symbol's ticks, returns or windows, and yields the level and the reading after each.
"""

import numpy as np


def walk(rng, n, sd=0.03):
    """Prices in cents, of which about one in seven is unchanged."""
    return np.round(100 + sd * rng.standard_normal(n).cumsum(), 2)
