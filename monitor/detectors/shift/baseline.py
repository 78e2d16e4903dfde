"""Compares the features of the latest window with the symbol's own normal, which normal.py learns as it goes.

A window is the last SIZE (500) returns. Every HOP returns it takes the larger of two distances from the normal: the
latest window's, which sees a sudden change, and that of an average of recent windows, which sees a smaller but lasting
one. Past the threshold the symbol is *away*. That fires an alert, unless the symbol has only become IID.

An alert is picked for being extreme, so the honest test is what comes after it. The episode is *confirmed* by a window
that is well beyond the threshold, and lies wholly after the alert and after any window that `relevance` sets aside,
once half a minute has passed and while ticks come at about their usual rate. It ends at the first of these:

- *faded*: `_CALM_FOR` windows in a row have each been near the normal;
- *new normal*: it has been away for `_NEW_NORMAL_AFTER` windows, and their mean becomes the normal;
- *turned*: it has moved in a new direction, which is then judged by itself;
- *superseded*: a fault was found before it was confirmed. A confirmed one waits until the fault has left the window;
- *constant*: the price has stopped moving.

Windows are learnt only after a delay, and none in or near a time away, or a fault, is learnt at all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.detectors.detector import CONFIRMED, FIRING, QUIET, Chart, Detector, DetectorInput, Gauge, Setup, Signal
from monitor.detectors.direction.patterns import Lag
from monitor.detectors.findings import CONSTANT_PRICE, FEED_AT_FAULT, Ending, Finding
from monitor.detectors.shift.features import COUNT, FEATURES, IID_MEAN, IID_SD, LAG_1, SIZE, ZEROS, features
from monitor.detectors.shift.normal import FLOOR, WARM_UP, Metric, distance, factorise, learn, new_metric
from monitor.detectors.shift.relevance import FIELDS, learn_range, matters, measure_against_spread
from monitor.jit.compiled import step
from monitor.jit.tables import Stores
from monitor.ticks.returns import CONSTANT, FAULTY, JUDGED
from monitor.ticks.times import NO_TIME, SECOND
from monitor.windows.rolling import RollingWindows

HOP = 50

# These are counted in windows.
_TURNOVER = SIZE // HOP  # after this many, a window shares no return with the first
_DELAY = 2 * _TURNOVER  # before one is learnt, by when a change that began in it has been noticed
_CALM_FOR = 5  # so that one quiet window does not cut an episode in two
_NEW_NORMAL_AFTER = 120  # three times as long as the faults that it was tried on
_OLD_NORMAL_FOR = 400  # so that a return to it within about a day of ticks is no news

_SMOOTHING = 0.08  # the average is of about one turnover of windows
# The average's spread against one window's. Less would find lasting changes sooner, and fire more on real feeds, whose
# features wander. It was chosen on the real tapes of docs/evidence.md, as were the constants from here down.
_SMOOTHED_SPREAD = 0.55
_NEAR = 0.68  # of the threshold: a window within this counts as back at the normal
_LOWEST_FOR_NEAR = 7.0  # a small budget lowers the threshold, but must not make it harder to come back
_YOUTH = 20  # a normal of n windows is unsure of itself, so its threshold is 1 + this / n times as high
_BORNE_OUT = 1.2  # of the threshold. Lower pages for more faults, and for more quirks of healthy feeds
# Ticks in a burst of news, or in the lull after a close, are another thing than those that the normal was learnt from.
# So a window confirms nothing while the tick rate is more than this many times above or below the usual one.
_SAME_PACE = 3.0
_SOONEST = 30 * SECOND  # after the alert. A sweep of the book makes hundreds of returns, and is over in seconds
_ENOUGH_MOVES = 50  # in a window. With fewer, one or two pairs of moves would make a correlation or a rhythm
_CLEARLY_CLOSER = 2.0  # than to the new normal, for the old one to be taken back
_MOMENTUM_WEIGHT = 1.8  # real feeds often flicker between two prices, and hardly ever gain momentum by themselves
_CLEARLY_NOT_IID = 4.0
_COARSE_GRID = math.asin(math.sqrt(0.2)) / IID_SD[ZEROS]  # a fifth of the returns are zero
# An episode that only just fired raises the symbol's threshold by a step, which wears off over one budget of returns.
_ONLY_JUST = 1.25
_STEP = 0.04
_MOST_RAISED = 0.5
# For naming the cause: zeros and the papers' statistics move with almost any change, so they count for only this much.
_VAGUE = 0.4
_CLEAR_ONSET = 0.4  # of the change must lie within the windows that are kept, for a start to be named

_STATE = np.dtype(
    [
        ("level", "i8"),
        ("windows", "i8"),
        ("learnt", "i8"),
        ("clean", "i8"),  # windows since the last that was in doubt
        ("away", "i8"),  # windows since the distance passed the threshold, or 0
        ("calm", "i8"),  # the latest of those, in a row, that were near the normal
        ("since_alert", "i8"),  # or since the last window that did not matter
        ("alert_time", "i8"),
        ("ending", "i8"),  # of the latest time away
        ("old_normal_for", "i8"),
        ("distance", "f8"),  # as a share of the threshold
        ("peak", "f8"),  # of the distance while away
        ("raised", "f8"),
        ("normal", "f8", (COUNT,)),
        ("latest", "f8", (COUNT,)),  # as it was measured, however few its moves
        ("old_normal", "f8", (COUNT,)),
        ("smoothed", "f8", (COUNT,)),  # the average of recent departures from the normal
        ("away_sum", "f8", (COUNT,)),
        ("covariance", "f8", (COUNT, COUNT)),
        ("recent", "f4", (_DELAY + 1, COUNT)),  # a ring of the latest windows
        *FIELDS,
    ]
)
_WINDOW = np.dtype(
    [
        ("row", "i8"),
        ("symbol", "i4"),
        ("flags", "i4"),
        ("time", "i8"),
        ("is_at_usual_pace", "i8"),
        ("range", "f8"),  # of the price, in spreads
        ("move", "f8"),  # the root mean square of the returns, in spreads
        ("features", "f8", (COUNT,)),  # standardised
        ("usual_lag_1", "f8"),  # these two are filled in for the chart
        ("lag_1_sd", "f8"),
    ]
)

_NEAR_NORMAL, _BETWEEN, _FAR_OUT = range(3)  # where one window lies
_GOES_ON, _FADED, _NEW_NORMAL, _TURNED, _FEED_AT_FAULT, _CONSTANT = range(6)
_ENDINGS = {
    _FADED: Ending("faded", "It is back to its normal"),
    _NEW_NORMAL: Ending("new_normal", "The change has lasted and is the new normal"),
    _TURNED: Ending("turned", "It has moved another way, which is judged by itself"),
    _FEED_AT_FAULT: FEED_AT_FAULT,
    _CONSTANT: CONSTANT_PRICE,
}


class _Comparison(NamedTuple):
    threshold: float
    wear: float  # of a raised threshold, at each window
    metric: Metric
    point: Floats  # room for one more set of features
    origin: Floats  # zeros


def threshold_for(budget: float) -> float:
    """Gives the distance at which to fire. It was measured, as no theory covers a learnt baseline on real feeds."""
    return float(7.6 * (budget / 1e5) ** 0.1)


@step
def _record_window(s: Any, x: Floats) -> None:
    """Keeps a window's features. If it has few moves, its correlations say little, and are drawn towards the normal."""
    moves = SIZE * math.cos(x[ZEROS] * IID_SD[ZEROS]) ** 2
    weight = min(1.0, moves / _ENOUGH_MOVES) if s.learnt >= WARM_UP else 1.0
    for i in range(COUNT):
        s.latest[i] = x[i]
        if i < ZEROS and weight < 1:
            x[i] = s.normal[i] + weight * (x[i] - s.normal[i])
        s.recent[s.windows % (_DELAY + 1), i] = x[i]
    s.windows, s.clean = s.windows + 1, s.clean + 1


@step
def _recent_mean(s: Any, skip: int, count: int, out: Floats) -> Floats:
    """Averages the features of `count` recent windows, leaving out the newest `skip`."""
    for i in range(COUNT):
        out[i] = 0.0
        for back in range(skip, skip + count):
            out[i] += s.recent[(s.windows - 1 - back) % (_DELAY + 1), i] / count
    return out


@step
def _away_mean(s: Any, out: Floats) -> Floats:
    for i in range(COUNT):
        out[i] = s.away_sum[i] / s.away
    return out


@step
def _replace_normal(s: Any, new: Floats) -> None:
    """Adopts a new normal. The old one is remembered for a while, so that going back to it raises no alert."""
    for i in range(COUNT):
        s.old_normal[i], s.normal[i] = s.normal[i], new[i]
    s.old_normal_for, s.clean, s.away, s.smoothed[:] = _OLD_NORMAL_FOR, 0, 0, 0.0


@step
def _take_back_old_normal(s: Any, x: Floats, metric: Metric) -> None:
    if s.old_normal_for and s.level == QUIET:
        s.old_normal_for -= 1
        if distance(metric, x, s.old_normal) < distance(metric, x, s.normal) - _CLEARLY_CLOSER:
            _replace_normal(s, s.old_normal)
            s.old_normal_for = 0


@step
def _departure(metric: Metric, x: Floats, origin: Floats) -> float:
    """Gives the distance from `origin`, with a rise in the autocorrelation at lag 1 counting for more."""
    rise = max((x[LAG_1] - origin[LAG_1]) / metric.lower[LAG_1, LAG_1], 0.0)
    return math.sqrt(distance(metric, x, origin) ** 2 + _MOMENTUM_WEIGHT * rise**2)


@step
def _measure(s: Any, x: Floats, settings: _Comparison) -> int:
    """Updates the symbol's distance, and tells whether this window alone is near the normal, far out, or between."""
    threshold = settings.threshold * ((1 + s.raised) * (1 + _YOUTH / s.learnt))
    s.raised = max(s.raised - settings.wear, 0.0)
    own = _departure(settings.metric, x, s.normal)
    share = min(1.0, threshold / (own + 1e-9))  # or one wild window would keep the average out for long
    for i in range(COUNT):
        s.smoothed[i] += _SMOOTHING * ((x[i] - s.normal[i]) * share - s.smoothed[i])
    average = _departure(settings.metric, s.smoothed, settings.origin) / _SMOOTHED_SPREAD
    s.distance = max(own, average) / threshold
    if own < _NEAR * max(threshold, _LOWEST_FOR_NEAR):
        return _NEAR_NORMAL
    return _FAR_OUT if own > _BORNE_OUT * threshold else _BETWEEN


@step
def _count_away(s: Any, x: Floats, is_near: bool) -> None:
    if not s.away:
        s.away_sum[:], s.calm, s.peak, s.since_alert = 0.0, 0, 0.0, 0
    s.away, s.clean = s.away + 1, 0
    s.calm = s.calm + 1 if is_near else 0
    s.peak = max(s.peak, s.distance)
    for i in range(COUNT):
        s.away_sum[i] += x[i]


@step
def _from_iid(x: Floats) -> float:
    total = 0.0
    for i in range(COUNT):
        total += x[i] ** 2 * (i != ZEROS)
    return math.sqrt(total)


@step
def _fire_if_news(s: Any, x: Floats, settings: _Comparison) -> None:
    """Fires, unless the symbol has moved towards IID. If a second look finds it IID, that becomes its normal."""
    had_bounce = s.normal[ZEROS] > _COARSE_GRID and s.normal[LAG_1] < 0  # which trades lose only by being smoothed
    if had_bounce or _from_iid(x) > _from_iid(s.normal):
        s.level = FIRING
    elif s.away > _TURNOVER:
        lately = _recent_mean(s, 0, _CALM_FOR, settings.point)
        if _from_iid(lately) > _CLEARLY_NOT_IID:
            s.level = FIRING
        else:
            _replace_normal(s, lately)


@step
def _has_turned(s: Any, x: Floats, settings: _Comparison) -> bool:
    """Tells whether the window lies off the line from the episode back to the normal, and so is another change."""
    metric, episode = settings.metric, _away_mean(s, settings.point)
    to_normal = distance(metric, x, s.normal)
    to_episode = distance(metric, x, episode)
    between = distance(metric, episode, s.normal)
    along = max(to_normal**2 + between**2 - to_episode**2, 0.0) / (2 * between + 1e-9)  # by the law of cosines
    return bool(to_episode > to_normal and to_normal**2 - along**2 > settings.threshold**2)


@step
def _ending(s: Any, x: Floats, settings: _Comparison) -> int:
    if s.calm >= _CALM_FOR:
        return _FADED
    if s.away >= _NEW_NORMAL_AFTER:
        return _NEW_NORMAL
    is_still_out = s.level != QUIET and s.away > _TURNOVER and not s.calm and s.distance > 1
    return _TURNED if is_still_out and _has_turned(s, x, settings) else _GOES_ON


@step
def _advance_episode(s: Any, window: Any, is_far_out: bool, settings: _Comparison) -> None:
    """Fires, confirms or ends the episode of a symbol that is away."""
    x = window.features
    if s.level == QUIET and s.calm < _CALM_FOR:
        s.alert_time = window.time
        _fire_if_news(s, x, settings)
        if s.level != QUIET or not s.away:
            return
    s.ending = _ending(s, x, settings)
    if s.ending == _GOES_ON:
        if s.level != QUIET:
            s.since_alert = s.since_alert + 1 if matters(s, window) else 0
            has_lasted = window.time == NO_TIME or abs(float(window.time) - float(s.alert_time)) >= _SOONEST
            if s.since_alert >= _TURNOVER and is_far_out and has_lasted and window.is_at_usual_pace:
                s.level = CONFIRMED
        return
    if s.level != QUIET and s.peak < _ONLY_JUST:
        s.raised = min(s.raised + _STEP, _MOST_RAISED)
    if s.ending == _NEW_NORMAL:
        _replace_normal(s, _away_mean(s, settings.point))
    s.level, s.away, s.smoothed[:] = QUIET, 0, 0.0


@step
def _learn_if_clean(s: Any, x: Floats, settings: _Comparison) -> None:
    if s.learnt < WARM_UP:
        learn(s, x, settings.metric)
        s.clean = 0  # so that it is not learnt again when its delay is up
    elif s.clean > _DELAY:
        learn(s, _recent_mean(s, _DELAY, 1, settings.point), settings.metric)


@step
def _update(s: Any, window: Any, settings: _Comparison) -> float:
    if window.flags & (CONSTANT | FAULTY):
        s.clean = 0
        if window.flags & CONSTANT or s.level != CONFIRMED:
            s.ending = _CONSTANT if window.flags & CONSTANT else _FEED_AT_FAULT
            s.level, s.distance, s.away, s.smoothed[:] = QUIET, 0.0, 0, 0.0
        return math.nan
    x, reading = window.features, math.nan
    _record_window(s, x)
    factorise(s, settings.metric)
    if s.learnt >= WARM_UP and window.flags & JUDGED:
        _take_back_old_normal(s, x, settings.metric)
        place = _measure(s, x, settings)
        reading = s.distance
        window.usual_lag_1, window.lag_1_sd = s.normal[LAG_1], settings.metric.lower[LAG_1, LAG_1]
        if s.away or s.distance > 1:
            _count_away(s, x, place == _NEAR_NORMAL)
            _advance_episode(s, window, place == _FAR_OUT, settings)
    if not s.away:
        learn_range(s, window)
    _learn_if_clean(s, x, settings)
    return reading


@step(nogil=True)
def _describe(windows: Records, first: int, returns: Records, rows: Ints, values: Floats, found: Floats) -> None:
    """Fills in the windows from `first` on, from their returns' values and the features that were found in them."""
    for i in range(len(values)):
        window, last = windows[first + i], returns[rows[first + i]]
        window.row, window.symbol, window.time = rows[first + i], last.symbol, last.time
        window.flags = last.flags | FAULTY * (last.last_fault > max(last.index - SIZE, 0))
        gap, usual = last.tick_gap, last.usual_tick_gap
        window.is_at_usual_pace = gap <= _SAME_PACE * usual and usual <= _SAME_PACE * gap
        window.usual_lag_1 = window.lag_1_sd = math.nan
        measure_against_spread(values[i], last.half_spread, window)
        for j in range(COUNT):
            window.features[j] = (found[i, j] - IID_MEAN[j]) / IID_SD[j]


def _latest_first(s: Any) -> Floats:
    return np.asarray(s.recent[(s.windows - 1 - np.arange(_DELAY + 1)) % (_DELAY + 1)], float)


def _onset(s: Any, feature: int) -> int:
    """Estimates how many windows ago the change began, or gives 0 if most of it is older than those kept.

    Neighbouring windows share most of their noise, so this goes by how much the feature moved while the change entered.
    """
    values, ago = _latest_first(s)[:, feature], np.arange(1, _DELAY + 1)
    entering = np.minimum(ago, _TURNOVER)
    moved = (values[ago - entering] - values[ago]) / (values[0] - s.normal[feature])
    best = int((moved / np.sqrt(entering)).argmax())
    return int(ago[best]) if moved[best] > _CLEAR_ONSET else 0


class Baseline(Detector):
    name = "baseline"
    family = "shift"
    reads = "windows"
    schedule = SIZE, HOP
    state = _STATE
    update = _update
    learnt = ("learnt", "normal", "covariance", "raised", "ranges", "usual_range")
    gauges = (
        Gauge("effmon_shift_distance", "How far the symbol is from its own normal. A shift alert needs 1."),
        Gauge("effmon_shift_warming_up", "1 while the symbol's normal is still being learnt, so that shift is silent."),
    )
    charts = (
        Chart("Distance from its own normal", "Leaving the band raises a shift alert.", ("distance", "low", "high")),
        Chart(
            "Autocorrelation at lag 1, against its normal",
            f"In the latest {SIZE} returns. The band is where this symbol usually is.",
            ("autocorrelation", "low", "high"),
        ),
    )

    @classmethod
    def configure(cls, setup: Setup) -> _Comparison:
        wear = _STEP * HOP / setup.budget
        return _Comparison(threshold_for(setup.budget), wear, new_metric(), np.zeros(COUNT), np.zeros(COUNT))

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        return f"the baseline fires at a distance of {threshold_for(setup.budget):.1f}"

    def __init__(self, stores: Stores, setup: Setup) -> None:
        super().__init__(stores, setup)
        self._windows = RollingWindows(stores, SIZE, HOP)

    def due(self, inputs: DetectorInput) -> Ints:
        return self._windows.due(inputs.batch)

    def summarise(self, inputs: DetectorInput, rows: Ints) -> Records:
        windows, done = np.empty(len(rows), _WINDOW), 0
        for samples in self._windows.visit(inputs.batch, rows):
            _describe(windows, done, inputs.batch.returns, rows, samples.values, features(samples))
            done += len(samples)
        return windows

    def explain(self, signal: Signal, inputs: DetectorInput) -> Finding:
        s = signal.state
        changes = np.abs(_latest_first(s)[0] - s.normal) / np.sqrt(s.covariance.diagonal() + FLOOR)
        changes[ZEROS:] *= _VAGUE
        which = int(changes.argmax())
        feature, onset = FEATURES[which], _onset(s, which)
        before, after = (float(x[which] * IID_SD[which] + IID_MEAN[which]) for x in (s.normal, s.latest))
        kind, words, guess = feature.change(before, after)
        headline = f"{words}: {feature.name} went from {feature.shown(before)} to {feature.shown(after)}"
        finding = Finding(kind, headline, onset * HOP or _DELAY * HOP + SIZE, onset > 0, guess=guess)
        if not feature.lag:
            return finding
        probe = Lag(feature.lag)
        if onset:  # the returns themselves place it more closely than the windows do
            sample = inputs.batch.past(signal.row).sample()
            finding = finding._replace(start=probe.since_change(sample, before, after - before))
        return finding._replace(lag=feature.lag, effect=after, probe=probe)

    def conclude(self, signal: Signal) -> Ending:
        return _ENDINGS[signal.state.ending]

    def is_near(self, slot: int) -> bool:
        return bool(self.states.rows["distance"][slot] > 0.6)

    def read_gauges(self, slots: Ints) -> list[Floats]:
        warming = self.states.rows["learnt"][slots] < WARM_UP
        return [np.where(warming, np.nan, self.states.rows["distance"][slots]), warming.astype(float)]

    def read_charts(self, inputs: DetectorInput, items: Records, readings: Floats) -> tuple[Ints, Floats]:
        band, usual, reach = readings * 0, items["usual_lag_1"], 2 * items["lag_1_sd"]  # NaN while warming up
        lag_1 = np.where(items["flags"] & CONSTANT, np.nan, items["features"][:, LAG_1])
        lines = readings, band, band + 1, *(IID_SD[LAG_1] * each for each in (lag_1, usual - reach, usual + reach))
        return items["row"].copy(), np.column_stack(lines)
