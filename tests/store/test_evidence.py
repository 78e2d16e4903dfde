import csv
import io
import itertools
import json
import pickle
import shutil
import sqlite3
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.feeds import START, new_engine, prices
from harness.servers import PATIENCE
from monitor.config import load_config
from monitor.core.events import Alert
from monitor.engine.outcome import CausedEvent, Outcome
from monitor.store import evidence as evidence_module
from monitor.store import recorder as recorder_module
from monitor.store.episodes import Episode
from monitor.store.evidence import NotKeptError, extent, store
from monitor.store.evidence.download import csv_pieces, file_name
from monitor.store.evidence.extent import TICKS_AFTER, TICKS_BEFORE
from monitor.store.recorder import Recorder
from monitor.ticks import IS_MID, IS_RETURN, Ticks, tick_rows
from monitor.ticks.times import NO_TIME, SECOND, format_time

RELEASED = Path(__file__).parent / "released/format-3/five-families"


def opened(folder, megabytes=1000, families=("shift",)):
    recorder = Recorder()
    recorder.keep_ticks(load_config({"alerts": {"families": families}, "state": {"evidence_mb": megabytes}}), folder)
    return recorder


def outcome_of(events):
    outcome = Outcome()
    outcome.episode_events = [CausedEvent(cause, 0, NO_TIME, event) for cause, event in events]
    return outcome


def read(recorder, name):
    """As a daemon reads, with some ticks still in memory."""
    return evidence_module.read(recorder._evidence, recorder._waiting, name, recorder.episodes.get(name))


def downloaded(ticks):
    return list(csv.DictReader(io.StringIO(b"".join(csv_pieces(ticks)).decode())))


class Tape:
    """Symbols that tick in turn, once a second, with the episodes that a test declares."""

    def __init__(self, length, symbols="AB"):
        self.symbols, self.alerts, self.rows = list(symbols), [], tick_rows(length * len(symbols))
        seconds, self.rows["symbol"] = np.divmod(np.arange(len(self.rows)), len(symbols))
        self.rows["time"], self.rows["value"] = (START + seconds) * SECOND, prices(len(self.rows))

    def own(self, symbol="A"):
        return self.rows[self.rows["symbol"] == self.symbols.index(symbol)]

    def episode(self, name, began, fired, ended=None, symbol="A", family="shift", **fields):
        """Each place counts the symbol's own ticks."""
        places = np.flatnonzero(self.rows["symbol"] == self.symbols.index(symbol))
        times, events = self.rows["time"][places].tolist(), []
        for state, at in [("firing", fired), ("resolved", ended)][: 1 + (ended is not None)]:
            when, since = format_time(times[at]), format_time(times[began])
            events.append(Alert(symbol, when, at, family, state, (), "", state, name, began, since, **fields))
            self.alerts.append((int(places[at]), events[-1]))
        return events

    def play(self, evidence, start=0, stop=None, batch=700, save=False):
        stop = len(self.rows) if stop is None else stop
        for first in range(start, stop, batch):
            rows = self.rows[first : min(first + batch, stop)]
            alerts = [(at - first, alert) for at, alert in self.alerts if 0 <= at - first < len(rows)]
            evidence.add(first, Ticks(self.symbols, rows), outcome_of(alerts))
            if save:
                evidence.save()
        return evidence


def assert_are(found, expected, gaps=()):
    assert found.gaps.tolist() == list(gaps)
    assert found.rows[["time", "price"]].tolist() == expected[["time", "value"]].tolist()


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(1, 4000), st.sampled_from(["go", "save", "checkpoint", "kill"])), max_size=12))
def test_an_episodes_ticks_do_not_depend_on_batches_saves_or_kills(tmp_path_factory, steps):
    folder, tape = tmp_path_factory.mktemp("evidence"), Tape(6000)
    tape.episode("early", 300, 800, 900)
    tape.episode("long", 1500, 3500, 5000)
    tape.episode("open", 4000, 4100, symbol="B")
    evidence, at, checkpoint = opened(folder), 0, 0
    for count, then in steps:
        tape.play(evidence, at, at := min(at + count, len(tape.rows)), batch=count // 2 + 1)
        if then == "kill":
            evidence, at = opened(folder), checkpoint
        elif then != "go":
            evidence.save()
            checkpoint = at if then == "checkpoint" else checkpoint
    tape.play(evidence, at)
    for _ in range(2):
        assert_are(read(evidence, "early"), tape.own()[: 901 + TICKS_AFTER])
        assert_are(read(evidence, "open"), tape.own("B")[4000 - TICKS_BEFORE :])
        assert_are(found := read(evidence, "long"), tape.own()[1500 - TICKS_BEFORE : 5001 + TICKS_AFTER])
        assert (found.start, found.fired, found.ended) == (TICKS_BEFORE, TICKS_BEFORE + 2000, TICKS_BEFORE + 3500)
        evidence.save()
        evidence = opened(folder)


def test_with_bars_it_reaches_back_over_many_more_ticks_than_returns(tmp_path):
    tape, evidence = Tape(50_000, "A"), opened(tmp_path)
    tape.rows["value"] = prices(5000, 6, 0.6, (4000, 5000)).repeat(10)
    engine = new_engine(series={"bar": "10s"}, alerts={"families": ["shift"]})
    outcome = engine.run(ticks := Ticks(["A"], tape.rows))
    evidence.add(0, ticks, outcome)
    alert = outcome.episode_events[0].event
    found = read(evidence, alert.episode)
    assert found.start == TICKS_BEFORE
    assert found.fired - found.start == 10 * (alert.index - alert.began_index) > 1000
    times = [format_time(time) for time in found.rows["time"][[found.start, found.fired]].tolist()]
    assert times == [alert.began_time, alert.time]


def test_wild_times_and_no_times(tmp_path):
    tape = Tape(4000)
    tape.episode("e", 2000, 2500, 2600)
    tape.rows["time"][[200, 4400]] = 4e18, 0
    assert_are(tape.play(opened(tmp_path)).ticks("e"), tape.own()[2000 - TICKS_BEFORE : 2601 + TICKS_AFTER])
    (tmp_path / "evidence.db").unlink()
    tape = Tape(4000)
    tape.rows["time"] = NO_TIME
    tape.episode("e", 2000, 2500, 2600)
    assert_are(tape.play(opened(tmp_path)).ticks("e"), tape.own()[2000 - TICKS_BEFORE : 2601 + TICKS_AFTER])


def test_an_endless_episode_is_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr(extent, "FURTHEST", 1200)
    tape = Tape(6000)
    tape.episode("e", 100, 3000)
    found = tape.play(opened(tmp_path), save=True).ticks("e")
    assert_are(found, tape.own()[1800:4200], [0, 2400])
    assert [row["gap"][-15:] for row in downloaded(found) if row["gap"]] == ["before this one", " after this one"]
    assert (found.start, found.fired) == (None, 1200)


def test_the_file_stays_in_its_bound_and_says_what_has_gone(tmp_path):
    tape, evidence = Tape(60_000), opened(tmp_path, 0.4)
    for number in range(1, 29):
        tape.episode(f"e{number}", 2000 * number, 2000 * number + 100, 2000 * number + 200)
    for first in range(0, len(tape.rows), 4000):
        tape.play(evidence, first, first + 4000).save()
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 400_000
    assert_are(read(evidence, "e28"), tape.own()[56_000 - TICKS_BEFORE : 56_201 + TICKS_AFTER])
    with pytest.raises(NotKeptError, match="no longer kept"):
        read(evidence, "e1")
    with pytest.raises(NotKeptError, match="unknown"):
        read(evidence, "e0")


def test_an_incident_on_every_symbol_is_written_in_parts_so_that_the_journal_stays_small(tmp_path, monkeypatch):
    monkeypatch.setattr(evidence_module, "_JOURNAL_BYTES", 300_000)
    monkeypatch.setattr(evidence_module, "_MOST_COPIED", 2500)
    shrink, sizes = store.EvidenceStore.shrink_to, []

    def measured(self, size):
        sizes.append(self._size())  # what is over `size` must be deleted or moved, and so passes through the journal
        shrink(self, size)

    monkeypatch.setattr(store.EvidenceStore, "shrink_to", measured)
    tape = Tape(9000, [f"S{number}" for number in range(20)])
    for symbol, fired in itertools.product(tape.symbols, (3000, 6000, 8900)):
        tape.episode(f"{symbol}-{fired}", fired - 1500, fired, fired + 50, symbol=symbol)
    evidence = tape.play(opened(tmp_path, 2), batch=5000, save=True)
    assert 1_500_000 < max(sizes) <= 2_000_000
    assert_are(found := read(evidence, "S19-8900"), tape.own("S19")[7400 - found.start :])


def test_a_busy_symbol_leaves_a_quiet_one_its_past(tmp_path):
    tape = Tape(100_000)
    tape.rows["symbol"] = np.arange(len(tape.rows)) % 100 > 0
    tape.episode("quiet", 1200, 1990)
    evidence = tape.play(opened(tmp_path, 0.4), batch=10_000, save=True)
    assert_are(read(evidence, "quiet"), tape.own()[1200 - TICKS_BEFORE :])


def test_a_symbol_that_has_retired_gives_up_its_share(tmp_path, monkeypatch):
    old, evidence = Tape(2000, "Z"), opened(tmp_path, 0.45)
    old.episode("e", 1000, 1500, symbol="Z", family="direction")
    old.play(evidence).save()
    Tape(20_000).play(evidence, batch=10_000, save=True)
    assert_are(read(evidence, "e"), old.own("Z"))
    monkeypatch.setattr(store, "_RETIRED_SECONDS", 0)
    Tape(20_000).play(evidence, batch=10_000, save=True)
    with pytest.raises(NotKeptError, match="no longer kept"):
        read(evidence, "e")


def test_a_takeover_keeps_what_came_after_its_snapshot(tmp_path):
    tape = Tape(5000)
    firing, _ = tape.episode("e", 1000, 1500, 3000)
    evidence = tape.play(opened(tmp_path), 4000, 5000)
    evidence.episodes.add([Episode.of(firing)])
    assert_are(read(evidence, "e"), tape.own()[2000:2500], [0])
    assert_are(found := tape.play(evidence, 5000, save=True).ticks("e"), tape.own()[2000 : 3001 + TICKS_AFTER], [0])
    assert (found.start, found.fired, found.ended) == (None, None, 1000)


def test_a_failing_disk_loses_nothing_until_memory_is_short(tmp_path, monkeypatch, caplog):
    tape, evidence = Tape(3000), opened(tmp_path / "state")
    tape.episode("e", 1500, 2000, 2100)
    tape.play(evidence, save=True)
    assert evidence.failing and "wait in memory" in caplog.text
    (tmp_path / "state").mkdir()
    evidence.save()
    assert not evidence.failing
    assert_are(opened(tmp_path / "state").ticks("e"), tape.own()[500:2601])

    monkeypatch.setattr(recorder_module, "_MOST_AT_ONCE", 1000)
    tape.play(opened(tmp_path / "state/evidence.db"), stop=1400).save()
    assert "some ticks are lost" in caplog.text


@pytest.mark.parametrize("saved", [False, True])
def test_ticks_that_were_not_kept_are_declared(tmp_path, saved):
    tape = Tape(4000)
    tape.episode("e", 1000, 1500, 3000)
    evidence = tape.play(opened(tmp_path), 0, 4000)
    evidence.keep_ticks(load_config({"state": {"evidence_mb": 0}}), tmp_path)
    tape.play(evidence, 4000, 5000, save=True)
    found = read(tape.play(opened(tmp_path), 5000, save=saved), "e")
    assert_are(found, np.r_[tape.own()[:2000], tape.own()[2500:3501]], [2000])
    assert [number for number, row in enumerate(downloaded(found)) if row["gap"]] == [2000]


@pytest.mark.parametrize("table", ["recent", "copies"])
@pytest.mark.parametrize("damage", ["UPDATE {} SET ticks = substr(ticks, 1, 50)", "DELETE FROM {}"])
def test_a_damaged_chunk_costs_that_chunk(tmp_path, table, damage):
    tape, evidence = Tape(4000), opened(tmp_path)
    for symbol in "AB":
        tape.episode(symbol, 900, 3500 if table == "recent" else 2500, symbol=symbol)
    tape.play(evidence, 0, 6000).save()
    with sqlite3.connect(tmp_path / "evidence.db") as db:
        db.execute(damage.format(table) + " WHERE rowid = 2")
    db.close()
    tape.play(evidence, 6000).save()
    assert_are(read(evidence, "A"), np.r_[tape.own()[:1000], tape.own()[2000:]], [1000])
    assert_are(read(evidence, "B"), tape.own("B"))


def test_wherever_a_page_is_damaged_no_hole_goes_undeclared_and_new_episodes_are_kept(tmp_path):
    tape = Tape(6000)
    tape.episode("old", 1000, 1500, 2500)
    tape.episode("new", 5000, 5100, 5200, symbol="B")
    tape.play(opened(tmp_path), 0, 7000).save()
    whole, kept = (file := tmp_path / "evidence.db").read_bytes(), []
    for page in range(0, len(whole), 4096):
        file.write_bytes(whole[:page] + b"\xff" * 16 + whole[page + 16 :])
        (evidence := tape.play(opened(tmp_path), 7000)).save()
        assert not evidence.failing
        assert_are(read(evidence, "new"), tape.own("B")[4000:5701])
        try:
            found = read(evidence, "old")
        except NotKeptError:
            kept.append(0)
            continue
        seconds = np.r_[-1, found.rows["time"] // SECOND - START, 3001]
        assert set(np.flatnonzero(np.diff(seconds) > 1)) <= set(found.gaps)
        kept.append(len(found.rows))
    assert np.mean(np.array(kept) >= 2000) > 0.8


def test_adding_does_not_wait_for_a_locked_file(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.store.database._PATIENCE_SECONDS", 10 * PATIENCE)
    tape, recorder = Tape(3000), Recorder()
    tape.episode("e", 1500, 2000, 2100, confirmed_index=2000)
    recorder.configure(load_config({"state": {"dir": str(tmp_path)}}))
    recorder.patience = 1000
    locks = [sqlite3.connect(tmp_path / name, isolation_level=None) for name in ("evidence.db", "episodes.db")]
    for db in locks:
        db.execute("BEGIN EXCLUSIVE")
    (thread := threading.Thread(target=tape.play, args=[recorder])).start()
    thread.join(PATIENCE)
    assert not thread.is_alive() and [each.episode for each in recorder.episodes.just_ended()] == ["e"]
    for db in locks:
        db.close()
    recorder.save()
    assert_are(recorder.ticks("e"), tape.own()[500:2601])
    recorder.close()


def test_a_peers_ticks_come_with_it_and_its_name_is_no_formula(tmp_path):
    tape = Tape(3000, ["A", '=B,"'])
    tape.rows["received"] = tape.rows["time"] + 5
    tape.episode("e", 1500, 2000, 2100, peer='=B,"')
    found = tape.play(opened(tmp_path), save=True).ticks("e")
    assert_are(found, tape.own()[500:2601])
    assert_are(found.peer, tape.own('=B,"')[500:2601])
    rows = downloaded(found)
    assert [row["symbol"] for row in rows] == ["A", "'=B,\""] * 2101
    assert rows[0]["received"] == rows[0]["time"].replace("Z", ".000000005Z")


def test_a_silence_has_the_ticks_on_both_sides(tmp_path):
    tape, evidence = Tape(3000, "A"), opened(tmp_path)
    firing, _ = tape.episode("e", 1999, 1999, 2000)
    del tape.alerts[0]
    tape.play(evidence, 0, 2000).add(2000, None, outcome_of([(0, firing)]))
    assert_are(evidence.ticks("e"), tape.own()[999:2000])
    assert_are(tape.play(evidence, 2000).ticks("e"), tape.own()[999:2501])


def test_a_released_file_opens_whole(tmp_path):
    shutil.copy(RELEASED / "state/evidence.db", tmp_path)
    expected = json.loads((RELEASED / "expected.json").read_text())["evidence"]
    with sqlite3.connect(tmp_path / "evidence.db") as db:
        copies = db.execute("SELECT episode, ticks FROM copies ORDER BY last").fetchall()
    db.close()
    for _ in range(2):  # as it was, and once it has been added to
        evidence = opened(tmp_path)
        for name, own in expected.items():
            found = evidence.ticks(name)
            stored = b"".join(store.zstd.decompress(chunk) for episode, chunk in copies if episode == name)
            assert found.rows[list(extent.FIRST_KEPT_TICK.names)].astype(extent.FIRST_KEPT_TICK).tobytes() == stored
            assert (found.symbol, found.start, found.fired) == (own["symbol"], own["start"], own["fired"])
            assert not len(found.gaps) and "received" not in downloaded(found)[0]
        Tape(1000, "Z").play(evidence, save=True)


@pytest.mark.parametrize("choice", [{"megabytes": 0}, {"families": ["direction", "dependence"]}])
def test_nothing_is_written_unless_it_is_wanted(tmp_path, choice):
    evidence = Tape(1000).play(opened(tmp_path, **choice), save=True)
    with pytest.raises(NotKeptError):
        evidence.ticks("e")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "header"),
    [
        (0, ["price"]),
        (IS_MID, ["price", "bid", "ask"]),
        (IS_RETURN, ["return"]),
        ([0, IS_MID], ["price", "bid", "ask"]),
    ],
)
def test_the_csv_gives_back_every_digit(tmp_path, flags, header):
    tape = Tape(1200, "A")
    tape.rows["flags"], tape.rows["time"] = np.resize(flags, 1200), tape.rows["time"] + 123
    tape.rows["value"] /= 3
    tape.rows["bid"], tape.rows["ask"] = tape.rows["value"] - 0.1, tape.rows["value"] + 0.1
    tape.episode("e", 500, 600)
    names, *lines = csv.reader(io.StringIO(b"".join(csv_pieces(tape.play(opened(tmp_path)).ticks("e"))).decode()))
    assert names == ["time", *header]
    assert lines[0][0] == "2023-11-14T22:13:20.000000123Z"
    assert [float(line[1]) for line in lines] == tape.rows["value"].tolist()
    if "ask" in header:
        assert [line[3] and float(line[3]) for line in lines] == [
            ask if flag else "" for flag, ask in tape.rows[["flags", "ask"]].tolist()
        ]


def test_a_copy_keeps_nothing(tmp_path):
    Tape(1000).play(pickle.loads(pickle.dumps(opened(tmp_path))), save=True)
    assert not list(tmp_path.iterdir())


def test_a_symbol_is_harmless_in_a_files_name():
    assert file_name('=cmd|"/C x"\r\n../日経', "0f") == "cmd-C-x-..-0f.csv"
