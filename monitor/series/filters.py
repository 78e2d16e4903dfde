"""Online residuals. Each return is filtered by a model that has seen only the returns before it."""

import math
from typing import Any

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table

_FADING = 0.06  # RiskMetrics' decay of 0.94
_WARM_UP = 20
_LEARNING_RATE = 0.001
_CLIP = 4.0  # standard deviations: one wild return must not throw the coefficients
_JUMP = 25.0  # standard deviations, past which it is clipped for the volatility too
_LARGEST = 1e30
_MOSTLY_ZEROS = 10  # more of them than of other returns

_STATE = np.dtype(
    [("seen", "i8"), ("excess_zeros", "i8")]  # how many more returns have been zero than not
    + [(name, "f8") for name in ("variance", "previous", "error", "ar", "ma", "intercept")]
)


@step
def _predict_then_learn(s: Any, z: float) -> float:
    """Forecast a standardised return by ARMA(1,1), and take one step of gradient descent on the squared error."""
    forecast = s.ar * s.previous + s.ma * s.error + s.intercept
    if not abs(forecast) < 10 * _CLIP:  # the MA term has run away
        s.previous = s.error = s.ar = s.ma = s.intercept = forecast = 0.0
    pull = 2 * _LEARNING_RATE * (z - forecast)
    s.ar, s.ma, s.intercept = s.ar + pull * s.previous, s.ma + pull * s.error, s.intercept + pull / 10
    s.previous, s.error = z, z - forecast
    return float(forecast)


@step(nogil=True)
def _filter(states: Records, returns: Records, has_arma: bool, rescales: bool) -> int:
    """Replace the returns with their residuals, in place, and give how many there are."""
    made = 0
    for row in range(len(returns)):
        s, value = states[returns[row].symbol], returns[row].value
        scale = math.sqrt(s.variance) if s.seen >= _WARM_UP else 0.0
        # One bad print would shrink the next hundred residuals. Among mostly zeros, though, any move looks as large.
        size = _CLIP * scale if 0 < _JUMP * scale < abs(value) and s.excess_zeros < 0 else value
        s.variance = _FADING * (size * size) + (1 - _FADING) * s.variance if s.seen else value * value
        s.seen, s.excess_zeros = s.seen + 1, s.excess_zeros + (-1 if value else 1)
        if scale > 0:
            # The model sees standardised returns, so that one learning rate suits every market.
            mean = scale * _predict_then_learn(s, min(max(value / scale, -_CLIP), _CLIP)) if has_arma else 0.0
            # Where most returns are zero they stay so. Less a forecast, they would be ranked by the past.
            mean = mean if value or s.excess_zeros <= _MOSTLY_ZEROS else 0.0
            scale = max(scale, abs(value) / _LARGEST) if rescales else 1.0
            returns[made] = returns[row]
            returns[made].value, returns[made].key = (value - mean) / scale, returns[made].key / scale
            made += 1
    return made


class _States(Table):
    def load(self, slots: Ints, saved: Any) -> None:
        """Load rows, or the mapping or None that formats 1 to 3 hold for each symbol."""
        super().load(slots, np.array(list(map(_from_mapping, saved)), _STATE) if isinstance(saved, list) else saved)


def _from_mapping(saved: dict[str, Any] | None) -> tuple[float, ...]:
    own: dict[str, Any] = {"seen": 0, "zeros": 0, "variance": 0.0} | (saved or {})
    arma = own.get("arma") or {"returns": [], "errors": [], "weights": {}, "intercept": 0.0}
    latest = (next(iter(arma[name]), 0.0) for name in ("returns", "errors"))
    weights = (arma["weights"].get(name, 0.0) for name in ("y-1", "e-1"))
    return own["seen"], own["zeros"], own["variance"], *latest, *weights, arma["intercept"]


class Filters:
    """EWMA volatility, an ARMA(1,1) mean, or both."""

    def __init__(self, stores: Stores, kind: str) -> None:
        self._has_arma, self._rescales = "arma" in kind, "ewma" in kind
        self._states = stores.add("filters", _States(_STATE))

    def push(self, returns: Records) -> Records:
        """Turn returns into residuals, in place. Each `key` is the tick width, here and in what comes back."""
        return returns[: _filter(self._states.rows, returns, self._has_arma, self._rescales)]
