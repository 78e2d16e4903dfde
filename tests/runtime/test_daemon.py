"""Real daemon processes on real brokers."""

import json
import random
import re
import signal
import socket
import subprocess
import threading
import time

import psutil
import pytest
import trustme

from harness import servers
from harness.feeds import AWKWARD_SYMBOLS, SMALL, interleaved, messages, prices, replayed, write_csv
from harness.servers import Daemon, Process, effmon, wait_for

pytestmark = pytest.mark.server


def test_a_published_tape_gives_what_its_replay_gives(tmp_path, broker, cli):
    tape = write_csv(
        tmp_path / "tape.csv", interleaved(AWKWARD_SYMBOLS[:4], 300) + messages(prices(1500, phi=-0.4), "<script>")
    )
    alerts, listener = [], broker.client()
    listener.on_message = lambda _client, _data, message: alerts.append((message.topic, json.loads(message.payload)))
    listener.subscribe("alerts/#", 1)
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
    feed, rng = interleaved("ABC", 5000), random.Random(0)
    sections = SMALL | {"state": {"checkpoint_every": "150ms"}}
    with Daemon(tmp_path / "daemon", mosquitto.url, **sections) as daemon:
        daemon.ready()
        command = [
            *servers.EFFMON,
            "publish",
            write_csv(tmp_path / "t.csv", feed),
            "--url",
            mosquitto.url,
            "--speed",
            "500",
        ]
        with Process(tmp_path / "publisher", command) as publisher:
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
    with Daemon(tmp_path / "daemon", mosquitto.url, **SMALL, metrics={"stale_after": "3s"}) as daemon:
        daemon.ready()
        mosquitto.publish([b"junk"] * 300 + [b"1" * 2**21, {"price": -1, "time": 1}], topic="ticks/Y")
        mosquitto.publish(feed[:300], retain=True)
        daemon.has_returns(299)
        assert daemon.metric("effmon_alert_firing", symbol="Y") is None
        second = effmon("run", "-c", daemon.config)
        assert (second.returncode, "in use" in second.stderr) == (2, True)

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


def test_a_burst_leaves_memory_bounded_and_is_worked_off(tmp_path):
    feed = messages(prices(300_000))
    # With room for every message to be unacknowledged, only the daemon can hold the flood back.
    with (
        servers.mosquitto(tmp_path / "broker", "max_inflight_messages 10000") as broker,
        Daemon(tmp_path / "daemon", broker.url, **SMALL, output={"events": ""}) as daemon,
    ):
        daemon.ready()
        memory = psutil.Process(daemon.process.pid).memory_info
        before, peak = memory().rss, 0
        padded = (
            json.dumps([feed[i] | {"padding": "x" * 100_000}, *feed[i + 1 : i + 100]]).encode()
            for i in range(0, len(feed), 100)
        )
        daemon.process.send_signal(signal.SIGSTOP)
        broker.publish(padded)  # 300 MB
        daemon.process.send_signal(signal.SIGCONT)
        while daemon.metric("effmon_returns_total") != len(feed) - 1:
            assert daemon.get("/healthz")[0] == 200
            peak = max(peak, memory().rss)
    assert peak - before < 120e6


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
        daemon = Daemon(tmp_path / "daemon", broker.url.replace("mqtt", "mqtts"), **SMALL, source=source)
        monkeypatch.setenv("EFFMON_PASSWORD", "hunter2")
        with daemon:
            daemon.ready()
            assert (
                effmon(
                    "publish", write_csv(tmp_path / "t.csv", messages(prices(900))), "-c", daemon.config, "--batch", 3
                ).returncode
                == 0
            )
            daemon.has_returns(899)
            shown = "".join(daemon.get(path)[1] for path in ("/", "/metrics", "/page/overview"))
        monkeypatch.setenv("EFFMON_PASSWORD", "hunter3")
        refused = effmon("run", "-c", daemon.config)
        daemon.configure(source={"ca_file": ""})
        untrusted = effmon("run", "-c", daemon.config)
    assert (refused.returncode, "refused the login" in refused.stderr) == (1, True)
    assert (untrusted.returncode, "certificate verify failed" in untrusted.stderr) == (1, True)
    assert "hunter" not in shown + daemon.log + refused.stderr + untrusted.stderr
    assert "Traceback" not in refused.stderr + untrusted.stderr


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
        refused = effmon("run", "-c", daemon.config)
        daemon.configure(metrics={"listen": address})
        taken = effmon("run", "-c", daemon.config)
    assert (refused.returncode, taken.returncode) == (1, 1)
    assert refused.stderr.endswith("error: the broker refused the subscription to 'ticks/#'; check its access rules\n")
    assert taken.stderr.endswith(f"cannot listen on {address}: Address already in use; change [metrics] listen\n")


def test_the_demo_prints_its_urls_and_stops_after_its_duration():
    finished = effmon("demo", "--duration", 0.5, "--listen", "127.0.0.1:0")
    assert finished.returncode == 0
    assert re.search(r"http://127.0.0.1:[1-9]\d+/metrics", finished.stdout)
    assert "Traceback" not in finished.stderr


def test_prometheus_scrapes_the_demo_until_its_predictable_feed_fires(tmp_path):
    address = f"127.0.0.1:{servers.free_port()}"
    with (
        servers.Prometheus(tmp_path / "prometheus", [address]) as prometheus,
        Process(tmp_path, [*servers.EFFMON, "demo", "--listen", address]) as demo,
    ):
        wait_for(lambda: prometheus.query('effmon_pvalue{symbol="WTI"}'), lambda: demo.log)
        wait_for(
            lambda: prometheus.query('ALERTS{alertname="EffmonInfo",family="direction",symbol="SIM-PREDICTABLE"}'),
            lambda: demo.log,
        )
        assert demo.stop(signal.SIGINT) == 0
    assert re.search(r"WTI +0\.\d+", demo.log)
    assert "Traceback" not in demo.log
