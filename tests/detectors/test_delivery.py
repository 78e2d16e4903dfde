"""The faults that `feed` finds in quotes and in their delivery, and what looks like them but is not."""

import numpy as np
import pytest

from monitor.ticks.times import DAY, SECOND
from monitor.tuning.faults import FAULTS, plant
from tests.detectors.test_feed import alerts_of, story
from tests.detectors.twins import quotes_of, walk

TUESDAY = 20_004 * DAY
AT = 180_000  # a tick of the third day


def feed(n=6000, delay=0.1, gap=1.0):
    rows = quotes_of(walk(np.random.default_rng(0), n, sd=0.01), TUESDAY + (gap * SECOND * np.arange(n)).astype(int))
    rows["received"] = rows["time"] + round(delay * SECOND)
    return rows


@pytest.mark.parametrize(
    ("fault", "size", "seen", "usual", "words"),
    [
        ("delayed", 30, 30.1, 0.1, "Ticks arrive 30.1 s after their own times, against 0.1 s"),
        ("silent", 1, 300, 1, "No tick has come for 5 minutes, against at most 1 s"),
        ("thin", 0.97, 0.03, 1, "are usual at this time"),
        ("skipped", 0.5, 0.5, 1, "numbers in seq have come"),
        ("wide", 50, 100, 2, "The spread has been"),
        ("crossed", 3e-4, -3, 2, "at or above the ask"),
        ("crossed", 0, 0, 2, "at or above the ask"),
        ("crossed", 2e-3, -20, 2, "at or above the ask"),
        ("one_sided", 0, 65, 1.6, "The bid has stood through 4"),
        ("one_sided", 1, 65, 1.6, "The ask has stood through 4"),
    ],
)
def test_each_is_one_episode_under_its_own_name_with_its_figures(fault, size, seen, usual, words):
    rows = feed(AT + 6000)
    rows["seq"] = np.arange(len(rows)) if fault == "skipped" else -1
    (_, opened), (_, closed) = alerts_of(plant(rows, fault, AT + 200, 2000, np.random.default_rng(0), size=size))
    assert (opened.finding, closed.reason) == (fault.replace("skipped", "thin"), "faded")
    assert (opened.seen, opened.usual) == pytest.approx((seen, usual), rel=0.35)
    assert words in opened.message
    assert opened.began_index == pytest.approx(AT + 200, abs=10)


def test_every_fault_of_quotes_and_delivery_leaves_ticks_that_lack_them_alone():
    rows = feed()
    rows["flags"], rows["time"], rows["received"] = 0, -(2**63), -(2**63)
    for name in (name for name, fault in FAULTS.items() if fault.spoils != "prices"):
        assert (plant(rows, name, 3000, 500, np.random.default_rng(0)) == rows).all()


def test_an_empty_side_is_one_sided():
    rows = feed()
    rows["bid"][3000:3500] = 0
    (_, opened), _ = alerts_of(rows)
    assert opened.message.startswith("The bid has been empty")


@pytest.mark.parametrize("late", [30, 900])
def test_ticks_whose_own_times_fall_behind_are_delayed_and_nothing_else(late):
    rows = feed()
    rows["time"][3000:5000] -= late * SECOND
    assert story(rows) == [("delayed", "firing"), ("delayed", "faded")]
    assert alerts_of(rows)[0][0] < 3030


@pytest.mark.parametrize(
    ("delay", "gap", "findings"),
    [(-1.27, 1, []), (45, 1, []), (5 * 3600, 1, []), (302, 300, []), (900, 1, ["delayed"]), (900, 60, ["delayed"])],
    ids=["a fast clock", "a slow one", "another zone", "bars stamped at their start", "late", "late bars"],
)
def test_a_steady_offset_is_a_habit_but_minutes_from_the_first_tick_are_not(delay, gap, findings):
    assert [finding for finding, _ in story(feed(delay=delay, gap=gap))] == findings


@pytest.mark.parametrize("delay", [-60, 45, 5 * 3600])
def test_a_delay_is_found_on_top_of_an_offset(delay):
    rows = plant(feed(delay=delay), "delayed", 3000, 500, np.random.default_rng(0), size=30)
    assert story(rows) == [("delayed", "firing"), ("delayed", "faded")]


@pytest.mark.parametrize("speed", [1.5, 10, 10_000])
def test_a_backlog_is_no_delay_and_hides_none(speed):
    rows = feed(12_000)
    start = rows["time"][0] + 1500 * SECOND
    rows["received"] = np.maximum(rows["received"], start + ((rows["time"] - rows["time"][0]) / speed).astype(int))
    assert story(rows) == []
    assert story(plant(rows, "delayed", 8000, 500, np.random.default_rng(0), size=30))[0] == ("delayed", "firing")


def test_ticks_that_come_in_batches_are_not_delayed():
    rows = feed()
    rows["received"] = (rows["time"] // (45 * SECOND) + 1) * 45 * SECOND
    assert story(rows) == []


def test_a_seq_that_numbers_something_else_is_not_judged_and_one_hole_is_no_fault():
    shared, holed = feed(), feed()
    shared["seq"] = np.random.default_rng(0).geometric(np.repeat([0.5, 0.01], 3000)).cumsum()
    holed["seq"] = np.arange(6000) + 10**6 * (np.arange(6000) > 3000)
    assert story(shared) == story(holed) == []


def test_runs_of_locked_quotes_and_a_spell_of_wide_ones_are_healthy():
    rng, rows = np.random.default_rng(1), feed(30_000)
    for start in range(0, 30_000, 250):
        locked = rows[start : start + rng.integers(88)]
        locked["ask"] = locked["bid"]
    rows["ask"][20_100:20_200] += 25 * 0.02
    assert story(rows) == []


def test_quotes_that_are_crossed_from_the_first_are_a_fault_and_those_that_are_only_locked_are_not():
    crossed, locked = feed(), feed()
    crossed["bid"], locked["bid"] = crossed["ask"] + 0.03, locked["ask"]
    assert (story(crossed), story(locked)) == ([("crossed", "firing")], [])


def test_half_of_seq_lost_in_blocks_is_thin():
    rows = feed(20_000, gap=0.1)
    rows["seq"] = np.arange(len(rows))
    assert story(rows[(rows["seq"] < 4000) | (rows["seq"] // 500 % 2 == 0)]) == [("thin", "firing")]


def test_a_side_that_flickers_over_a_few_steps_is_not_one_sided_however_long():
    rows, steps = feed(), np.r_[np.resize([0, 1, 2, 1], 120), np.resize([2, 3, 4, 5, 6, 5, 4, 3], 120)]
    rows["ask"][3000:3240], rows["bid"][3000:3240] = rows["ask"][3000], rows["bid"][3000] - 0.01 * steps
    rows["value"] = (rows["bid"] + rows["ask"]) / 2
    assert "one_sided" not in dict(story(rows))
