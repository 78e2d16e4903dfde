"""Mixed faults on real daemons, whose events must be those of a run that nothing interrupted. Rewrites its table.

python -m benchmarks.chaos [FAULTS [SEED]]

A run of fewer than the usual 1,000 faults prints its table and leaves the page alone.
"""

import json
import random
import resource
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path

import paho.mqtt.client as paho

from benchmarks.markdown import publish, table
from harness import servers
from harness.feeds import write_csv
from harness.forked_daemon import ForkedDaemon
from harness.model import A_WHILE, SETTINGS, Market, Model, without_lost
from harness.relay import Relay
from monitor.core.families import FAMILIES

FAULTS = 1000
SYMBOLS = "ABCDE"
STEADY = "ABE"  # these are never silent for long, so that their baselines are learnt
NO_LIMIT = resource.RLIM_INFINITY
FAULT_KINDS = {}


def fault(title, share):
    def register(method):
        FAULT_KINDS[method] = title, share
        return method

    return register


class Chaos:
    """Each fault strikes while ticks are on their way, unless the model has to know exactly where it fell."""

    def __init__(self, broker, relay, daemon, seed):
        self.broker, self.relay, self.daemon, self.rng = broker, relay, daemon, random.Random(seed)
        self.model, self.market, self.history = Model(), Market(spell=1500), []
        self.folder, self.moves, self.heard, self.sent = daemon.folder, 0, set(), 0
        (self.folder / "disk").mkdir()
        (self.folder / "events.jsonl").symlink_to("disk/events.jsonl")
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, "market", clean_session=False)
        self.client.on_message = lambda _client, _data, message: self.heard.add(json.loads(message.payload)["id"])
        self.client.reconnect_delay_set(0.05, 0.05)
        self.client.connect("127.0.0.1", broker.port)
        self.client.subscribe("alerts/#", 1)
        self.client.loop_start()
        self.refresh_history()
        self.write_settings("usual")
        self.start()

    def write_settings(self, name, checkpoint_every="300ms"):
        own = {"source": SETTINGS[name]["source"] | {"url": self.relay.url}, "metrics": {"listen": self.daemon.address}}
        own["state"] = {"checkpoint_every": checkpoint_every, "history": ["history.csv"]}
        own["output"] = {"topic": "alerts/{symbol}"}
        self.daemon.config.write_text(servers.toml({k: v for k, v in (SETTINGS[name] | own).items() if v}) + "\n")
        self.model.configure(name, self.history)

    def other_settings(self):
        return self.rng.choice(["usual"] * 6 + list(SETTINGS))

    def refresh_history(self):
        """With a symbol that has never been seen, which ticks from now on."""
        self.newcomer = f"{self.sent}{self.rng.choice('FG')}"
        self.history = self.market.history([*self.rng.sample(SYMBOLS, 2), self.newcomer], self.rng.choice([0, 3, 50]))
        write_csv(self.folder / "history.csv", self.history)

    def send(self, ticks=None):
        if ticks is None:
            names = [*STEADY, self.rng.choice(["C", "D", self.newcomer])]
            ticks = [tick for name in names for tick in self.market.next(name, 40)]
        self.model.take(ticks)
        self.sent += len(ticks)
        for first in range(0, len(ticks), 20):
            sent = self.client.publish("ticks/all", self.model.as_sent(ticks[first : first + 20]), 1)
        sent.wait_for_publish(servers.PATIENCE)

    def settle(self):
        """Until the daemon has judged every tick, and counted exactly the losses that there were."""
        self.daemon.ready().until(lambda: (self.daemon.metric("effmon_ticks_total") or 0) >= self.model.ticks)
        counted = [self.daemon.metric(name) for name in ("effmon_ticks_total", "effmon_source_gaps_total")]
        assert counted == [self.model.ticks, self.model.gaps], (counted, self.model.ticks, self.model.gaps)

    def pause(self, longest):
        time.sleep(self.rng.uniform(0, longest))

    def start(self):
        self.daemon.start().ready()

    def kill(self):
        self.daemon.stop(signal.SIGKILL)

    def reload(self, awaited="reloaded the configuration"):
        before = self.daemon.log.count(awaited)
        self.daemon.send_signal(signal.SIGHUP)
        self.daemon.until(lambda: self.daemon.log.count(awaited) > before)

    def spoil(self, path):
        data = path.read_bytes()
        path.write_bytes(self.rng.choice([b"", data[: len(data) // 2], b"junk" * 25 + data[100:]]))

    @fault("`kill -9`", 3)
    def kill_in_flight(self):
        self.send()
        self.pause(0.05)
        self.kill()
        self.send()
        self.start()

    @fault("`kill -9`, and another while it starts", 2)
    def kill_twice(self):
        self.send()
        self.kill()
        self.daemon.start().until(lambda: "subscribed" in self.daemon.log)
        self.send()
        self.pause(0.3)
        self.kill()
        self.start()

    @fault("`kill -9`, then other settings and another history", 2)
    def kill_and_change(self):
        self.settle()
        self.kill()
        self.refresh_history()
        self.write_settings(self.other_settings())
        self.send()
        self.start()

    @fault("a restart without the history file", 1)
    def lose_history(self):
        assert self.daemon.stop() == 0
        (self.folder / "history.csv").unlink(missing_ok=True)
        self.history = []
        self.start()
        assert "no file matches" in self.daemon.log

    @fault("a reload of settings, groups or history", 3)
    def change(self):
        self.settle()
        if self.rng.random() < 0.3:
            self.refresh_history()
        self.write_settings(self.other_settings())
        self.reload()

    @fault("`kill -9` during a reload", 1)
    def kill_in_reload(self):
        self.settle()
        self.write_settings(self.other_settings())
        self.daemon.send_signal(signal.SIGHUP)
        self.pause(0.3)
        self.kill()
        self.start()

    @fault("a reload of an empty or broken file", 1)
    def bad_reload(self):
        good = self.daemon.config.read_text()
        self.daemon.config.write_text(self.rng.choice(["", "# generated\n", good[: good.index("size") + 2]]))
        self.send()
        self.reload("the old one stays")
        self.daemon.config.write_text(good)

    @fault("a damaged checkpoint, then a kill or a reload", 2)
    def damage_checkpoint(self):
        self.settle()
        killed, state = self.rng.random() < 0.5, self.folder / "state"
        for _ in range(2):  # so that the one before it is sound
            before = max(state.glob("checkpoint-*.bin"), default=None)
            self.send()
            self.daemon.until(lambda before=before: max(state.glob("checkpoint-*.bin"), default=None) != before)
        self.settle()
        if killed:
            self.kill()
        self.spoil(max(state.glob("checkpoint-*.bin")))
        self.write_settings(self.other_settings())
        self.start() if killed else self.reload()

    @fault("a destroyed journal: a counted loss", 1)
    def destroy_journal(self):
        self.settle()
        assert self.daemon.stop() == 0
        self.write_settings(self.model.settings, checkpoint_every=0)
        mark = self.model.mark()
        self.start()
        self.send()
        self.settle()
        self.daemon.until(lambda: self.daemon.metric("effmon_alerts_unsent") == 0)
        self.kill()
        journal = self.folder / "state/journal.db"
        Path(f"{journal}-wal").unlink()
        journal.unlink() if self.rng.random() < 0.3 else self.spoil(journal)
        self.model.lose_all_since(mark)
        self.write_settings(self.model.settings)
        self.model.gap()
        self.start()
        assert "ticks may have been lost" in self.daemon.log

    @fault("a deleted state directory, then a kill", 1)
    def delete_state(self):
        self.send()
        (self.folder / "state").rename(self.folder / "deleted")
        self.daemon.until(lambda: "cannot use the state directory" in self.daemon.log)
        shutil.rmtree(self.folder / "deleted")
        (self.folder / "state").mkdir(exist_ok=True)
        self.daemon.until(lambda: "the state directory works again" in self.daemon.log)
        self.daemon.until(lambda: any((self.folder / "state").glob("checkpoint-*.bin")))
        self.kill()
        self.start()

    @fault("a full disk, which is mended or ends in a stop", 1)
    def fill_disk(self):
        self.settle()
        limit = (self.folder / "events.jsonl").stat().st_size + self.rng.randrange(1, 2000)
        resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, (limit, NO_LIMIT))
        while not self.daemon.metric("effmon_storage_failing"):
            self.send()
            time.sleep(0.1)
        if self.rng.random() < 0.5:
            resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, (NO_LIMIT, NO_LIMIT))
        else:
            self.daemon.stop()
            self.move_events()
            self.start()

    @fault("the events file moved away", 1)
    def move_events(self):
        self.moves += 1
        with suppress(FileNotFoundError):
            (self.folder / "disk/events.jsonl").rename(self.folder / f"disk/moved-{self.moves:04}")
        (self.folder / "disk/events.jsonl").touch()

    @fault("a wrong clock", 1)
    def wrong_clock(self):
        name, count = self.rng.choice([*SYMBOLS, self.newcomer]), self.rng.choice([1, 5, 120])
        self.send(self.market.next(name, count, self.rng.choice([-20, 1, 2])))

    @fault("days of silence, past `forget_after`", 1)
    def time_passes(self):
        for _ in range(2):
            self.settle()
            self.model.wait(A_WHILE)
            self.daemon.wait(A_WHILE)
            self.send([tick for name in STEADY for tick in self.market.next(name, 150)])

    @fault("a leap of the machine's clock, or days of downtime", 1)
    def leap(self):
        self.settle()
        is_down, length = self.rng.random() < 0.5, self.rng.choice([3 * A_WHILE, -A_WHILE // 6])
        if is_down:
            self.kill()
        self.model.leap(length)
        self.daemon.leap(length)
        if is_down:
            self.start()
        self.send()

    @fault("a broker restart", 1)
    def restart_broker(self):
        self.send()
        self.broker.stop()
        self.broker.start()
        servers.wait_for(lambda: self.client.is_connected() and not self.client.publish("other", b"").rc)

    @fault("a cut connection", 1)
    def cut(self):
        self.send()
        self.pause(0.02)
        self.relay.cut()

    def events(self):
        files = [*sorted(self.folder.glob("disk/moved-*")), self.folder / "events.jsonl"]
        lines = (line for path in files for line in path.read_bytes().splitlines(keepends=True))
        return [json.loads(line) for line in lines if line.endswith(b"\n")]  # a moved file may end in half a line


def main(folder, faults, seed):
    mix = [kind for kind, (_, share) in FAULT_KINDS.items() for _ in range(share)]
    done, deck = Counter(), []
    with servers.mosquitto(folder / "broker") as broker, Relay(broker.port) as relay:
        daemon = ForkedDaemon(folder / "daemon", relay.url)
        try:
            chaos = Chaos(broker, relay, daemon, seed)
            while done.total() < faults:
                deck = deck or chaos.rng.sample(mix, len(mix))
                inflict = deck.pop()
                print(f"{done.total() + 1} of {faults}: {inflict.__name__}", file=sys.stderr)
                chaos.send()
                inflict(chaos)
                done[inflict] += 1
                if not deck or done.total() == faults:
                    chaos.settle()
                    pairs = zip_longest(without_lost(chaos.events()), chaos.model.events)
                    wrong = next((pair for pair in pairs if pair[0] != pair[1]), None)
                    assert not wrong, f"the daemon wrote {wrong[0]}, and the model {wrong[1]}"
            alerts = [event for event in chaos.events() if event["type"] == "alert"]
            servers.wait_for(lambda: chaos.heard == {alert["id"] for alert in alerts}, "every alert to be published")
            assert daemon.stop() == 0
            chaos.client.loop_stop()
        finally:
            daemon.stop(signal.SIGKILL)
    families = Counter(alert["family"] for alert in alerts)
    rows = [
        *([title, done[kind]] for kind, (title, _) in FAULT_KINDS.items()),
        ["all faults", f"{faults:,}, over {daemon.starts:,} processes"],
        ["ticks", f"{chaos.sent:,}"],
        ["events", f"{len(chaos.model.events):,}, the same as the uninterrupted run's and in the same order"],
        ["episodes ended as `lost`, beside those", sum(alert["reason"] == "lost" for alert in alerts)],
        ["alerts, all published", ", ".join(f"{families[family]:,} {family}" for family in FAMILIES)],
    ]
    text = table(["measure", "count"], rows)
    print(text)
    if faults >= FAULTS:
        publish("evidence.md", "chaos", text)


if __name__ == "__main__":
    given = list(map(int, sys.argv[1:]))
    scratch = Path(tempfile.mkdtemp())
    print(f"A failure leaves its files in {scratch}", file=sys.stderr)
    main(scratch, given[0] if given else FAULTS, given[1] if given[1:] else 0)
    shutil.rmtree(scratch)
