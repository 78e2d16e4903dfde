"""Trials of the engine on made-up ticks, which compile its kernels.

python -m monitor.engine.rehearsal FAMILY...   compiles those of the charts and of these families' detectors
"""

import re
import sys
from contextlib import AbstractContextManager

import numpy as np

from monitor.config import Config, group_settings, load_config
from monitor.config.series import Series
from monitor.core.arrays import Records
from monitor.core.errors import EffmonError
from monitor.engine import Engine
from monitor.engine.charts import ChartSettings
from monitor.engine.plan import GroupPlan, Plan, make_plan
from monitor.jit.ahead import compiling_ahead
from monitor.ticks import Ticks, tick_rows
from monitor.ticks.returns import RETURN, SEEN_TICK
from monitor.ticks.times import SECOND

_ENOUGH = 600  # ticks, for every detector to have its turn


def _ticks(count: int) -> Records:
    """Returns that rise and fall in long runs, so that alerts are explained too."""
    ticks, returns = tick_rows(count), np.sin(np.arange(count) / 3) + np.random.default_rng(0).random(count) - 0.5
    ticks["time"], ticks["value"] = np.arange(count) * SECOND, np.exp(np.cumsum(returns) / 100)
    return ticks


def precompile(group: GroupPlan) -> None:
    """Compile every kernel now, so that no tick waits for it, and no stored symbol is the first to meet a failure."""
    # The group's own series may make no returns of these ticks, so a plain one follows it.
    count = max(_ENOUGH, *(window.size + 1 for window in group.windows))
    for series, length in ((group.settings.series, 3), (Series(), count)):
        settings = group.settings._replace(series=series, matcher=re.compile(""))
        engine = Engine(Plan([group._replace(settings=settings)], 1), charts=ChartSettings())
        engine.process(Ticks(["rehearsal"], _ticks(length)))
        if engine.losses.resets:
            raise EffmonError(f"a trial of the engine failed: {'; '.join(engine.losses.take_notices().values())}")
    past = engine.groups[0].at_rest(np.array([0])).past(0)
    for window in group.windows:
        for judge in window.judges.values():
            if judge.family:
                judge.test.finding(past.sample(window.size))


def helped_to_compile(config: Config) -> AbstractContextManager[None]:
    """For a block in which an engine is planned and first used."""
    families = {family for group in group_settings(config) for family in group.alerts.watched}
    return compiling_ahead(__name__, *sorted(families))


def _compile_ahead(families: list[str]) -> None:
    """A run begins with its nulls, series and windows, which leaves time for the detectors and the charts.

    It then takes the detectors from the first on and the charts after them, so here the order is the reverse.
    """
    alerts = {"families": families} if families else {"enabled": False}
    config = load_config({"windows": [{"tests": ["durbin_watson"]}], "alerts": alerts})  # which has no null to simulate
    group = Engine(make_plan(config), charts=ChartSettings()).groups[0]
    group.add(["rehearsal"])
    returns = np.zeros(_ENOUGH, RETURN)
    returns["index"] = np.arange(1, _ENOUGH + 1)
    assert group.charts
    group.charts.record(returns, [], {})
    scene = group.detector_input(np.zeros(1, SEEN_TICK), returns)
    for reads in ("ticks", "windows", "returns"):
        for detector in reversed(group.detectors):
            if detector.reads == reads:
                detector.sweep(scene)


if __name__ == "__main__":
    _compile_ahead(sys.argv[1:])
