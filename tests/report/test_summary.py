"""The end of a replay, and the order and conditions that it shares with the page."""

import re

import numpy as np
import pytest

from harness.feeds import SMALL, prices
from harness.servers import samples
from monitor.core.terminal import show
from monitor.report.summary import replay_summary
from monitor.report.views import Overview
from tests.report.watched import FEEDS, MOST_URGENT, feed, frozen, scraped, shift_episode, watching


@pytest.fixture
def summary(capsys):
    def run(feeds):
        show(*replay_summary(watching(feeds), list(feeds)))
        out = capsys.readouterr().out
        assert max(map(len, out.splitlines())) <= 80
        return out

    return run


def test_confirmed_episodes_come_first_feed_among_them(summary):
    out = summary(FEEDS | {"WAS": frozen(12, 3000, 3300)})
    assert " ".join(out.split()).startswith("The tape raised 1 confirmed feed episode, 3 confirmed shift episodes,")
    explanations, table = re.split(r"symbol +feed +shift +tradable +direction +dependence", out)
    assert re.findall(r"(.*): (?:shift|feed) (.*?)(?: \(.*\))?\n  \w", explanations) == [
        *((name, "is firing, confirmed") for name in MOST_URGENT),
        *((name, "was confirmed, and its alert ended") for name in sorted(("OVER", "WAS"), key=explanations.index)),
        ("LATER/USD +", "is firing"),
    ]
    for row in (
        r"BOTH +0 +!1 +!1 ",
        r"WAS +1 ",
        r"LATER/USD \+ +0 +\*0/1 ",
        r"KNOWN +0 +0 +0 +\+1 ",
        r"YOUNG +0 +\?0 ",
    ):
        assert re.search(row, table)


def test_a_fault_on_many_symbols_is_told_once(summary):
    out = " ".join(summary({f"S{seed}": frozen(seed, 4500) for seed in range(10)}).split())
    assert "One incident: feed (frozen) began together on 10 symbols, all confirmed." in out
    assert "and 2 more" in out
    assert out.count("The price has stood") == 1


def test_there_is_no_all_clear_where_no_family_notifies():
    status = watching({"KNOWN": FEEDS["KNOWN"]}, config=SMALL | {"alerts": {"families": ["direction"]}})
    assert Overview(status.symbols()).headline.text == "No family that notifies is on."


def test_an_episode_has_its_ending(summary):
    out = summary({"OVER": FEEDS["OVER"]})
    assert out.startswith("The tape raised 1 confirmed shift episode. Nothing is firing at the end.")
    start, end = shift_episode()
    assert (
        f"({end.reason}), confirmed {start.message} {end.message}"
        in " ".join(out.split()).partition("for information")[0]
    )


def test_an_episode_that_begins_at_midnight_keeps_its_clock(capsys):
    status = watching({"Y": prices(1)})
    feed(status, {"X": frozen(1, 3000, 3300)}, first=6400 - 3000)
    show(*replay_summary(status, ["X"]))
    assert "2023-11-15 00:00:00 to 2023-11-15 00:05:0" in capsys.readouterr().out


def test_one_of_a_thing_is_singular(summary):
    assert "1 tick, 0 returns" in summary({"X": prices(1)})
    assert "X: 1 return " in summary({"X": prices(2)})


def test_a_long_table_is_cut_and_says_so(summary):
    assert "the 100 most urgent of 150 symbols" in summary({f"S{i}": prices(3) for i in range(150)})


def test_the_table_and_the_metrics_agree():
    status = watching(live=True, ago=10**6)
    feed(status, {"BOTH": FEEDS["BOTH"][-1:]}, first=len(FEEDS["BOTH"]))
    overview, metrics = Overview(status.symbols()), scraped(status)
    rows = [overview.row(position) for position in overview.by_urgency()]
    assert [row.symbol for row in rows[:3]] == ["BOTH", "LATER/USD +", "EARLIER"]
    for condition in ("firing", "suspended"):
        shown = {(row.symbol, name) for row in rows for name, own in row.families.items() if own.condition == condition}
        exported = [each.labels for each in samples(metrics, f"effmon_alert_{condition}") if each.value]
        assert shown == {(labels["symbol"], labels["family"]) for labels in exported} != set()


def test_a_still_price_is_frozen_only_if_an_episode_says_so():
    peg = np.full(600, 1.0)
    peg[0] = 1.0001
    overview = Overview(watching({"PEG": np.tile(peg, 40), "STUCK": frozen(1, 4000)}, live=True).symbols())
    assert overview.states == ["still", "still"]
    assert "1 symbol is frozen." in overview.headline.text
