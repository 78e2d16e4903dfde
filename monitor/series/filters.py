"""Online residuals. Each return is filtered by a model that has seen only the returns before it."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Records
from monitor.jit.tables import Objects, Stores

_FADING = 0.06  # RiskMetrics' decay of 0.94
_WARM_UP = 20
_LEARNING_RATE = 0.001
_CLIP = 4.0  # standard deviations: one wild return must not throw the coefficients
_LARGEST = 1e30
_MOSTLY_ZEROS = 10  # more of them than of other returns


class Filter:
    """EWMA volatility, an ARMA(1,1) mean, or both."""

    def __init__(self, kind: str) -> None:
        from river.stats import EWMean

        self._rescale = "ewma" in kind
        self._variance = EWMean(_FADING)
        self._seen = 0
        self._excess_zeros = 0  # how many more returns have been zero than not
        self._arma = _new_arma() if "arma" in kind else None

    def push(self, values: Floats, widths: Floats) -> tuple[NDArray[np.bool_], Floats, Floats]:
        """Which returns have a residual, then those residuals and their tick widths."""
        means, scales = np.zeros(len(values)), np.zeros(len(values))
        for i, value in enumerate(values.tolist()):
            scale = math.sqrt(self._variance.get()) if self._seen >= _WARM_UP else 0.0
            self._excess_zeros += -1 if value else 1
            if scale > 0:
                # The model sees standardised returns, so that one learning rate suits every market.
                mean = scale * self._predict_then_learn(min(max(value / scale, -_CLIP), _CLIP))
                # Where most returns are zero they stay so. Less a forecast, they would be ranked by the past.
                means[i] = mean if value or self._excess_zeros <= _MOSTLY_ZEROS else 0.0
                scales[i] = max(scale, abs(value) / _LARGEST) if self._rescale else 1.0
            self._variance.update(value * value)
            self._seen += 1
        ready = scales > 0
        return ready, (values - means)[ready] / scales[ready], widths[ready] / scales[ready]

    def _predict_then_learn(self, z: float) -> float:
        if self._arma is None:
            return 0.0
        forecast = float(self._arma.forecast(1)[0])
        if not abs(forecast) < 10 * _CLIP:  # the MA term has run away
            self._arma, forecast = _new_arma(), 0.0
        self._arma.learn_one(z)
        return forecast

    def save(self) -> dict[str, Any]:
        saved: dict[str, Any] = {"seen": self._seen, "variance": self._variance.get(), "zeros": self._excess_zeros}
        if arma := self._arma:
            saved["arma"] = {
                "returns": list(arma.y_diff),
                "errors": list(arma.errors),
                "weights": dict(arma.regressor.weights),
                "intercept": arma.regressor.intercept,
            }
        return saved

    @classmethod
    def restored(cls, kind: str, saved: dict[str, Any]) -> "Filter":
        self = cls(kind)
        self._seen, self._excess_zeros = saved["seen"], saved.get("zeros", 0)  # which formats 1 and 2 lack
        if self._seen:
            self._variance.update(saved["variance"])  # an average's first value is taken as it is
        if arma := self._arma:
            arma.y_diff.extend(saved["arma"]["returns"])
            arma.errors.extend(saved["arma"]["errors"])
            _set_coefficients(arma.regressor, saved["arma"]["weights"], saved["arma"]["intercept"])
        return self


class Filters:
    def __init__(self, stores: Stores, kind: str) -> None:
        self._kind = kind
        self._filters = stores.add("filters", Objects(Filter.save, partial(Filter.restored, kind)))

    def push(self, returns: Records) -> Records:
        """Each `key` is the return's tick width, here and in what comes back."""
        filters, kept = self._filters.by_slot, [returns[:0]]
        for own in np.split(returns, np.flatnonzero(np.diff(returns["symbol"])) + 1) if len(returns) else ():
            if (slot := int(own["symbol"][0])) not in filters:
                filters[slot] = Filter(self._kind)
            ready, values, widths = filters[slot].push(own["value"], own["key"])
            kept.append(own[ready])
            kept[-1]["value"], kept[-1]["key"] = values, widths
        return np.concatenate(kept)


def _set_coefficients(untrained: Any, weights: dict[str, float], intercept: float) -> None:
    """river has no setter, but from zero one step at rate ½ towards a target of 1 copies the input to the weights."""
    from river import optim

    own, untrained.optimizer = untrained.optimizer, optim.SGD(0.5)
    untrained.learn_one(weights, 1.0)
    untrained.optimizer, untrained.intercept = own, intercept


def _new_arma() -> Any:
    from river import linear_model, optim, time_series

    regressor = linear_model.LinearRegression(optimizer=optim.SGD(_LEARNING_RATE), intercept_lr=_LEARNING_RATE / 10)
    return time_series.SNARIMAX(p=1, d=0, q=1, regressor=regressor)
