"""The Gaussian limit of the generalized runs process: Cho and White, equations (10) and (12)."""

import math
from collections.abc import Iterator

import numpy as np

from monitor.core.arrays import Floats

_NEGLIGIBLE_VARIANCE = 1e-5


def limit_surfaces(ps: Floats, s: Floats, known: bool, rng: np.random.Generator, count: int) -> Iterator[Floats]:
    """Draw the process at (p, s) `count` times, jointly, for each p in rising order.

    Term j of the series, (1−p)^(1+j)·B_j(p² / (1−p)^(1+j)), is Markov in p. So it is stepped exactly,
    which spares the paper's approximation of each Brownian motion by sines.
    """
    terms = np.zeros((count, _terms_needed(ps[0], s)))
    powers = s ** np.arange(1, terms.shape[1] + 1)[:, None]
    bridge = np.zeros((count, 1))
    previous = 0.0
    for p in ps:
        needed = _terms_needed(p, s)
        j = np.arange(1, needed + 1)
        shrink = (1 - p) / (1 - previous)
        fresh = (1 - p) ** (1 + j) * (p**2 - previous**2 * shrink ** (1 + j))
        terms = terms[:, :needed] * shrink ** (1 + j) + np.sqrt(fresh) * rng.standard_normal((count, needed))
        surface = (1 - s) ** 2 * (terms @ powers[:needed])
        if known:
            bridge = bridge * shrink + math.sqrt((p - previous) * shrink) * rng.standard_normal((count, 1))
            surface += s * p * (1 - s) * bridge
        yield surface / (1 - s * (1 - p)) ** 2
        previous = p


def _terms_needed(p: float, s: Floats) -> int:
    return math.ceil(math.log(_NEGLIGIBLE_VARIANCE) / math.log(np.max(s**2) * (1 - p)))
