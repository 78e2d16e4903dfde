"""effmon episodes, mark and scorecard."""

import json
import time

import numpy as np
import polars as pl
import pytest

from harness.feeds import START, prices
from harness.servers import effmon
from monitor.cli import history
from monitor.cli.flags import TapeFlags
from monitor.config import load_config
from monitor.engine.outcome import Outcome
from monitor.report.scorecard import as_html, scorecard
from monitor.store.coverage import HOUR, Coverage
from monitor.store.recorder import Recorder
from monitor.ticks import Ticks, tick_rows
from monitor.ticks.times import DAY, EARLIEST, LATEST, SECOND
from tests.store.test_episodes import events, tell

MONDAY = 4 * DAY
MARKUP = "acme:<b>&"


def ticks(times, symbol="A", delay=0.25):
    rows = tick_rows(len(times))
    rows["time"], rows["received"] = times, np.add(times, int(delay * SECOND))
    return Ticks([symbol], rows)


def sessions(count):
    """A tick each minute from 09:30 to 16:00."""
    return np.concatenate([MONDAY + day * DAY + np.arange(570, 961) * 60 * SECOND for day in range(count)])


def recorded(*batches):
    recorder, number = Recorder(), 0
    recorder.coverage = Coverage()
    for batch in batches:
        recorder.add(number, batch, Outcome())
        number += len(batch.rows)
    recorder.save()
    return recorder


def scored(recorder, since=EARLIEST, until=LATEST, **series):
    return scorecard(recorder.episodes, load_config({"series": series}), bool, since, until)


def episode(name, began, end=None, **fields):
    """In hours from Monday's midnight."""
    first, last = (hours and int((MONDAY + hours * HOUR) // SECOND) for hours in (began, end))
    return events(name, first, first + 60, last, **fields)


def test_only_confirmed_pages_cost_trust_and_overlaps_count_once():
    recorder = recorded(ticks(sessions(2), "clean"), ticks(sessions(2)))
    tell(
        recorder.episodes,
        episode("a", 10, 11, family="feed", finding="frozen"),
        episode("b", 10.5, 12),
        episode("open", 39),
        episode("false", 13, 14),
        episode("unconfirmed", 14, 15, confirmed=False),
        episode("lead", 14, 15, family="tradable"),
    ).mark("false", "false", None)
    worst, clean = scored(recorder).rows
    assert (worst.open_seconds, worst.untrusted_seconds, worst.trusted_share) == (13 * 3600, 3 * 3600, 1 - 3 / 13)
    assert worst.findings == {"frozen": {"episodes": 1, "minutes": 60}, "momentum": {"episodes": 2, "minutes": 150}}
    assert (worst.episodes, worst.marked_false, worst.delay_seconds, clean.trusted_share) == (3, 1, 0.25, 1)
    worst = scored(recorder, MONDAY + 11 * HOUR, MONDAY + 15 * HOUR).rows[0]
    assert (worst.open_seconds, worst.untrusted_seconds) == (4 * 3600, 3600)


def test_a_closed_market_counts_for_nothing_and_a_silence_lasts_while_others_tick():
    recorder = recorded(ticks(sessions(2), "B"), ticks(sessions(1)[:91]))
    tell(recorder.episodes, episode("a", 11, family="feed", finding="silent"))
    worst = scored(recorder, hours="09:30-16:00").rows[0]
    assert (worst.open_seconds, worst.untrusted_seconds) == (13 * 3600, 11.5 * 3600)


def test_daily_prices_are_watched_all_day_and_a_wild_time_adds_nothing():
    daily, wild = scored(recorded(ticks(np.arange(10) * DAY), ticks([*sessions(2), 4 * 10**18], "B"))).rows
    assert (daily.open_seconds, wild.open_seconds) == (10 * 86_400, 13 * 3600)


def test_ticks_that_a_replay_of_the_log_brings_again_count_once():
    times = sessions(3)
    recorder = recorded(ticks(times[:700]))
    recorder.add(500, ticks(times[500:1000]), Outcome())
    recorder.save()
    recorder.add(0, ticks(times[1000:]), Outcome())  # as after the loss of a partition's snapshot
    recorder.save()
    assert scored(recorder).rows[0].ticks == len(times)


def test_what_was_sent_until_effmon_subscribed_is_not_the_feeds_delay(tmp_path, monkeypatch):
    recorder, now = Recorder(), time.time_ns()
    batch = ticks(now + np.arange(-5, 20) * SECOND)
    batch.rows["received"] = batch.rows["received"].clip(batch.rows["received"][15])  # it subscribes after 10 s
    monkeypatch.setattr(time, "time_ns", lambda: now + 15 * SECOND)  # and is calibrated after 15
    recorder.configure(load_config({"state": {"dir": str(tmp_path)}}))
    recorder.add(0, batch, Outcome())
    recorder.save()
    assert scored(recorder).rows[0].delay_seconds == pytest.approx(0.25)


def test_the_file_has_symbols_as_text_and_no_notes():
    recorder = recorded(ticks(sessions(1), MARKUP))
    tell(recorder.episodes, episode("a", 10, 11, symbol=MARKUP)).mark("a", "real", "between ourselves")
    page = as_html(scored(recorder))
    assert page.count("acme:&lt;b&gt;&amp;") == 2 and "<b>" not in page and "ourselves" not in page


def test_a_tapes_episodes_delay_and_missing_ticks(tmp_path):
    values, times = prices(4000), (START + np.arange(4000)) * 1000
    values[3000:3500] = values[2999]
    columns = {"time": times, "price": values, "received": times + 40, "seq": np.r_[:500, 507:4007]}
    pl.DataFrame(columns).write_csv(tmp_path / "X.csv")
    config = load_config({"alerts": {"families": ["feed"]}, "state": {"dir": str(tmp_path)}})
    store, end = history.record_tapes([str(tmp_path / "X.csv")], config, TapeFlags())
    (row,), (found,) = scorecard(store, config, bool).rows, store.find()
    assert (row.untrusted_seconds, row.open_seconds, end) == (found.seconds, 3999, times[-1] * 10**6)
    assert (row.delay_seconds, row.missing_ticks) == (pytest.approx(0.04), 7)
    assert found.confirmed_time - found.start == 40 * 10**6


def test_the_commands_find_the_history_and_keep_notes_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused = effmon("episodes")
    assert refused.returncode == 2 and "no history" in refused.stderr
    (tmp_path / "state").mkdir()
    (recorder := Recorder()).configure(load_config())
    tell(recorder.episodes, episode("a", 10, 11), episode("b", 12, symbol="B")).write()
    assert effmon("mark", "a", "false", "--note", note := "[red]\x1b[2J").returncode == 0
    rows = json.loads(effmon("episodes", "--symbol", "A", "--json").stdout)
    assert [(row["mark"], row["note"], row["seconds"]) for row in rows] == [("false", note, 3600)]
    assert r"false: [red]\x1b[2J" in effmon("episodes").stdout
