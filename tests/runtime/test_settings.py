"""Checking the daemon's configuration, and reloading it."""

import signal

import psutil
import pytest

from harness.feeds import SMALL, messages, prices, replayed
from harness.servers import Daemon, free_port
from monitor.config import load_config, outline
from monitor.runtime.settings import changes_the_engine, deciding_events, reloaded, with_earlier
from tests.faults import QUICK, FaultyKafka
from tests.forked import ForkedDaemon

WIDER = [SMALL["windows"][0], {"size": 250, "hop": 50, "tests": ["runs"]}]
SOCKET = "[source]\nkind = 'websocket'\n"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[source]\nkind = 'kafka'\n[output]\ntopic = 'effmon/alerts/{symbol}'", "not a Kafka topic name"),
        ("[source]\nkind = 'kafka'\n[output]\ntopic = 'ticks'", "a topic of its own"),
        ("[source]\nkind = 'kafka'\nstate_topic = 'a b'", "not a Kafka topic name"),
        (SOCKET, "needs a url"),
        (SOCKET + "url = 'https://127.0.0.1/?key=hunter2'", "must look like"),
        (SOCKET + "url = 'ws://a..b/hunter2'", "must look like"),
        (SOCKET + "url = 'ws://me:hunter2@127.0.0.1/'", "must not hold a user"),
        (SOCKET + "url = 'ws://127.0.0.1/{password}'", "EFFMON_PASSWORD"),
        (SOCKET + "url = 'ws://127.0.0.1'\ntopics = ['a']", "no topics"),
        (SOCKET + "url = 'ws://127.0.0.1'\n[output]\ntopic = 'alerts'", "needs a broker"),
        ("[source]\nurl = 'wss://127.0.0.1'", 'needs kind = "websocket"'),
        ("[source]\nsubscribe = ['hunter2']", 'need kind = "websocket"'),
        ("[source]\ntopics = ['a/+']\n[[source.shapes]]\ntopics = ['a/#']", "not among the topics"),
        ("[[sources]]\nname = 'a'\n[[sources]]\nname = 'A'", "a name of its own"),
        ("[[sources]]\nname = 'a:b'", "name takes"),
        ("[[sources]]\nname = 'a'\nkind = 'kafka'", "reads one [source]"),
        ("[source]\ntopics = ['a']\n[[sources]]\nname = 'a'", "either one [source]"),
        ("[output]\nstatus_topic = 'status'", "needs {symbol}"),
        ("[source]\nkind = 'kafka'\n[output]\nstatus_topic = 's/{symbol}'", "needs an MQTT source"),
        ("[metrics]\npublic_url = 'desk.example'", "public_url must look like"),
    ],
)
def test_check_config_refuses_what_would_stop_the_daemon(tmp_path, cli, monkeypatch, text, complaint):
    monkeypatch.delenv("EFFMON_PASSWORD", raising=False)
    (tmp_path / "config.toml").write_text(text)
    status, _, error = cli("check-config", "-c", tmp_path / "config.toml")
    assert (status, complaint in error, error.count("\n"), "hunter2" in error) == (2, True, 1, False), error


def test_keys_that_need_a_restart_keep_their_values():
    old = load_config({"source": {"shapes": [{"topics": ["a/#"]}]}})
    changes = {"source": {"shapes": [{"topics": ["b/#"]}], "fields": {"price": "p"}}, "state": {"dir": "x"}}
    config, held_back = reloaded(old, load_config(changes))
    assert held_back == ["state.dir", "source.shapes"]
    assert config == load_config({"source": {"shapes": [{"topics": ["a/#"]}], "fields": {"price": "p"}}})
    elsewhere = load_config({"source": {"kind": "websocket", "url": "ws://127.0.0.1", "fields": {"price": "p"}}})
    assert reloaded(old, elsewhere) == (old, ["source.kind", "source.url", "source.fields", "source.shapes"])


WHOLE = '[alerts]\nfee = "2bp"\n[[windows]]\nsize = 5000\n[[windows]]\nsize = 9000\n'


@pytest.mark.parametrize(
    ("text", "is_cut"),
    [
        (WHOLE[: WHOLE.rindex("[[")], True),
        (WHOLE[:-2], True),
        (WHOLE[: WHOLE.index("[[")].replace("2bp", "3bp"), True),
        (WHOLE.replace("9000", "900"), False),
        (WHOLE[WHOLE.index("[[") :], False),
        (WHOLE + "hop = 5", False),
    ],
)
def test_the_beginning_of_a_file_is_told_from_an_edit(tmp_path, text, is_cut):
    (tmp_path / "whole").write_text(WHOLE)
    (tmp_path / "new").write_text(text)
    assert outline(tmp_path / "new").is_cut_from(outline(tmp_path / "whole")) == is_cut


@pytest.mark.server
@pytest.mark.parametrize("kind", ["mqtt", "kafka"])
def test_a_reload_loses_no_tick_and_a_kill_just_after_it_changes_no_event(tmp_path, request, kind):
    feed, source = messages(prices(1200)), {}
    if kind == "kafka":
        server, client = FaultyKafka(), QUICK
        source, send = {"state_topic": "state", "kafka": client}, server.send
    else:
        server = request.getfixturevalue("mosquitto")
        send = server.publish

    def reload(awaited):
        before = daemon.log.count(awaited)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.until(lambda: daemon.log.count(awaited) > before)

    sections = SMALL | {"source": source, "alerts": {"enabled": False}}
    with ForkedDaemon(tmp_path / "daemon", server.url, **sections) as daemon:
        daemon.ready()
        daemon.config.write_text("[[windows]]\ntests = ['no_such_test']")
        send(feed[:301])
        reload("the old one stays")
        daemon.config.write_text("")
        reload("config.toml is empty")
        assert daemon.metric("effmon_reloads_refused_total") == 2
        send(feed[301:601])
        daemon.has_returns(600)
        daemon.configure(windows=WIDER, source={"client_id": "other"})
        reload("reloaded the configuration")
        assert "a change to source.client_id needs a restart" in daemon.log
        daemon.configure(source={"client_id": ""})
        send(feed[601:900])
        daemon.has_returns(899)
        daemon.stop(signal.SIGKILL)
        send(feed[900:])
        daemon.start().has_returns(1199)
        assert daemon.stop() == 0
    written, expected = daemon.events(), replayed(feed, windows=WIDER, alerts={"enabled": False})
    if kind == "kafka":  # where a kill can repeat the last second
        written = [event for i, event in enumerate(written) if event not in written[:i]]
    # The new window is judged from the returns that were kept, with no wait for it to fill.
    assert [event for event in written if event["index"] > 600] == [event for event in expected if event["index"] > 600]
    assert [event for event in written if event["window"] == 200] == [e for e in expected if e["window"] == 200]


@pytest.mark.server
def test_a_reload_that_is_asked_for_during_the_imports_waits(tmp_path):
    with Daemon(tmp_path, f"mqtt://127.0.0.1:{free_port()}", **SMALL) as daemon:
        daemon.until(lambda: any("numpy" in each.path for each in psutil.Process(daemon.process.pid).memory_maps()))
        daemon.process.send_signal(signal.SIGHUP)
        daemon.until(lambda: "reloaded the configuration" in daemon.log)


@pytest.mark.parametrize("sections", [{}, {"source": {"fields": {"price": "price"}}, "series": {"bar": 2}}])
def test_settings_that_are_read_back_from_the_log_are_no_change(sections):
    config = load_config(sections)
    assert not changes_the_engine(with_earlier(config, deciding_events(config)), config)
