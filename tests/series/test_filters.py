"""The compiled filters against river's models."""

import numpy as np
import pytest
from river import linear_model, optim, stats, time_series

from monitor.jit.tables import Stores
from monitor.series.filters import Filters
from monitor.stats.processes import autoregress, garch
from monitor.ticks.returns import RETURN

X = np.r_[0, 0, 1e-4 * autoregress(garch(np.random.default_rng(0).standard_t(5, 600), 0.05, 0.9, 0.0), 0.3, 0, 600)]


def by_river(x):
    """The residuals, and the state as formats 1 to 3 store it."""
    regressor = linear_model.LinearRegression(optimizer=optim.SGD(0.001), intercept_lr=0.0001)
    variance, arma, residuals = stats.EWMean(0.06), time_series.SNARIMAX(1, 0, 1, regressor=regressor), []
    for seen, value in enumerate(x.tolist()):
        if seen >= 20:
            scale = variance.get() ** 0.5
            residuals.append(value / scale - arma.forecast(1)[0])
            arma.learn_one(min(max(value / scale, -4), 4))
        variance.update(value * value)
    model = {"returns": list(arma.y_diff), "errors": list(arma.errors), "weights": dict(regressor.weights)}
    return residuals, {"seen": len(x), "variance": variance.get(), "arma": model | {"intercept": regressor.intercept}}


@pytest.mark.parametrize("stored", [0, 10, 21, 300])
def test_residuals_equal_rivers_from_the_start_or_from_its_stored_state(stored):
    filters, returns = Filters(stores := Stores(), "arma-ewma"), np.zeros(len(X), RETURN)
    stores.reserve(1)
    stores.load(np.array([0]), {"filters": [by_river(X[:stored])[1] if stored else None]}, same_returns=True)
    returns["value"] = X
    assert filters.push(returns[stored:])["value"] == pytest.approx(by_river(X)[0][max(stored - 20, 0) :], rel=1e-10)


def test_one_bad_print_does_not_shrink_the_residuals_after_it():
    filters, returns = Filters(stores := Stores(), "ewma"), np.zeros(300, RETURN)
    stores.reserve(1)
    returns["value"] = np.random.default_rng(1).standard_normal(300)
    returns["value"][200:202] = 5000, -5000
    assert filters.push(returns)["value"][-98:].std() == pytest.approx(1, abs=0.25)
