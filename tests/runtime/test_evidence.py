"""An episode's ticks, from daemons that are killed, reloaded and taken over."""

import csv
import io
import json
import signal

import pytest

from harness.feeds import SMALL, START, messages, prices, replayed
from monitor import scan
from monitor.store.evidence.extent import TICKS_AFTER, TICKS_BEFORE
from monitor.ticks.times import SECOND, to_nanoseconds
from tests.faults import QUICK, FaultyKafka, ThreadDaemon
from tests.forked import ForkedDaemon

pytestmark = pytest.mark.server

SETTINGS = SMALL | {"alerts": {"families": ["shift"]}}
FEED = messages(prices(8000, 6, 0.6, (4000, 5000)))


@pytest.fixture(scope="module")
def episode():
    """Its name, and the ticks at which it began, fired and ended."""
    firing, resolved = [event for event in replayed(FEED, SETTINGS) if event["type"] == "alert"]
    return firing["episode"], firing["began_index"], firing["index"], resolved["index"]


def served(daemon, name):
    status, text = daemon.get(f"/episodes/{name}.csv")
    assert status == 200, text
    return [
        (to_nanoseconds(row["time"]) // SECOND - START, float(row["price"]))
        for row in csv.DictReader(io.StringIO(text))
    ]


def sent(first, stop):
    return [(message["time"] - START, message["price"]) for message in FEED[first:stop]]


def test_after_a_reload_and_a_kill(tmp_path, broker, episode):
    name, began, fired, ended = episode
    with ForkedDaemon(tmp_path, broker.url, **SETTINGS, state={"checkpoint_every": "100ms"}) as daemon:
        daemon.ready()
        broker.publish([FEED[:began]])
        daemon.has_returns(began - 1)
        daemon.until(lambda: daemon.metric("effmon_last_checkpoint_timestamp_seconds"))
        daemon.configure(state={"checkpoint_every": "1h"}, alerts={"families": ["shift", "tradable"]})
        daemon.process.send_signal(signal.SIGHUP)
        daemon.until(lambda: "reloaded" in daemon.log)
        broker.publish([FEED[began : fired + 50]])
        daemon.has_returns(fired + 49)
        daemon.stop(signal.SIGKILL)
        assert served(daemon.start().ready(), name) == sent(began - TICKS_BEFORE, fired + 50)
        broker.publish([FEED[fired + 50 :]])
        daemon.has_returns(len(FEED) - 1)
        assert served(daemon, name) == sent(began - TICKS_BEFORE, ended + 1 + TICKS_AFTER)
        assert daemon.get("/episodes/0123456789abcdef.csv") == (404, "This episode is unknown here.\n")


@pytest.mark.parametrize("shared", [True, False])
def test_after_a_kafka_takeover(tmp_path, episode, shared):
    (name, began, fired, _), kafka = episode, FaultyKafka()

    def worker(own):
        state = {"dir": str(tmp_path / ("state" if shared else own))}
        source = {"state_topic": "state", "kafka": QUICK}
        return ThreadDaemon(tmp_path / own, kafka.url, **SETTINGS, source=source, state=state)

    kafka.send(FEED[: fired + 50])
    with worker("first") as daemon:
        daemon.has_returns(fired + 49)
    kafka.send(FEED[fired + 50 : fired + 100])
    with worker("second") as daemon:
        daemon.has_returns(fired + 99)
        assert served(daemon, name) == sent(began - TICKS_BEFORE if shared else fired + 50, fired + 100)


def test_after_a_night_of_faults_and_a_kill_everything_tells_the_same(tmp_path, broker, monkeypatch, cli):
    values = prices(9000)
    values[3000:3400], values[5000:5600], values[8500:] = values[2999], values[5000:5200].repeat(3), values[8499]
    feed, settings = messages(values), SMALL | {"alerts": {"families": ["feed"]}}
    with ForkedDaemon(tmp_path, broker.url, **settings) as daemon:
        daemon.ready()
        broker.publish([feed[:3300]])
        daemon.until(lambda: daemon.metric("effmon_trusted") == 0)
        daemon.stop(signal.SIGKILL)
        daemon.start().ready().until(lambda: json.loads(daemon.get("/symbols/X")[1])["reasons"] == ["frozen"])
        broker.publish([feed[first : first + 1900] for first in range(3300, 9000, 1900)])
        daemon.until(lambda: daemon.metric("effmon_ticks_total") == 9000)
        served = daemon.until(lambda: len(rows := json.loads(daemon.get("/episodes")[1])) == 3 and rows)
        monkeypatch.chdir(tmp_path)
        assert cli("episodes", "--json").json == served
        assert cli("mark", served[1]["episode"], "false").status == 0
        assert [row["mark"] for row in json.loads(daemon.get("/episodes")[1])] == [None, "false", None]
        daemon.stop()
    (tmp_path / "tape.jsonl").write_text("\n".join(map(json.dumps, feed)))
    scanned = scan("tape.jsonl", settings).episodes.reverse()
    assert set(served[0]) == {*scanned.columns, "mark", "note"}
    same = "episode", "finding", "seconds"
    assert [tuple(row[name] for name in same) for row in served] == scanned.select(same).rows()
    (row,), taped = (cli("scorecard", *tape, "-c", "config.toml", "--json").json for tape in ([], ["tape.jsonl"]))
    assert [row] == taped
    assert (row["episodes"], row["ticks"], row["untrusted_seconds"]) == (2, 9000, served[2]["seconds"] + 499)
