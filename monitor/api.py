"""The Python interface."""

import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from monitor.arrays import Floats
from monitor.config import ConfigLike, load_config
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.errors import ConfigError, InputError
from monitor.events import Alert, Evaluation, Result
from monitor.series.gate import LARGEST
from monitor.stats.keys import seed_for, sort_keys
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec
from monitor.ticks import LONGEST_SYMBOL, NO_SEQ, TICK, Ticks
from monitor.times import NO_TIME, parse_duration, to_nanoseconds
from monitor.whole_sample import PRICES_CAUTION, evaluate_sample, looks_like_prices


def evaluate(returns: ArrayLike, spec: str, null: Literal["exact", "asymptotic"] = "exact") -> Evaluation:
    """Test a whole sample of returns for IID.

    A sample that is too short or constant gets a `status` that says so, and no numbers.

    >>> result = evaluate([0.01, -0.01] * 50, "runs")
    >>> round(result.statistic, 2), result.pvalue < 1e-6, result.status
    (9.85, True, 'ok')
    """
    if null not in ("exact", "asymptotic"):
        raise ConfigError(f'null must be "exact" or "asymptotic", not {null!r}')
    parsed, values = parse_spec(spec), _as_returns(returns)
    if looks_like_prices(values):
        warnings.warn(PRICES_CAUTION, stacklevel=2)
    return evaluate_sample(Samples.one(values, sort_keys(values, np.zeros(len(values)), seed_for(""), 0)), parsed, null)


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


class Monitor:
    """The streaming engine, as the daemon and `effmon replay` run it.

    `config` is the path of a TOML file, a mapping of the same shape, or None for the defaults.

    >>> monitor = Monitor({"windows": [{"size": 50, "hop": 10, "tests": ["runs"]}], "alerts": {"enabled": False}})
    >>> events = [event for t in range(61) for event in monitor.update("X", t, 100 + t % 2)]
    >>> [(event.index, event.test) for event in events]
    [(50, 'runs'), (60, 'runs')]
    """

    def __init__(self, config: ConfigLike = None) -> None:
        loaded = load_config(config)
        series = loaded.series
        self._needs_time = bool(parse_duration(series.bar) or series.complete_weeks)
        self._engine = Engine(make_plan(loaded))

    def update(self, symbol: str, time: object, price: float, *, seq: int | None = None) -> list[Result | Alert]:
        """Take one tick, and give the events that it causes.

        `time` is a datetime, ISO 8601 text, an epoch number or None. A tick that is late or repeated,
        or whose price is unusable, causes nothing and is counted in `dropped`.
        """
        if not isinstance(symbol, str) or not 0 < len(symbol) <= LONGEST_SYMBOL:
            raise InputError(f"a symbol is text of 1 to {LONGEST_SYMBOL} characters")
        if isinstance(time, np.generic):
            time = str(time) if isinstance(time, np.datetime64) else time.item()
        try:
            moment = NO_TIME if time is None and not self._needs_time else to_nanoseconds(time)
            row = np.array([(moment, price, NO_SEQ if seq is None else seq, 0, 0, 0)], TICK)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"cannot use this tick of {symbol}: {error}") from None
        return self._engine.process(Ticks([symbol], row))

    def finish(self) -> list[Result | Alert]:
        """End the stream: close open bars, and release ticks that were held back for reordering."""
        return self._engine.finish()

    @property
    def dropped(self) -> dict[str, int]:
        """How many ticks made no return, by reason."""
        return dict(self._engine.losses.dropped)
