"""The engine behind river's drift detector interface."""

from river.base import DriftAndWarningDetector, Estimator

from monitor.api.stream import Monitor
from monitor.config.windows import DEFAULT_TESTS
from monitor.core.errors import ConfigError
from monitor.core.events import Alert
from monitor.core.families import ALL_FAMILIES

_WARNINGS_FOR_AN_ALARM = 50  # on noise. An effect then draws a warning about a third sooner than its alarm
_SMALLEST_BUDGET = 1000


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
        self._early: _Stream | None = None

    @property
    def warning_detected(self) -> bool:
        """Whether the same detector, with a budget a fiftieth as large, is in an episode while this one is not.

        That second detector doubles the cost of an update, so it starts only when this is first read.
        """
        if self._early is None:
            self._early = self._new_stream(max(self.false_alarm_every / _WARNINGS_FOR_AN_ALARM, _SMALLEST_BUDGET))
        return bool(self._early.episodes) and not (self._stream and self._stream.episodes)

    def update(self, x: float) -> None:
        if self._stream is None:
            self._stream = self._new_stream(self.false_alarm_every)
        opened = self._stream.update(x)
        self._drift_detected, self.alert = opened is not None, opened or self.alert
        if self._early:
            self._early.update(x)

    def _new_stream(self, false_alarm_every: float) -> "_Stream":
        families = ["direction", "dependence"] if self.family == "any" else [self.family]
        config = {
            "series": {"input": "returns"},
            "windows": [{"size": self.window, "hop": self.hop, "tests": self.tests}],
            "alerts": {"false_alarm_every": false_alarm_every, "families": families, "fee": self.fee},
        }
        return _Stream(Monitor(config))


class _Stream:
    """One symbol in a `Monitor`, and the ids of its open episodes."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.episodes: set[str] = set()

    def update(self, x: float) -> Alert | None:
        """Gives the alert that opens an episode, if there is one."""
        opened = None
        for event in self._monitor.update("stream", None, x):
            if isinstance(event, Alert) and event.state == "firing":
                self.episodes.add(event.episode)
                opened = event
            elif isinstance(event, Alert):
                self.episodes.discard(event.episode)
        return opened
