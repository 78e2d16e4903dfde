"""A Kafka partition's next owner recomputes as the last one did, whatever has changed since."""

import pytest

from harness.feeds import SMALL, messages, prices, replayed, write_csv
from monitor.runtime.kafka import worker as module
from tests.faults import QUICK, FaultyKafka, ThreadDaemon

pytestmark = pytest.mark.server

FEED = messages(prices(1500), numbered=False)


@pytest.fixture
def killable(tmp_path, monkeypatch):
    """A worker that leaves no snapshot when it stops, but has committed what it wrote."""

    monkeypatch.setattr(module.KafkaWorker, "save_now", lambda *_: None)
    kafka = FaultyKafka()
    return kafka, ThreadDaemon(tmp_path, kafka.url, **SMALL, source={"state_topic": "state", "kafka": QUICK})


def test_after_a_kill_new_settings_and_history_take_over_where_it_stopped(tmp_path, killable):
    kafka, worker = killable
    write_csv(tmp_path / "past.csv", FEED[:300])
    worker.configure(state={"history": ["past.csv"]})
    kafka.send(FEED[300:900])
    with worker:
        worker.has_returns(899)
    write_csv(tmp_path / "past.csv", FEED[250:900])
    worker.configure(source={"fields": {"price": "last"}})
    kafka.send([{"symbol": "X", "time": tick["time"], "last": tick["price"]} for tick in FEED[900:]])
    with worker:
        worker.has_returns(1499)
        assert worker.metric("effmon_ticks_dropped_total") == 0
    results = [event for event in replayed(FEED) if event["type"] == "result" and event["index"] >= 300]
    assert [event for event in worker.events() if event["type"] == "result"] == results


def test_a_symbol_that_was_forgotten_is_forgotten_again_at_the_same_offset(killable):
    kafka, worker = killable
    worker.configure(series={"forget_after": "100ms"})
    kafka.send(FEED[:250])
    with worker:
        worker.until(lambda: worker.metric("effmon_ticks_total") == 250 and not worker.samples("effmon_returns_total"))
        assert worker.metric("effmon_state_resets_total", reason="forgotten")
        worker.until(lambda: "reset: forgot X" in worker.log)
    worker.configure(series={"forget_after": 0})
    kafka.send(FEED[250:280])
    with worker:
        worker.until(lambda: worker.metric("effmon_ticks_total") == 280)
        worker.has_returns(29)
