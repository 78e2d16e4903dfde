"""General change detectors on the features that `shift` uses, tuned to its rate of alarms on the real tapes."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from changepoint_online import Focus, Gaussian
from river import drift

from benchmarks.desk import TAPES, symbols_of
from benchmarks.markdown import publish, table
from benchmarks.pages import episodes_of
from monitor.config.series import Series
from monitor.detectors.shift.features import FEATURES, SIZE, features
from monitor.series.samples import whole_series
from monitor.ticks import Ticks
from monitor.ticks.drops import DropStats
from monitor.tuning.faults import FAULTS, LENGTH, SPACING, plant
from monitor.windows.plan import WindowPlan

USED = [name for name, tape in TAPES.items() if tape.path.startswith("intraday/")]
PLANTED = [name for name, fault in FAULTS.items() if fault.family == "shift"]
# Both assume independent observations, so their windows overlap by only half.
HOP = 250
WARM_UP = 10
QUIET = 2000 // HOP  # alarms this close together count as one, as they would in an episode


def standardised(rows):
    """By each feature's spread over the first 20,000 returns, which have no fault."""
    series = whole_series(["X"], [Ticks(["X"], rows)], Series(), DropStats())["X"]
    seen = np.concatenate(list(map(features, WindowPlan(SIZE, HOP, {}).slide_over(series.values, series.keys))))
    start = seen[: (SPACING - SIZE) // HOP]
    return (seen - start.mean(axis=0)) / np.sqrt(
        start.var(axis=0) + 0.5 * np.square([each.iid_sd for each in FEATURES])
    )


def focus_alarms(column, strictness):
    detector = Focus(Gaussian())
    for step, x in enumerate(column):
        detector.update(x)
        if detector.statistic() > 3 * strictness**2:
            yield step
            detector = Focus(Gaussian())


def adwin_alarms(column, strictness):
    detector = drift.ADWIN(delta=10**-strictness, clock=1, min_window_length=1)
    for step, x in enumerate(column):
        detector.update(x)
        if detector.drift_detected:
            yield step


RIVALS = {"changepoint-online's FOCuS": focus_alarms, "river's ADWIN": adwin_alarms}


def alarms(detect, seen, strictness):
    steps = sorted(step for column in seen.T.tolist() for step in detect(column, strictness) if step >= WARM_UP)
    return [SIZE + HOP * step for step, before in zip(steps, [-np.inf, *steps], strict=False) if step - before > QUIET]


def found(alarms_of, fault):
    """The share of faults with an alarm in them, and the median delay."""
    delays, rng = [], np.random.default_rng(0)
    for tape in USED:
        rows = symbols_of(tape)[tape]
        for start in (starts := range(SPACING, len(rows) - LENGTH, SPACING)):
            rows = plant(rows, fault, start, LENGTH, rng)
        raised = alarms_of(tape, rows)
        delays += [next((at - start for at in raised if start < at <= start + LENGTH), np.inf) for start in starts]
    return f"{np.isfinite(delays).mean():.0%} found, in {np.median(delays):,.0f} returns".replace(
        ", in inf returns", ""
    )


def shift_alarms(tape, rows):
    return [episode.tick for episode in episodes_of(tape, rows, ("shift",))]


def rival_row(name, most_alarms):
    clean, (low, high) = [standardised(symbols_of(tape)[tape]) for tape in USED], (0.5, 16.0)

    def count(strictness):
        return sum(len(alarms(RIVALS[name], seen, strictness)) for seen in clean)

    for _ in range(8):
        middle = (low + high) / 2
        low, high = (middle, high) if count(middle) > most_alarms else (low, middle)
    return [name, count(high), *(found(lambda _, r: alarms(RIVALS[name], standardised(r), high), f) for f in PLANTED)]


def rivals(pool):
    rate = sum(len(shift_alarms(tape, symbols_of(tape)[tape])) for tape in USED)
    returns = sum(len(symbols_of(tape)[tape]) for tape in USED)
    own = ["`shift`", rate, *(found(shift_alarms, fault) for fault in PLANTED)]
    rows = [own, *pool.map(rival_row, RIVALS, [rate] * len(RIVALS))]
    rows = [[name, f"{1e5 * alarms / returns:.1f}", *cells] for name, alarms, *cells in rows]
    publish("evidence.md", "rivals", table(["detector", "alarms in 100,000 returns", *PLANTED], rows))


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        rivals(workers)
