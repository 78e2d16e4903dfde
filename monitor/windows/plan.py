"""A configured window with its tests parsed and checked."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from monitor.config.windows import WindowSettings
from monitor.core.arrays import Floats
from monitor.core.errors import ConfigError
from monitor.inference.nulls import CalibratedTest
from monitor.jit.tables import Stores
from monitor.stats.base import TestedFamily
from monitor.stats.qs import QuantileSymbols
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec
from monitor.ticks.returns import RETURN
from monitor.windows.history import Batch, History
from monitor.windows.rolling import RollingWindows


class WindowPlan(NamedTuple):
    size: int
    hop: int
    tests: dict[str, CalibratedTest]  # by label, in the order named

    @property
    def reads_values(self) -> bool:
        """Whether any test needs the returns themselves. A plan with no tests is for someone else's statistics."""
        return not self.tests or any(each.test.basis != "ranks" or each.null == "wild" for each in self.tests.values())

    def slide_over(self, values: Floats, keys: Floats) -> Iterator[Samples]:
        """Give the windows of one series that is all at hand."""
        stores, returns = Stores(), np.zeros(len(values), RETURN)
        returns["index"], returns["value"], returns["key"] = np.arange(1, len(values) + 1), values, keys
        batch = Batch(returns, History(stores, 1), np.zeros(1, np.int64))
        windows = RollingWindows(stores, self.size, self.hop)
        stores.reserve(1)
        return windows.visit(batch, windows.due(batch), with_values=self.reads_values)

    def inefficiency(self, statistics: Floats) -> Floats:
        """Give the index of the window's first QS test, or NaN, from rows with a statistic for each test."""
        for column, calibrated in enumerate(self.tests.values()):
            if isinstance(calibrated.test, QuantileSymbols) and not calibrated.test.power:
                return np.asarray(calibrated.test.inefficiency(statistics[:, column], self.size))
        return np.full(len(statistics), np.nan)

    def only(self, family: TestedFamily) -> "WindowPlan":
        """Keep only the tests that feed one family of alerts."""
        return self._replace(tests={label: j for label, j in self.tests.items() if j.family == family})


def plan_windows(windows: Sequence[WindowSettings]) -> list[WindowPlan]:
    plans: list[WindowPlan] = []
    for window in windows:
        if any(plan.size == window.size for plan in plans):
            raise ConfigError(f"two windows have size {window.size}; list their tests under one")
        tests: dict[str, CalibratedTest] = {}
        for text in window.tests:
            spec = parse_spec(text).for_size(window.size)
            if window.size < spec.test.minimum_window:
                raise ConfigError(
                    f"{spec.label} needs a window of at least {spec.test.minimum_window:,} returns, not {window.size:,}"
                )
            if refusal := spec.test.size_refusal(window.size):
                raise ConfigError(f"{spec.label} cannot use a window of {window.size:,} returns, which is {refusal}")
            tests[spec.label] = CalibratedTest.rolling(spec.test, window.size, window.null)
        plans.append(WindowPlan(window.size, window.hop, tests))
    return plans
