"""The daemon's durable path, with crashes placed exactly where they would do harm."""

import errno
import json
import os
import shutil
import threading
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

import pytest

from harness.feeds import SMALL, START, interleaved, messages, prices, replayed, write_csv
from harness.servers import PATIENCE
from monitor import ConfigError, EffmonError
from monitor.config import load_config, outline
from monitor.core.checksummed import encode_checked
from monitor.engine.plan import make_plan
from monitor.report.status import Status
from monitor.runtime import journalled, memory, outputs, runner
from monitor.runtime.history import read_history
from monitor.runtime.settings import ReloadRefusedError, Settings
from monitor.sources.feed import FIRST_OF_CONNECTION, REDELIVERED, Gap, Message
from monitor.store import checkpoint_files
from monitor.store.records import MessageBatch
from tests.faults import delete_at_once

FEED = interleaved("AB", 1000)
RELEASED = Path(__file__).parents[1] / "store/released"


class Crash(BaseException):
    pass


def crash(*_, **__):
    raise Crash


class Run:
    """A worker that is never shut down in order, unless a test checkpoints it."""

    def __init__(self, folder, *, calibrated=True, **sections):
        (folder / "state").mkdir(exist_ok=True)
        self._folder = folder
        config = self.config(**sections)
        self.status = Status()
        self.worker = journalled.JournalWorker(config, self.status)
        self.worker.begin()
        if calibrated:
            self.worker.adopt(Settings(config, make_plan(config), read_history(config)))

    def config(self, **sections):
        output = {"events": str(self._folder / "events.jsonl"), "topic": "alerts/{symbol}"} | sections.pop("output", {})
        state = {"dir": str(self._folder / "state"), "history": list(map(str, self._folder.glob("history.csv")))}
        return load_config(SMALL | {"state": state, "output": output} | sections)

    def send(self, start, end, feed=FEED, flags=0, checkpoint=False):
        for first in range(start, end, 100):
            batch = [
                Message("ticks/x", json.dumps(feed[i]).encode(), i + 1, flags)
                for i in range(first, min(first + 100, end))
            ]
            self.accept(batch, received=feed[first].get("time", 0) * 10**9)
        if checkpoint:
            self.worker.save_now(self.worker.runners)

    def accept(self, messages=(), received=START * 10**9, **fields):
        self.worker.accept([MessageBatch(int(received), messages, **fields)])
        self.worker.evaluate()
        self.status.log_notices()

    def wait_for_checkpoint(self):
        self.worker.runners[0].collect(None)

    @property
    def unsent(self):
        return list(self.worker.outputs.outbox.unsent.values())

    def close(self):
        self.worker.close()


def events(folder):
    paths = sorted(folder.glob("events.jsonl*"), reverse=True)
    return [json.loads(line) for path in paths for line in path.read_text().splitlines()]


def finish(folder, start, **sections):
    with closing(Run(folder, **sections)) as run:
        run.send(start, len(FEED))
    assert events(folder) == replayed(FEED)
    assert run.status.ticks == len(FEED)
    assert [json.loads(alert.payload) for alert in run.unsent] == [e for e in events(folder) if e["type"] == "alert"]


@pytest.mark.parametrize("written", [0, 0.4, 1])
def test_a_crash_while_writing_events_repeats_and_loses_none(tmp_path, monkeypatch, written):
    with closing(Run(tmp_path)) as run, monkeypatch.context() as patch:
        run.send(0, 300, checkpoint=True)
        run.send(300, 500)
        write = os.write
        patch.setattr(os, "write", lambda handle, data: crash(write(handle, data[: int(written * len(data))])))
        with pytest.raises(Crash):
            run.send(500, 600)
    Run(tmp_path, calibrated=False).close()  # a second crash, before recovery has got anywhere
    finish(tmp_path, 600)


def test_ticks_are_taken_in_before_calibration_ends(tmp_path):
    with closing(Run(tmp_path, calibrated=False)) as run:
        run.send(0, 700, checkpoint=True)
        assert (run.status.health.not_ready, events(tmp_path)) == ("calibrating", [])
    finish(tmp_path, 700)


def test_redelivery_after_a_crash_makes_no_second_return_even_without_seq(tmp_path):
    feed = [{"symbol": "A", "time": 5, "price": 1 + i % 2} for i in range(60)]
    with closing(Run(tmp_path)) as run:
        run.send(0, 20, feed, checkpoint=True)
        run.send(20, 40, feed)
    with closing(Run(tmp_path)) as run:
        run.send(10, 60, feed, flags=REDELIVERED)
    assert (run.status.engines[0].returns, run.status.losses.dropped) == (59, {"duplicate": 30})


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:500] + b"x" + data[501:]]
)
def test_a_damaged_checkpoint_is_set_aside_and_the_previous_one_used(tmp_path, damage):
    with closing(Run(tmp_path)) as run:
        for start in (0, 400, 800):
            run.send(start, start + 400, checkpoint=True)
    _, newest = sorted((tmp_path / "state").glob("checkpoint-*"))
    newest.write_bytes(damaged := damage(newest.read_bytes()))
    finish(tmp_path, 1200)
    assert [path.read_bytes() for path in (tmp_path / "state").glob("*.damaged-*")] == [damaged]


def test_a_damaged_journal_is_set_aside(tmp_path):
    with closing(Run(tmp_path, output={"topic": ""})) as run:
        run.send(0, 900, checkpoint=True)
    (tmp_path / "state/journal.db").write_bytes(b"not a database" * 999)
    with closing(Run(tmp_path)) as run:
        run.send(900, len(FEED))
    assert events(tmp_path) == replayed(FEED)
    assert list((tmp_path / "state").glob("journal.db.damaged-*"))


def test_state_from_a_newer_version_is_refused_and_left_alone(tmp_path):
    (path := tmp_path / "checkpoint-000000000001.bin").write_bytes(encode_checked({"format": 99}))
    with pytest.raises(EffmonError, match="newer effmon"):
        checkpoint_files.load_latest(tmp_path)
    assert path.exists()


def test_a_full_disk_is_reported_and_waited_out(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(outputs, "RETRY_SECONDS", 0.01)
    with closing(Run(tmp_path)) as run:
        run.send(0, 500, checkpoint=True)
        with monkeypatch.context() as patch:
            patch.setattr(checkpoint_files, "write", full)
            run.send(500, 600, checkpoint=True)
        assert run.status.health.not_ready == "cannot write to storage"
        run.send(600, 600, checkpoint=True)

        database = run.worker._journal._db
        database.execute("PRAGMA max_page_count = 1")  # SQLite now says that the disk is full
        waits = []

        def make_room(_):
            waits.append(run.status.health.storage_failing)
            database.execute("PRAGMA max_page_count = 1000000")

        monkeypatch.setattr(run.worker.stopping, "wait", make_room)
        run.send(600, 1800)
        assert (waits, run.status.health.storage_failing) == ([True], False)
    finish(tmp_path, 1800)


def test_the_events_file_rotates_and_follows_a_move(tmp_path):
    with closing(Run(tmp_path, output={"rotate_mb": 0.02})) as run:
        run.send(0, 600)
        (tmp_path / "events.jsonl").rename(tmp_path / "events.jsonl.9")
        run.send(600, 1500)
    finish(tmp_path, 1500, output={"rotate_mb": 0.02})
    assert (tmp_path / "events.jsonl.2").exists()


def test_deleting_the_events_file_frees_a_full_disk(tmp_path, monkeypatch):
    def fill_up(handle, data):
        monkeypatch.setattr(os, "write", full_unless_reopened)
        return write(handle, data[:9])

    def full_unless_reopened(handle, data):
        if os.fstat(handle).st_ino == first:
            (tmp_path / "events.jsonl").unlink(missing_ok=True)
            raise OSError(errno.ENOSPC, "full")
        return write(handle, data)

    monkeypatch.setattr(outputs, "RETRY_SECONDS", 0.01)
    with closing(Run(tmp_path)) as run:
        write, first = os.write, (tmp_path / "events.jsonl").stat().st_ino
        monkeypatch.setattr(os, "write", fill_up)
        run.send(0, 900)
    finish(tmp_path, 900)


def test_what_a_crashed_broker_repeats_unmarked_is_recognised(tmp_path):
    with closing(Run(tmp_path)) as run:
        for ids, flags in [([1, 2, 3], 0), ([2], FIRST_OF_CONNECTION), ([3, 4, 1], 0)]:
            run.accept([Message("ticks/X", b"101.5", packet_id, flags) for packet_id in ids])
        run.worker.evaluate()
    assert (run.status.ticks, run.status.losses.dropped) == (5, {"duplicate": 2})


def test_episodes_outlast_a_spell_with_alerts_off(tmp_path):
    for start, sections in [(0, {}), (700, {"alerts": {"enabled": False}}), (800, {})]:
        with closing(Run(tmp_path, **sections)) as run:
            run.send(start, {0: 700, 700: 800, 800: len(FEED)}[start], checkpoint=True)
    states = [e["state"] for e in events(tmp_path) if (e["symbol"], e.get("family")) == ("A", "direction")]
    assert states[:2] == ["firing", "resolved"]


def test_the_journal_is_pruned(tmp_path, monkeypatch):
    monkeypatch.setattr(journalled, "CHECKPOINT_BYTES", 10_000)
    with closing(Run(tmp_path)) as run:
        for start in range(0, len(FEED), 100):
            run.send(start, start + 100)
            run.worker.keep_checkpoints()
            run.wait_for_checkpoint()
        assert len(list(run.worker._journal.between(0, 999))) <= 4
    assert len(list((tmp_path / "state").glob("checkpoint-*"))) == 2


@pytest.mark.parametrize(
    "fixture", sorted(RELEASED.glob("format-*/*/")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
@pytest.mark.parametrize("defaults", [{}, {"max_gap": 0, "bars_from": "utc"}], ids=["today's", "its own"])
@pytest.mark.slow
def test_released_state_opens_whole(tmp_path, fixture, defaults, caplog):
    """Each has checkpoints and a journal tail. See released/README.md."""
    shutil.copytree(fixture, tmp_path, dirs_exist_ok=True)
    kept = json.loads((fixture / "expected.json").read_text())
    with closing(Run(tmp_path, **kept["config"] | {"series": defaults | kept["config"].get("series", {})})) as run:
        assert (run.status.ticks, run.status.health.sources[""].gaps["journal"]) == (kept["ticks"], 0)
        assert set(run.status.losses.resets) <= {"history"}  # as in the run that was killed
        assert "the old one fails" not in caplog.text
        returns = {
            name: count
            for shown in run.status.symbols()
            for name, count in zip(shown.symbols.names, shown.symbols.returns.tolist(), strict=True)
        }
        assert returns == kept.get("returns", returns)
        assert [alert.id for alert in run.unsent] == kept["unsent"]
        still_open = {each.episode for each in run.status.episodes.find(is_open=True)}
        assert still_open >= {alert["episode"] for alert in kept.get("open", ())}
        for name in kept.get("learnt", ()):
            readings = run.status.symbol(name)[0].symbols.readings
            assert [each.values[0] for each in readings if each.gauge.metric.endswith("warming_up")] == [0]
        run.send(0, len(kept["rest"]), kept["rest"])
    if not defaults:  # today's make other returns from here on
        return
    written, expected = events(tmp_path), kept["events"]
    assert [e for e in written if e["type"] == "result"] == [
        pytest.approx(e) for e in expected if e["type"] == "result"
    ]
    # Later alerts may come at other times, but the episodes that were open end as themselves.
    begun = {e["episode"] for e in expected if e.get("state") == "firing"}
    carried = {e["id"] for e in expected if e.get("state") == "resolved" and e["episode"] not in begun}
    assert carried <= {e.get("id") for e in written}


def test_the_log_says_once_that_ticks_have_no_time(tmp_path, caplog):
    with closing(Run(tmp_path)) as run:
        run.send(0, 100)
        assert "time of arrival" not in caplog.text
        run.send(0, 300, [{"symbol": "C", "timestamp": i, "price": 1 + i} for i in range(300)])
    assert caplog.text.count("has no 'time', so it takes its time of arrival") == 1


OTHER = {"windows": [{"size": 250, "hop": 50, "tests": ["runs"]}], "source": {"filter": {"symbol": "A"}}}


@pytest.mark.parametrize("how", ["reload", "reload and kill", "kill"])
@pytest.mark.slow
def test_new_settings_take_over_at_one_point_however_they_come(tmp_path, how):
    (orderly := tmp_path / "orderly").mkdir()
    for start, end, sections in [(0, 900, {}), (900, len(FEED), OTHER)]:
        with closing(Run(orderly, **sections)) as run:
            run.send(start, end, checkpoint=True)

    with closing(Run(tmp_path)) as run:
        run.send(0, 300, checkpoint=True)
        run.send(300, 900)
        if sent := {"reload": len(FEED), "reload and kill": 1200}.get(how):
            config = run.config(**OTHER)
            run.worker.adopt(Settings(config, make_plan(config)))
            run.send(900, sent)
    with closing(Run(tmp_path, **OTHER)) as run:
        run.send(sent or 900, len(FEED))
    assert events(tmp_path) == events(orderly)
    assert (run.status.ticks, run.status.losses.dropped) == (1450, {"filtered": 550})


def test_a_gap_is_journalled_and_outlasts_a_kill_or_a_checkpoint(tmp_path):
    feed = messages(prices(300), numbered=False)
    for start in (0, 100, 200):
        with closing(Run(tmp_path)) as run:
            run.send(start, start + 90, feed)
            run.accept(gap=Gap("outage", "as a test"))
            run.worker.evaluate()
            run.send(0, 0, checkpoint=start == 100)
    assert (run.status.engines[0].returns, run.status.losses.dropped) == (3 * 89, {"gap": 2})
    assert run.status.health.sources[""].gaps == {"outage": 3}


def test_ticks_go_on_while_a_checkpoint_is_written_and_leave_no_trace_in_it(tmp_path, monkeypatch):
    go_on, write = threading.Event(), checkpoint_files.write
    with closing(Run(tmp_path)) as run, monkeypatch.context() as patch:
        patch.setattr(checkpoint_files, "write", lambda *arguments: go_on.wait(PATIENCE) and write(*arguments))
        patch.setattr(journalled, "CHECKPOINT_BYTES", 1)
        run.send(0, 500)
        run.worker.keep_checkpoints()
        run.send(500, 1500)
        assert (bool(run.worker.runners[0].saving), run.status.engines[0].returns) == (True, 1498)
        go_on.set()
        run.wait_for_checkpoint()
    assert checkpoint_files.load_latest(tmp_path / "state")[1]["ticks"] == 500
    finish(tmp_path, 1500)


@pytest.mark.parametrize(("skipped", "returns"), [(0, 9), (7200, 59)])
def test_recovery_forgets_what_the_killed_run_forgot_and_skips_what_it_skipped(tmp_path, skipped, returns):
    with closing(Run(tmp_path, series={"forget_after": "1h"})) as run:
        run.send(0, 100)
        run.accept(received=(later := (START + 7250) * 10**9), skipped=skipped * 10**9)
        run.worker.tell_time(later)
        run.accept([Message("ticks/x", json.dumps(FEED[100:120]).encode(), 0, 0)], later)
    with closing(Run(tmp_path, series={"forget_after": "1h"})) as again:
        counts = [shown.symbols.returns.tolist() for each in (run, again) for shown in each.status.symbols()]
    assert counts == [[returns] * 2] * 2


def test_rotation_goes_through_a_link(tmp_path):
    (tmp_path / "big").mkdir()
    (tmp_path / "events.jsonl").symlink_to("big/events.jsonl")
    with closing(Run(tmp_path, output={"rotate_mb": 0.03})) as run:
        run.send(0, len(FEED))
    assert (tmp_path / "events.jsonl").is_symlink()
    assert (events(tmp_path / "big"), (tmp_path / "big/events.jsonl.1").exists()) == (replayed(FEED), True)


def test_a_stop_on_a_full_disk_leaves_nothing_to_be_written_twice(tmp_path, monkeypatch):
    def fill_up(handle, data):
        if len(data) < 1000:
            raise OSError(errno.ENOSPC, "full")
        return write(handle, data[:-500])

    with closing(Run(tmp_path)) as run, monkeypatch.context() as patch:
        run.send(0, 500)
        write = os.write
        patch.setattr(os, "write", fill_up)
        run.worker.stopping.set()
        with pytest.raises(EffmonError, match="the events file"):
            run.send(500, 600)
    (tmp_path / "events.jsonl.1").write_bytes((tmp_path / "events.jsonl").read_bytes())  # as if to another disk
    (tmp_path / "events.jsonl").write_bytes(b"")
    finish(tmp_path, 600)


def test_without_its_directory_it_takes_nothing_in_and_a_stop_saves_the_state(tmp_path, monkeypatch):
    seen = []

    def stop_at_the_third_wait(_):
        seen.append((run.status.health.not_ready, (tmp_path / "state").exists()))
        return len(seen) == 3 and not run.worker.stopping.set()

    with closing(Run(tmp_path)) as run:
        run.send(0, 500, checkpoint=True)
        delete_at_once(tmp_path / "state")
        monkeypatch.setattr(run.worker.stopping, "wait", stop_at_the_third_wait)
        run.send(500, 600)
    assert seen == [("cannot write to storage", False)] * 3
    finish(tmp_path, 600)


@pytest.mark.parametrize("lost", ["the last batch", "a change", "the journal's tail"])
def test_what_the_journal_has_lost_is_a_counted_gap(tmp_path, lost):
    with closing(Run(tmp_path)) as run:
        run.send(0, 500)
        earlier = run.worker._journal.written()
        run.send(500, 600)
        with run.worker._journal._db as database:
            if lost == "the journal's tail":  # as a power cut can leave it
                database.execute("DELETE FROM batches WHERE id = 6")
                database.execute("UPDATE written SET batch = ?, size = ?", (earlier.batch, earlier.size))
            elif lost == "a change":
                database.execute("UPDATE changes SET content = x'00'")
            else:
                database.execute("UPDATE batches SET content = x'00' WHERE id = 6")
    with closing(Run(tmp_path)) as run:
        assert (run.status.health.sources[""].gaps, run.status.ticks) == (
            {"journal": 1},
            600 if "change" in lost else 500,
        )


@pytest.mark.parametrize("obstacle", ["too little memory", "memory runs out"])
def test_a_reload_that_cannot_be_carried_out_changes_nothing(tmp_path, monkeypatch, obstacle):
    def restore_some(engine, blocks):
        restore(engine, blocks)
        raise MemoryError

    with closing(Run(tmp_path)) as run, monkeypatch.context() as patch:
        run.send(0, 900)
        config, restore = run.config(series={"transform": "pct"}), runner.Engine.restore
        if obstacle == "too little memory":
            patch.setattr(memory, "spare_memory", lambda: 50_000)
        if obstacle == "memory runs out":
            patch.setattr(runner.Engine, "restore", restore_some)
        with pytest.raises(ReloadRefusedError, match="memory"):
            run.worker.adopt(Settings(config, make_plan(config)))
        run.send(900, 1200)
        assert run.status.losses.resets == {}
    finish(tmp_path, 1200)


def test_every_reset_is_logged_and_stays_counted(tmp_path, caplog):
    with closing(Run(tmp_path)) as run:
        for start, transform in [(0, "pct"), (100, "log")]:
            run.send(start, start + 100, checkpoint=True)
            config = run.config(series={"transform": transform})
            run.worker.adopt(Settings(config, make_plan(config)))
        run.send(200, 300)
    assert caplog.text.count("reset: [series] transform now defines") == 2
    with closing(Run(tmp_path)) as run:
        assert run.status.losses.resets == {"redefined": 4}


def test_the_settings_of_a_start_that_never_calibrated_are_not_needed_again(tmp_path):
    with closing(Run(tmp_path)) as run:
        run.send(0, 300)
    with closing(Run(tmp_path, calibrated=False, **OTHER)) as run:
        run.send(300, 600)
    finish(tmp_path, 600)


def test_deleted_checkpoints_are_written_again_even_on_a_quiet_feed(tmp_path):
    with closing(Run(tmp_path)) as run:
        for start in (0, 300):
            run.send(start, start + 300, checkpoint=True)
        for path in (tmp_path / "state").glob("checkpoint-*"):
            path.unlink()
        run.worker.finish()
    finish(tmp_path, 600)


def test_a_symbol_that_has_had_only_its_history_is_stored_state(tmp_path):
    write_csv(tmp_path / "history.csv", FEED[:600])
    with closing(Run(tmp_path)) as run:
        assert not run.worker.has_state
    (tmp_path / "history.csv").unlink()
    with closing(Run(tmp_path)) as run:
        assert (run.worker.has_state, run.status.engines[0].returns) == (True, 598)


def open_in_the_file(folder):
    last = {event["episode"]: event["state"] for event in events(folder) if event["type"] == "alert"}
    return {episode for episode, state in last.items() if state == "firing"}


@pytest.mark.parametrize("mishap", ["an upgrade", "a lost journal"])
def test_no_episode_is_left_open_or_unannounced_by_an_inexact_recovery(tmp_path, monkeypatch, mishap):
    with closing(Run(tmp_path)) as run:
        run.send(0, 300, checkpoint=True)
        run.send(300, 800)
    before = open_in_the_file(tmp_path)
    if mishap == "an upgrade":  # whose last release had found other episodes
        monkeypatch.setattr(runner, "__version__", "99")
        text = (path := tmp_path / "events.jsonl").read_text()
        for episode in before:
            text = text.replace(episode, episode[::-1])
        with path.open("r+") as file:
            file.write(text)
    else:
        for path in (tmp_path / "state").glob("journal.db*"):
            path.unlink()
    for _ in range(2):
        with closing(Run(tmp_path)) as run:
            held = {each.episode for each in run.status.episodes.find(is_open=True)}
        assert open_in_the_file(tmp_path) == held == (before if mishap == "an upgrade" else set())
        assert sum(event.get("reason") == "lost" for event in events(tmp_path)) == len(before) > 0


WHOLE = """[source]
[alerts]
enabled = false
[[windows]]
tests = ["runs"]
null = "asymptotic"
size = 2000
[state]
evidence_mb = 1000
[series]
transform = "pct"
[source.fields]
price = "last"
"""


@pytest.mark.parametrize("how", ["restart", "reload"])
@pytest.mark.parametrize(
    ("text", "harm"),
    [
        (WHOLE.partition("0\n[state]")[0], "shorten size"),
        (WHOLE.partition("[series]")[0], "discard returns of A"),
        (WHOLE.partition("[source.fields]")[0], "change how messages are read"),
        (WHOLE.partition("0\n[series]")[0], "shorten evidence_mb"),
        (WHOLE.partition("[series]")[0] + "# end\n", None),
        (WHOLE.replace("2000", "200"), None),
    ],
    ids=["in a size", "before a table", "before the fields", "in a number", "said to be whole", "edited"],
)
def test_a_file_that_is_cut_short_is_refused_if_it_would_do_harm(tmp_path, how, text, harm):
    def settings(text):
        (tmp_path / "config.toml").write_text(text)
        config = load_config(tmp_path / "config.toml")
        return Settings(config, make_plan(config), outline=outline(tmp_path / "config.toml"))

    with ExitStack() as stack:
        worker = stack.enter_context(closing(journalled.JournalWorker(settings(WHOLE).config, Status())))
        worker.begin()
        worker.adopt(settings(WHOLE))
        worker.accept([MessageBatch(1, [Message("ticks/A", b'{"last": 1}', 0, 0)])])
        if how == "restart":
            stack.close()
            worker = stack.enter_context(closing(journalled.JournalWorker(settings(text).config, Status())))
            worker.begin()
        with pytest.raises(ConfigError, match=f"half-written, and would {harm}") if harm else nullcontext():
            worker.adopt(settings(text))


def test_a_silence_goes_out_on_time_and_once_whatever_a_restart_does_to_the_slots(tmp_path):
    feed, sections = interleaved("BA", 600, phi=0), {"alerts": {"families": ["feed"]}}
    with closing(Run(tmp_path, **sections)) as run:
        for tick in range(0, len(feed), 2):
            run.accept(
                [Message("ticks/x", json.dumps(feed[tick : tick + 2]).encode(), 0, 0)], feed[tick]["time"] * 10**9
            )
        run.worker.tell_time((START + 610) * 10**9)
        assert open_in_the_file(tmp_path) == set()
        run.worker.tell_time((START + 4000) * 10**9)
    with closing(Run(tmp_path, **sections)) as run:
        run.worker.tell_time((START + 4001) * 10**9)
    alerts = [(event["symbol"], event["finding"]) for event in events(tmp_path) if event["type"] == "alert"]
    assert alerts == [("A", "silent"), ("B", "silent")]


def test_a_backward_leap_is_not_skipped_again_at_the_next_start(tmp_path):
    with closing(Run(tmp_path)) as run:
        run.worker.tell_time(START * 10**9)
        run.accept(received=(START - 3600) * 10**9, skipped=-3600 * 10**9)
        assert run.worker._journal.last_listened() == (START - 3600) * 10**9
