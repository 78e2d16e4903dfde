"""The p-value at which a family's windows fire, found by running their whole rule on IID noise.

An episode opens when any p-value is at most `fire`. It stays open until none has been at most `hold` for
`quiet` returns. Since `hold` does not depend on the budget, a stream falls into the same stretches for every
`fire`, and a stretch is an episode if its smallest p-value fires. So one simulation serves every budget.
"""

import math
from collections.abc import Sequence
from functools import cache as memoised
from importlib.resources import files
from typing import NamedTuple

import msgspec
import numpy as np

from monitor.core import cache
from monitor.core.arrays import Floats, Ints
from monitor.inference.simulate import uniforms
from monitor.jit.progress import run_jobs
from monitor.stats.keys import seed_for
from monitor.windows.plan import WindowPlan

_HOLD = 0.05  # shared among the family's tests
_ENOUGH_EPISODES = 200
_FEWEST_EPISODES = 25
_MOST_EFFORT = 8e6  # microseconds of Test.cost
_AIM = 0.85  # of the budget, which leaves room for streams that are only nearly IID, as on a price grid
_SAFETY = 1.0  # standard errors by which the simulated count must stay under the budget


class Curve(msgspec.Struct):
    """In `returns` of noise, firing at levels[i] made episodes[i] episodes."""

    returns: int
    levels: list[float]
    episodes: list[int]


class Rule(NamedTuple):
    fire: float
    hold: float
    quiet: int


def signature(windows: Sequence[WindowPlan]) -> str:
    parts = [(w.size, w.hop, sorted(repr(judge.test) for judge in w.tests.values())) for w in windows]
    return f"v{cache.VERSION} {sorted(parts)}"


def _hold_and_quiet(windows: Sequence[WindowPlan]) -> tuple[float, int]:
    return _HOLD / sum(len(w.tests) for w in windows), max(w.size for w in windows)


def calibrate(windows: Sequence[WindowPlan], budget: float) -> Rule:
    """Find the rule that opens an episode at most once in `budget` returns of IID noise."""
    hold, quiet = _hold_and_quiet(windows)
    # Every look at every test could be its own false alarm. No overlap can make it worse than that.
    fire = min(hold, 1 / budget / sum(len(w.tests) / w.hop for w in windows))
    if returns := _returns_to_simulate(windows, budget):
        key = signature(windows)
        curve = _shipped().get(key) or cache.cached(
            "alerts", f"{key} {returns}", Curve, lambda: simulate(windows, returns)
        )
        expected = _AIM * curve.returns / budget
        allowed = expected - _SAFETY * math.sqrt(expected)
        fire = max([fire, *(level for level, n in zip(curve.levels, curve.episodes, strict=True) if n <= allowed)])
    return Rule(fire, hold, quiet)


def method(windows: Sequence[WindowPlan], budget: float) -> str:
    if returns := _returns_to_simulate(windows, budget):
        return f"calibrated on {returns:,} simulated returns"
    return "a conservative union bound, since this budget is beyond simulation"


@memoised
def _shipped() -> dict[str, Curve]:
    return msgspec.json.decode((files("monitor") / "data/calibration.json").read_bytes(), type=dict[str, Curve])


def _cost_of_a_return(window: WindowPlan) -> float:
    """Estimate the microseconds that a return costs: sliding the window, and a share of testing it."""
    look = 0.005 * window.size + sum(judge.test.cost(window.size) for judge in window.tests.values())
    return 0.3 + 5e-5 * window.size + look / window.hop


def _returns_to_simulate(windows: Sequence[WindowPlan], budget: float) -> int:
    """Choose how much noise to simulate, or 0 where the effort allowed would show too few episodes to count on."""
    if curve := _shipped().get(signature(windows)):
        returns = curve.returns
    else:
        returns = int(min(_ENOUGH_EPISODES * budget, _MOST_EFFORT / sum(map(_cost_of_a_return, windows))))
    return returns if returns >= _FEWEST_EPISODES * budget else 0


def simulate(windows: Sequence[WindowPlan], returns: int) -> Curve:
    hold, quiet = _hold_and_quiet(windows)
    # Streams are long beside a window, so that cutting an episode in two hardly ever counts it twice.
    streams = max(1, min(returns // (100 * quiet), max(40, returns // 2_000_000)))
    length, seed = returns // streams, seed_for(signature(windows))

    def work(stream: int) -> Floats:
        return stretch_minima(
            *smallest_pvalues(windows, uniforms(length + quiet, seed, stream * (length + quiet))), hold, quiet
        )

    minima = np.sort(np.concatenate(run_jobs(work, range(streams), "calibrating alerts", threads=False)))
    places = np.geomspace(1, len(minima), 300).round().astype(int) - 1 if len(minima) else []
    levels = np.unique([*minima[places], hold])
    return Curve(length * streams, levels.tolist(), np.searchsorted(minima, levels, side="right").tolist())


def smallest_pvalues(windows: Sequence[WindowPlan], noise: Floats) -> tuple[Ints, Floats]:
    """List each index at which any window is tested, and the smallest p-value there."""
    smallest = np.full(len(noise) + 1, np.inf)
    for plan in windows:
        for samples in plan.slide_over(noise, noise):
            pvalues = np.nan_to_num([judge.columns(samples).pvalues for judge in plan.tests.values()], nan=1.0)
            ends = np.array(samples.starts) + plan.size
            smallest[ends] = np.minimum(smallest[ends], np.min(pvalues, axis=0))
    indexes = np.flatnonzero(np.isfinite(smallest))
    return indexes, smallest[indexes]


def stretch_minima(indexes: Ints, pvalues: Floats, hold: float, quiet: int) -> Floats:
    holding = np.flatnonzero(pvalues <= hold)
    if not len(holding):
        return np.empty(0)
    would_resolve = np.searchsorted(indexes, indexes[holding[:-1]] + quiet)
    starts = np.flatnonzero(np.r_[True, would_resolve < holding[1:]])
    return np.minimum.reduceat(pvalues[holding], starts)
