"""Wrong clocks, and old ticks that must not be taken for them."""

import numpy as np
import pytest

from harness.feeds import START
from monitor.ticks.times import SECOND
from tests.series.streams import Stream, through, ticks

N, HOUR, DAY, YEAR = 1500, 3600, 86_400, 365 * 86_400
PLACE = np.arange(N)
RESTARTED = np.where(PLACE < 105, PLACE + 10**6, PLACE - 105)
NIGHTS = [(50 + 30 * night, 400, DAY) for night in range(8)]


def feed(wrong, seq=-1):
    times = START + PLACE
    for first, end, ahead in wrong:
        times[first:end] += ahead
    return ticks(times * SECOND, 100 + np.sin(PLACE), seq)


@pytest.mark.parametrize("settings", [{}, {"bar": "2s"}, {"reorder": "3s"}], ids=str)
@pytest.mark.parametrize(
    ("wrong", "seq"),
    [
        ([(0, 50, YEAR)], -1),
        ([(0, 500, HOUR)], PLACE),
        ([(0, 105, YEAR)], RESTARTED),
        ([(100, 105, DAY)], RESTARTED),
        ([(100, 150, YEAR), (105, 150, 5 * YEAR)], -1),
        ([(20, 400, YEAR), *NIGHTS], -1),
    ],
)
def test_the_right_clock_is_followed_by_its_hundredth_tick(wrong, seq, settings):
    returns, dropped, _ = through(feed(wrong, seq), max_gap=0, **settings)
    assert dropped.total() == 99
    assert returns["time"][-300:].min() > (START + 800) * SECOND
    assert returns["time"][-300:].max() <= (START + N) * SECOND


@pytest.mark.parametrize("seq", [-1, PLACE], ids=["no seq", "seq"])
def test_a_backlog_or_a_whole_feed_sent_again_turns_no_clock_back(seq):
    rows = feed([(1000, N, DAY)], seq)
    rows["time"][:1000] += (np.arange(1000) - 1000) * 4 * SECOND
    sent = np.concatenate([rows[300:], rows[:300], rows[:-1]])
    assert through(sent, max_gap=0).dropped.total() == 300 + N - 1


def test_an_outage_under_a_wrong_clock_still_costs_a_return():
    rows, stream = feed([(100, 150, YEAR)]), Stream(max_gap=0)
    stream.push(rows[:150])
    stream.series.gate.interrupt(np.array([0]))
    stream.push(rows[150:])
    assert stream.losses.dropped == {"late": 99, "gap": 1}
