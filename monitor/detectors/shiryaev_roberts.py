"""What the detectors that keep Shiryaev-Roberts sums have in common."""

from typing import NamedTuple

import numpy as np

MOST_AT_RISK = np.float32(0.8)  # of a sum, on one return, so that no sum is ever lost for good


class Limits(NamedTuple):
    """The thresholds on a symbol's total Shiryaev-Roberts evidence."""

    fire: float
    calm: float  # an episode ends under this, which is far enough down for it not to flap
    ceiling: float  # so that an episode ends soon after its cause does, however long that lasted


def limits_for(budget: float) -> Limits:
    """While the bets are fair, the total takes on average at least `budget` returns to reach that much."""
    return Limits(fire=float(budget), calm=min(budget / 4, 1000.0), ceiling=20.0 * max(budget, 1e5))
