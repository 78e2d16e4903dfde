"""`thin`: ticks come, but under a tenth as many as is usual at that time of day.

The *shortfall* is a cumulative sum: a tenth of the ticks that were expected, less those that came. A spell lasts for as
long as that stays above zero. A loss of less than nine in ten cannot be told from a quiet day by the rate.
"""

from typing import Any

import numpy as np

from monitor.detectors.detector import FIRING, QUIET, Detector, DetectorInput, Setup, Signal
from monitor.detectors.feed.silent import spell_seconds
from monitor.detectors.feed.streaks import start_of, strictness
from monitor.detectors.findings import Ending, Finding
from monitor.jit.compiled import step
from monitor.ticks import LATE
from monitor.ticks.returns import MAY_BE_THE_BELL, SILENCE

_THIN, _STILL_THIN = 0.1, 0.25  # of the usual ticks, before an alert and during one
_SECONDS = 720
_FEWEST_EXPECTED = 100.0
_LONGEST_GAP = 180.0  # seconds that any one gap counts for, as a single long one is a silence
_TICKS_TO_END = 30.0

_STATE = np.dtype(
    [
        ("level", "i8"),
        ("shortfall", "f8"),
        ("seconds", "f8"),  # these are of the spell
        ("ticks", "i8"),
        ("expected", "f8"),
        ("began_index", "i8"),
        ("began_time", "i8"),
        ("began_at_bell", "i8"),
    ]
)


@step
def _update(s: Any, tick: Any, limit: float) -> float:
    seconds = min(tick.gap, _LONGEST_GAP)
    expected = seconds * tick.usual_rate
    s.shortfall += expected * (_THIN if s.level == QUIET else _STILL_THIN) - 1
    if s.shortfall <= 0 or (s.level == QUIET and not tick.usual_rate):
        s.level, s.shortfall, s.seconds, s.ticks, s.expected = QUIET, 0.0, 0.0, 0, 0.0
        s.began_index, s.began_time, s.began_at_bell = tick.index, tick.time, tick.flags & MAY_BE_THE_BELL
        return 0.0
    s.seconds, s.ticks, s.expected = s.seconds + seconds, s.ticks + 1, s.expected + expected
    if s.seconds >= limit and s.expected >= _FEWEST_EXPECTED and not s.began_at_bell and expected * _THIN > 1:
        s.level = FIRING
    if s.level == FIRING:
        s.shortfall = min(s.shortfall, _TICKS_TO_END)
    return float(s.shortfall)


class Thin(Detector):
    name = "thin"
    family = "feed"
    reads = "ticks"
    skips = LATE | SILENCE
    state = _STATE
    update = _update

    @classmethod
    def configure(cls, setup: Setup) -> float:
        return _SECONDS * strictness(setup)

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        return f"thin after {spell_seconds(cls.configure(setup))} at under {_THIN:.0%} of the usual rate"

    def explain(self, signal: Signal, scene: DetectorInput) -> Finding:
        s = signal.state
        seen, usual = float(s.ticks / s.seconds), float(s.expected / s.seconds)
        headline = (
            f"Only {s.ticks:,} ticks have come where {s.expected:,.0f} are usual at this time: "
            f"{seen:.2g} a second, against {usual:,.3g}"
        )
        return Finding("thin", headline, start_of(signal), resembles=("thin",), seen=seen, usual=usual)

    def conclude(self, signal: Signal) -> Ending:
        return Ending("faded", "Ticks are coming at their usual rate again")
