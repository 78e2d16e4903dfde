"""Simulated returns, for the demo, the benchmarks and the tests."""

import numpy as np

from monitor.core.arrays import Floats
from monitor.jit.compiled import kernel


@kernel
def garch(shocks: Floats, alpha: float, beta: float, leverage: float) -> Floats:
    """Simulate GARCH(1,1) with unit long-run variance. `leverage` is added to alpha after a fall (GJR)."""
    returns, variance = np.empty(len(shocks)), 1.0
    for t in range(len(shocks)):
        x = returns[t] = shocks[t] * variance**0.5
        variance = (1 - alpha - beta - leverage / 2) + (alpha + leverage * (x < 0)) * x * x + beta * variance
    return returns


@kernel
def autoregress(shocks: Floats, phi: float, start: int, end: int) -> Floats:
    """Simulate AR(1) over [start, end), and leave the shocks as they are elsewhere."""
    returns = shocks.copy()
    for t in range(max(start, 1), min(end, len(shocks))):
        returns[t] += phi * returns[t - 1]
    return returns
