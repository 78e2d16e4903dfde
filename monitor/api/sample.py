"""`evaluate`: one test on a whole sample."""

import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats
from monitor.core.errors import ConfigError, InputError
from monitor.core.events import Evaluation
from monitor.inference.nulls import IN_FULL
from monitor.inference.outliers import describe_aside, find_outliers
from monitor.inference.whole_sample import PRICES_CAUTION, evaluate_samples, looks_like_prices, wild_caution
from monitor.series.gate import LARGEST
from monitor.stats.keys import seed_for, sort_keys
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec


def evaluate(
    returns: ArrayLike,
    spec: str,
    null: Literal["exact", "asymptotic", "wild"] = "exact",
    *,
    keep_outliers: bool = False,
) -> Evaluation:
    """Run one test on a whole sample of returns.

    Args:
        returns: One series in time order, as a list, an array or a pandas or polars Series. They are returns and
            not prices, and none may be missing.
        spec: The test and its arguments, such as "runs" or "qs(m=3,d=3)". docs/methods.md lists them all.
        null: Where the p-value comes from. "exact" is the test's own finite-sample null: a table for ranks, and a
            permutation or the wild bootstrap for raw values. "asymptotic" is the large-sample limit, which is quick.
            "wild" is the wild bootstrap, for tests that ignore changing volatility. A test that lacks the null
            that you ask for uses its own.
        keep_outliers: Test every return. Otherwise the few that would decide the result, such as those into and out
            of a bad print, are left out with a warning, and counted in `set_aside`.

    Returns:
        An `Evaluation` with the `statistic`, the `pvalue` and the `null` that was used. A sample that is too short,
        too long or constant gets a `status` that says so, and no numbers. Tests of autocorrelations and variance
        ratios give an `effect` with a 95% interval, and QS its `inefficiency` index with that of pure noise. A break
        test gives `break_index`: `returns[break_index:]` are those after the likeliest break.

    Raises:
        ConfigError: `spec` or `null` cannot be understood.
        InputError: `returns` is not one series of finite numbers.

    >>> result = evaluate([0.01, -0.01] * 50, "runs")
    >>> round(result.statistic, 2), result.pvalue < 1e-6, result.status
    (9.85, True, 'ok')
    """
    if null not in ("exact", "asymptotic", "wild"):
        raise ConfigError(f'null must be "exact", "asymptotic" or "wild", not {null!r}')
    parsed, values = parse_spec(spec), _as_returns(returns)
    if looks_like_prices(values):
        warnings.warn(PRICES_CAUTION, stacklevel=2)
    keys = sort_keys(values, np.zeros(len(values)), seed_for(""), 0)
    is_aside = np.zeros(len(values), bool) if keep_outliers else find_outliers(values[None])[0]
    if is_aside.any():
        warnings.warn(f"{describe_aside(is_aside, 'position {}'.format)}; keep_outliers=True tests all", stacklevel=2)
    (result,) = evaluate_samples(Samples.one(values[~is_aside], keys[~is_aside]), parsed, null, IN_FULL)
    if null == "wild" and (caution := wild_caution([result])):
        warnings.warn(caution, stacklevel=2)
    return result.in_full(is_aside)


def _as_returns(returns: Any) -> Floats:
    try:
        given = np.ma.asarray(returns if hasattr(returns, "__len__") else list(returns))
        if given.dtype.kind in "cmM":
            raise TypeError(f"got {given.dtype}")
        values: Floats = np.array(np.ma.filled(given.astype(np.float64), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"returns must be a sequence of numbers: {error}") from None
    if values.ndim != 1 and not (values.ndim == 2 and 1 in values.shape):
        raise InputError(f"returns must be one series, not an array of shape {values.shape}")
    values = values.ravel()
    if len(bad := np.flatnonzero(~(np.abs(values) <= LARGEST))):
        raise InputError(f"returns must be finite and within ±{LARGEST:g}, but position {bad[0]} is {values[bad[0]]}")
    return values
