"""Real daemon processes on real brokers."""

import json
import random
import re
import signal
import socket
import subprocess
import threading
import time

import pytest
import trustme

from harness import servers
from harness.feeds import AWKWARD_SYMBOLS, SMALL, interleaved, messages, prices, replayed, write_csv
from harness.servers import EFFMON, Daemon, wait_for
from tests.forked import Forked, ForkedDaemon, finished

pytestmark = pytest.mark.server


def test_a_published_tape_gives_what_its_replay_gives(tmp_path, broker, cli):
    tape = write_csv(
        tmp_path / "tape.csv", interleaved(AWKWARD_SYMBOLS[:4], 300) + messages(prices(1500, phi=-0.4), "<script>")
    )
    alerts = []
    listener = broker.listen(["alerts/#"], lambda message: alerts.append((message.topic, json.loads(message.payload))))
    with Daemon(tmp_path / "daemon", broker.url, **SMALL, output={"topic": "alerts/{symbol}"}) as daemon:
        daemon.ready()
        assert cli("publish", tape, "--url", broker.url).status == 0
        *expected, summary = cli("replay", tape, "-c", daemon.config, "--format", "jsonl").lines
        daemon.has_returns(summary["returns"])
        wanted = [event for event in expected if event["type"] == "alert"]
        wait_for(lambda: len(alerts) >= len(wanted))
        assert (
            daemon.metric("effmon_pvalue", symbol="<script>", test="runs")
            == [e for e in expected if e.get("test") == "runs"][-1]["pvalue"]
        )
        assert daemon.stop() == 0
    listener.loop_stop()
    assert daemon.events() == expected
    assert [alert for _, alert in alerts] == wanted
    assert all(topic.count("/") == 1 for topic, _ in alerts)
    assert "<script> direction firing" in daemon.log


def test_kills_and_broker_restarts_lose_and_repeat_nothing(tmp_path, mosquitto):
    feed, rng = interleaved("ABC", 3000), random.Random(0)
    sections = SMALL | {"state": {"checkpoint_every": "150ms"}}
    command = [*EFFMON, "publish", write_csv(tmp_path / "t.csv", feed), "--url", mosquitto.url, "--speed", 800]
    with ForkedDaemon(tmp_path / "daemon", mosquitto.url, **sections) as daemon:
        daemon.ready()
        with Forked(tmp_path / "publisher", command) as publisher:
            daemon.until(lambda: daemon.metric("effmon_ticks_total"))
            for kill in range(4):  # benchmarks.chaos does hundreds
                # Half of the kills fall in steady running, and the others during start-up and recovery.
                daemon.until(lambda kill=kill: daemon.get("/readyz" if kill % 2 else "/healthz")[0] == 200)
                time.sleep(rng.uniform(0, 0.4))
                if kill in (1, 2):
                    mosquitto.stop()
                    mosquitto.start()
                    time.sleep(rng.uniform(0, 0.5))
                daemon.stop(signal.SIGKILL)
                daemon.start()
            assert publisher.process.wait(servers.PATIENCE) == 0, publisher.log
        daemon.has_returns(len(feed) - 3)
        assert daemon.metric("effmon_ticks_missing_total") == 0
        assert daemon.stop() == 0
    assert daemon.events() == replayed(feed)
    assert sum(event["type"] == "alert" for event in daemon.events()) >= 12


def test_restarts_retained_messages_junk_and_silence(tmp_path, mosquitto):
    feed = messages(prices(500), numbered=False)
    with ForkedDaemon(tmp_path / "daemon", mosquitto.url, **SMALL, metrics={"stale_after": "500ms"}) as daemon:
        daemon.ready()
        mosquitto.publish([b"junk"] * 300 + [b"1" * 2**21, {"price": -1, "time": 1}], topic="ticks/Y")
        mosquitto.publish(feed[:300], retain=True)
        daemon.has_returns(299)
        assert daemon.metric("effmon_alert_firing", symbol="Y") is None
        status, said = finished("run", "-c", daemon.config)
        assert (status, "in use" in said) == (2, True)

        daemon.until(lambda: daemon.metric("effmon_symbol_state", symbol="X", state="stale"))
        assert [daemon.metric(name) for name in ("effmon_pvalue", "effmon_alert_firing")] == [None, None]
        assert daemon.stop() == 0
        assert list((tmp_path / "daemon/state").glob("checkpoint-*"))

        daemon.configure(metrics={"stale_after": "1h"}, source={"topics": ["ticks/X"]})
        daemon.start().ready()
        assert daemon.metric("effmon_pvalue", symbol="X")
        mosquitto.publish([1], topic="ticks/NO_LONGER_WANTED")
        mosquitto.publish(feed[300:])
        daemon.has_returns(499)
        dropped = {
            sample.labels["reason"]: sample.value
            for sample in daemon.samples("effmon_ticks_dropped_total")
            if sample.value
        }
        assert dropped == {"malformed": 300, "too_large": 1, "non_positive": 1, "retained": 1}
        mosquitto.stop()
        daemon.until(lambda: daemon.metric("effmon_source_connected") == 0)
        assert (daemon.get("/readyz")[0], daemon.get("/healthz")[0], daemon.stop()) == (503, 200, 0)
    assert daemon.events() == replayed(feed)
    assert daemon.log.count("malformed") == 1


def test_tls_with_a_client_certificate_and_a_password(tmp_path, monkeypatch):
    authority, folder = trustme.CA(), tmp_path / "broker"
    folder.mkdir()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name in ("127.0.0.1", "client"):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    subprocess.run([servers.need("mosquitto_passwd"), "-b", "-c", folder / "passwords", "me", "hunter2"], check=True)
    extra = "cafile ca.pem\ncertfile 127.0.0.1.pem\nkeyfile 127.0.0.1.pem\n"
    extra += "require_certificate true\npassword_file passwords"
    source = {"username": "me", "ca_file": folder / "ca.pem", "cert_file": folder / "client.pem"}
    with servers.mosquitto(folder, extra) as broker:
        daemon = ForkedDaemon(tmp_path / "daemon", broker.url.replace("mqtt", "mqtts"), **SMALL, source=source)
        monkeypatch.setenv("EFFMON_PASSWORD", "hunter2")
        with daemon:
            daemon.ready()
            tape = write_csv(tmp_path / "t.csv", messages(prices(900)))
            assert finished("publish", tape, "-c", daemon.config, "--batch", 3)[0] == 0
            daemon.has_returns(899)
            shown = "".join(daemon.get(path)[1] for path in ("/", "/metrics", "/page/overview"))
        monkeypatch.setenv("EFFMON_PASSWORD", "hunter3")
        for ca_file, cause in [(folder / "ca.pem", "refused the login"), ("", "certificate verify failed")]:
            daemon.configure(source={"ca_file": ca_file})
            status, said = finished("run", "-c", daemon.config)
            assert (status, cause in said, "Traceback" in said, "hunter" in said) == (1, True, False, False), said
    assert "hunter" not in shown + daemon.log


def test_a_refused_subscription_and_a_taken_port(tmp_path):
    def refuse(server):
        with server.accept()[0] as connection:
            connection.recv(1000)
            connection.sendall(b"\x20\x02\x00\x00")  # CONNACK
            connection.sendall(b"\x90\x03" + connection.recv(1000)[2:4] + b"\x80")  # SUBACK: failure
            connection.recv(1000)

    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        threading.Thread(target=refuse, args=[server], daemon=True).start()
        daemon = Daemon(tmp_path, f"mqtt://{address}", **SMALL)
        refused = finished("run", "-c", daemon.config)
        daemon.configure(metrics={"listen": address})
        taken = finished("run", "-c", daemon.config)
    assert (refused[0], taken[0]) == (1, 1)
    assert refused[1].endswith("error: the broker refused the subscription to 'ticks/#'; check its access rules\n")
    assert taken[1].endswith(f"cannot listen on {address}: Address already in use; change [metrics] listen\n")


def test_the_demo_prints_its_urls_and_stops_after_its_duration():
    status, said = finished("demo", "--duration", 0.5, "--listen", "127.0.0.1:0")
    assert (status, "Traceback" in said) == (0, False)
    assert re.search(r"http://127.0.0.1:[1-9]\d+/metrics", said)


def test_prometheus_scrapes_the_demo_until_its_predictable_feed_fires(tmp_path):
    address = f"127.0.0.1:{servers.free_port()}"
    with (
        servers.Prometheus(tmp_path / "prometheus", [address]) as prometheus,
        Forked(tmp_path, [*EFFMON, "demo", "--listen", address]) as demo,
    ):
        wait_for(lambda: prometheus.query('effmon_pvalue{symbol="WTI"}'), lambda: demo.log)
        wait_for(
            lambda: prometheus.query('ALERTS{alertname="EffmonInfo",family="direction",symbol="SIM-PREDICTABLE"}'),
            lambda: demo.log,
        )
        assert demo.stop(signal.SIGINT) == 0
    assert re.search(r"WTI +0\.\d+", demo.log)
    assert "Traceback" not in demo.log
