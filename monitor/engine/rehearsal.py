"""Compile the engine's kernels ahead of need, by running it on made-up ticks.

python -m monitor.engine.rehearsal FAMILY...   is the second process that helps a first run to compile
"""

import gc
import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from subprocess import DEVNULL, Popen

import numpy as np

from monitor.config import Config, group_settings, load_config
from monitor.config.series import Series
from monitor.core.arrays import Records
from monitor.core.errors import EffmonError
from monitor.core.threads import usable_cores
from monitor.engine import Engine
from monitor.engine.charts import ChartSettings
from monitor.engine.outcome import Outcome
from monitor.engine.plan import GroupPlan, Plan, make_plan
from monitor.engine.stages import ON_RETURNS, Measure, WatchTicks, Work
from monitor.jit.chain import Chain
from monitor.jit.compiled import WATCHERS
from monitor.ticks import Ticks, tick_rows
from monitor.ticks.returns import RETURN, SEEN_TICK
from monitor.ticks.times import NO_TIME, SECOND

log = logging.getLogger(__name__)

_ENOUGH = 600  # ticks, for every detector to have its turn


def _ticks(count: int) -> Records:
    """Make ticks whose returns rise and fall in long runs, so that alerts are explained too."""
    ticks, returns = tick_rows(count), np.sin(np.arange(count) / 3) + np.random.default_rng(0).random(count) - 0.5
    ticks["time"], ticks["value"] = np.arange(count) * SECOND, np.exp(np.cumsum(returns) / 100)
    return ticks


def precompile(group: GroupPlan) -> None:
    """Compile every kernel now, so that no tick waits for it, and no stored symbol is the first to meet a failure."""
    # The group's own series may make no returns of these ticks, so a plain one follows it.
    count = max(_ENOUGH, *(window.size + 1 for window in group.windows))
    for series, length in ((group.settings.series, 3), (Series(), count)):
        settings = group.settings._replace(series=series, matcher=re.compile(""))
        engine = Engine(Plan([group._replace(settings=settings)], 2), charts=ChartSettings())
        for name in ("a:rehearsal", "b:rehearsal"):  # which are peers
            engine.process(Ticks([name], _ticks(length)))
        if engine.losses.resets:
            raise EffmonError(f"a trial of the engine failed: {'; '.join(engine.losses.take_notices().values())}")
    past = engine.groups[0].at_rest(np.array([0])).past(0)
    for window in group.windows:
        for judge in window.tests.values():
            if judge.family:
                judge.test.finding(past.sample(window.size))


@contextmanager
def helped_to_compile(config: Config) -> Iterator[None]:
    """Start a second process once anything in the block must be compiled. That is for commands, not for the library."""
    families = sorted({family for group in group_settings(config) for family in group.alerts.watched})
    # It imports from where this process does, and not from the working folder.
    command, helpers = [sys.executable, "-P", "-m", __name__, *families], list[Popen[bytes]]()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}

    @cache
    def start() -> AbstractContextManager[None]:
        try:
            if usable_cores() > 1:
                helpers.append(Popen(command, env=environment, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL))
        except OSError as error:
            log.warning("compiling on one core, since a second process cannot be started: %s", error.strerror)
        return nullcontext()

    WATCHERS.append(start)
    try:
        yield
    finally:
        WATCHERS.remove(start)
        for helper in helpers:
            if helper.poll():
                log.warning("a second process could not help to compile; python %s shows why", " ".join(command[2:]))
            helper.kill()
            helper.wait()


def _compile_ahead(families: list[str]) -> None:
    """Take the slowest stages, and then the detectors of ticks from the last, to meet there the run that is helped."""
    gc.disable()
    alerts = {"families": families} if families else {"enabled": False}
    config = load_config({"windows": [{"tests": ["durbin_watson"]}], "alerts": alerts})  # which has no null to simulate
    group = Engine(make_plan(config), charts=ChartSettings()).groups[0]
    group.add(["rehearsal"])
    work = Work(group, _ticks(1), NO_TIME, Outcome())
    work.passed, work.seen, work.returns = work.ticks, np.zeros(1, SEEN_TICK), np.zeros(_ENOUGH * 2, RETURN)
    work.returns["index"] = np.arange(1, len(work.returns) + 1)
    Chain(Measure().bind(work, work.seen) or [])  # which compiles its calls, and runs none
    work.through(ON_RETURNS)
    Chain([calls[::-1] for calls in WatchTicks().bind(work, work.seen)])


if __name__ == "__main__":
    _compile_ahead(sys.argv[1:])
