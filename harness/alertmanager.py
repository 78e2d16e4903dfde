"""A real Alertmanager with the shipped configuration, and loopback stand-ins for what lies on either side of it.

with Alertmanager(folder) as alertmanager, alertmanager.connect(Prometheus(other_folder, [daemon.address])):
    alert = alertmanager.alert(alertname="EffmonPage", symbol="X")
"""

import json
import math
import shutil
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import yaml

from harness.servers import ROOT, Process, free_port, get, need, wait_for

SHIPPED = ROOT / "deploy/alertmanager"
TOKEN = "a-webhook-token"


class Endpoint:
    """Answers a GET with `page`, and keeps the JSON and the authorization of each POST.

    With a `burst` it takes that many at once and then one a second, as Slack does, and refuses the others.
    """

    def __init__(self, page="", burst=math.inf):
        self.page, self.posts, self.authorizations, self.refused = page, [], set(), 0
        self._burst, self._owed, self._lock = burst, 0.0, threading.Lock()
        endpoint = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.answer(endpoint.page)

            def do_POST(self):
                endpoint.authorizations.add(self.headers["Authorization"])
                post = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                self.answer(*("ok", 200) if endpoint._take(post) else ("rate_limited", 429))

            def answer(self, text, status=200):
                self.send_response(status)
                self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
                self.end_headers()
                self.wfile.write(text.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"

    def _take(self, post):
        with self._lock:
            now = time.monotonic()
            if allowed := self._owed < now + self._burst - 1:
                self._owed = max(self._owed, now) + 1
                self.posts.append(post)
            self.refused += not allowed
        return allowed

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Alertmanager(Process):
    """Its receivers are filled in as a user would, with the addresses of `slack` and `webhook`.

    With no `wait`, it keeps the shipped timing.
    """

    def __init__(self, folder, wait="1s", interval="1s"):
        self.address = f"127.0.0.1:{free_port()}"
        flags = ["--config.file=alertmanager.yml", "--storage.path=data", f"--web.listen-address={self.address}"]
        super().__init__(folder, [need("prometheus-alertmanager"), *flags, "--cluster.listen-address="])
        self.slack, self.webhook = Endpoint(burst=3), Endpoint()
        shutil.copytree(SHIPPED, self.folder, dirs_exist_ok=True)
        (self.folder / "slack-url").write_text(f"http://{self.slack.address}/")
        (self.folder / "webhook-token").write_text(TOKEN)
        settings = yaml.safe_load((SHIPPED / "alertmanager.yml").read_text().replace("/run/secrets", str(self.folder)))
        settings["receivers"][-1]["webhook_configs"][0]["url"] = f"http://{self.webhook.address}/"
        for route in (settings["route"], *settings["route"]["routes"]) if wait else ():
            route |= {"group_wait": wait, "group_interval": interval}
        (self.folder / "alertmanager.yml").write_text(yaml.safe_dump(settings))

    def connect(self, prometheus):
        """Have a Prometheus that has not yet started send its alerts here."""
        path = prometheus.folder / "prometheus.yml"
        alerting = {"alertmanagers": [{"static_configs": [{"targets": [self.address]}]}]}
        path.write_text(json.dumps(yaml.safe_load(path.read_text()) | {"alerting": alerting}))
        # An alert that fires before Prometheus has discovered this server is otherwise sent again after a minute.
        prometheus.command.append("--rules.alert.resend-delay=1s")
        return prometheus

    @property
    def alerts(self):
        """All that the webhook has received."""
        return [alert for post in self.webhook.posts for alert in post["alerts"]]

    def alert(self, **labels):
        """Wait for the webhook to receive an alert with these labels."""
        matching = wait_for(
            lambda: [alert for alert in self.alerts if labels.items() <= alert["labels"].items()], lambda: self.log
        )
        return matching[0]

    def __enter__(self):
        self.slack.__enter__(), self.webhook.__enter__()
        self.start()
        wait_for(self._ready, lambda: self.log)
        return self

    def _ready(self):
        assert self.process.poll() is None, self.log
        return get(f"http://{self.address}/-/ready")[0] == 200

    def __exit__(self, *_):
        super().__exit__()
        self.slack.__exit__(), self.webhook.__exit__()
