"""Which changes `shift` confirms, and the reasons with which its episodes end."""

import numpy as np
import pytest

from harness.feeds import START, new_engine
from monitor.stats.processes import autoregress
from monitor.ticks import IS_MID, Ticks, tick_rows
from monitor.ticks.times import SECOND

N, AT, LENGTH = 8000, 4000, 2000
SPELL = slice(AT, AT + LENGTH)


def alerts(mids, spread=0.0, gap=1.0, families=("shift",)):
    rows = tick_rows(len(mids))
    rows["time"], rows["value"] = START * SECOND + np.arange(len(mids)) * int(gap * SECOND), mids
    if spread:
        rows["flags"], rows["bid"], rows["ask"] = IS_MID, mids - spread / 2, mids + spread / 2
    events = new_engine(alerts={"families": families}).process(Ticks(["X"], rows))
    return [event for event in events if event.type == "alert"]


def outcome(*arguments, **keywords):
    found = alerts(*arguments, **keywords)
    return "paged" if any(alert.confirmed_index for alert in found) else "fired" if found else "nothing"


def moves(seed=0):
    return np.random.default_rng(seed).standard_normal(N)


@pytest.mark.parametrize(("spread", "expected"), [(30, "fired"), (3, "paged")])
def test_a_bounce_pages_only_if_it_is_a_fair_part_of_the_spread(spread, expected):
    mids = 1e5 + 2 * moves().cumsum()
    mids[SPELL] += 4 * (np.arange(LENGTH) % 2)
    assert outcome(mids, spread) == expected


@pytest.mark.parametrize(("spread", "expected"), [(20, "fired"), (2, "paged")])
def test_a_pattern_pages_only_if_the_price_leaves_the_spread(spread, expected):
    steps = 2 * moves()
    steps[SPELL] = np.resize([1, 1, 1, 1, -1, -1, -1, -1], LENGTH)
    assert outcome(1e5 + steps.cumsum(), spread) == expected


@pytest.mark.parametrize(("gap", "expected"), [(0.005, "fired"), (0.05, "paged")])
def test_confirmation_takes_time_on_the_clock(gap, expected):
    assert outcome(1e5 + autoregress(moves(), 0.5, AT, AT + LENGTH).cumsum(), gap=gap) == expected


def test_a_peg_that_breaks_does_not_page():
    ticks = np.random.default_rng(0).integers(-1, 2, N).astype(float)
    ticks[SPELL] += autoregress(10 * moves(), 0.4, 0, N)[SPELL].cumsum().round()
    assert outcome(1 + ticks / 1e4) == "fired"


def test_a_change_that_turns_promises_no_successor():
    steps = autoregress(autoregress(moves(), 0.5, AT, AT + 1000), -0.7, AT + 1000, AT + 3000)
    steps[AT + 1000 : AT + 3000 : 3] *= 5
    assert [alert.reason for alert in alerts(1e5 + steps.cumsum())][:2] == [None, "turned"]


def test_an_episode_is_superseded_only_by_a_fault_that_fires(monkeypatch):
    steps = autoregress(moves(), 0.7, AT, N)
    steps[AT + 350 : AT + 700] = 0
    prices, both = 1e5 + steps.cumsum(), ("shift", "feed")
    assert [(each.family, each.reason) for each in alerts(prices, families=both)][:3] == [
        ("shift", None),
        ("feed", None),
        ("shift", "superseded"),
    ]
    # As where a freeze is a habit: its returns are marked, and nothing fires.
    monkeypatch.setattr("monitor.detectors.episodes.Episodes._begin_fault", lambda *_: ())
    assert [(each.family, each.reason) for each in alerts(prices, families=both)][:2] == [
        ("shift", None),
        ("shift", "faded"),
    ]
