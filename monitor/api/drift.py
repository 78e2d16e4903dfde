"""The engine behind river's drift detector interface."""

from river.base import DriftAndWarningDetector, Estimator

from monitor.api.stream import Monitor
from monitor.config import load_config, override
from monitor.config.windows import DEFAULT_TESTS
from monitor.core.errors import ConfigError
from monitor.core.events import Alert, Event
from monitor.core.families import ALL_FAMILIES
from monitor.engine.outcome import Outcome
from monitor.windows.plan import plan_windows


class InefficiencyDetector(DriftAndWarningDetector, Estimator):  # type: ignore[misc]
    """Signals a drift when a stream of returns stops being unpredictable.

    `drift_detected` is true for the one update that opens an episode, and `alert` then explains it.
    `warning_detected` is true while weaker evidence builds up to that, as `DriftRetrainingClassifier` expects.

    Parameters
    ----------
    family
        "direction" (the direction of returns is predictable), "dependence" (they are not IID), "any" (either of
        those), "shift" (they have left their own normal) or "tradable" (a simple rule would have made money).
    false_alarm_every
        The mean number of IID returns between false alarms, for each family.
    window
        The number of returns in the rolling window. Nothing is detected until it is full.
    hop
        The number of returns between evaluations of the window.
    tests
        The specs of the window's tests.
    fee
        For "tradable", the cost of a trade each way, such as "1bp" or 0. Returns are taken to be fractions.

    Examples
    --------
    >>> import random
    >>> from monitor import InefficiencyDetector

    >>> noise, detector, x = random.Random(1), InefficiencyDetector(), 0.0
    >>> for t in range(4000):
    ...     x = (0.3 * x if t >= 2000 else 0) + noise.gauss(0, 1)
    ...     detector.update(x)
    ...     if detector.drift_detected:
    ...         print(2000 < t < 3000, detector.alert.family)
    True direction

    """

    def __init__(
        self,
        family: str = "direction",
        false_alarm_every: int = 100_000,
        window: int = 1000,
        hop: int = 50,
        tests: tuple[str, ...] = DEFAULT_TESTS,
        fee: str | float = "1bp",
    ) -> None:
        if family not in (*ALL_FAMILIES, "any"):
            raise ConfigError(f"family must be one of {', '.join(ALL_FAMILIES)} or any, not {family!r}")
        super().__init__()
        self.family = family
        self.false_alarm_every = false_alarm_every
        self.window = window
        self.hop = hop
        self.tests = tests
        self.fee = fee
        self.alert: Alert | None = None
        self._stream: _Stream | None = None  # made on first use, since river clones detectors freely

    @property
    def warning_detected(self) -> bool:
        """Say whether the evidence is part of the way to a drift. On noise it is, for a few updates in a hundred."""
        return bool(self._stream and self._stream.is_near_an_alert())

    def update(self, x: float) -> None:
        if self._stream is None:
            self._stream = self._new_stream()
        self._drift_detected = False
        for event in self._stream.update("stream", None, x):
            if isinstance(event, Alert) and event.state == "firing":
                self._drift_detected, self.alert = True, event

    def _new_stream(self) -> "_Stream":
        families = ["direction", "dependence"] if self.family == "any" else [self.family]
        alerts = {"false_alarm_every": self.false_alarm_every, "families": families, "fee": self.fee}
        window = {"size": self.window, "hop": self.hop, "tests": self.tests}
        config = load_config({"series": {"input": "returns"}, "windows": [window], "alerts": alerts})
        # Nobody sees the results, so only the tests that can raise an alert are run, or else the cheapest.
        tests = [label for label, judge in plan_windows(config.windows)[0].tests.items() if judge.family in families]
        return _Stream(override(config, windows={"tests": tests or ["durbin_watson"]}))


class _Stream(Monitor):
    """A `Monitor` of one symbol, which gives no results."""

    def _events(self, outcome: Outcome) -> list[Event]:
        return [each.event for each in outcome.episode_events]

    def is_near_an_alert(self) -> bool:
        (group,) = self._engine.groups
        return bool(group.names) and not group.episodes.open and any(each.is_near(0) for each in group.detectors)
