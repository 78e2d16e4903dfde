import pytest

from harness.feeds import interleaved, write_csv
from monitor.config import load_config
from monitor.sources.messages.shapes import Shapes
from monitor.sources.mqtt.publisher import MqttPublisher
from monitor.ticks.drops import DropStats

CONFIG = """
[source]
topics = ["ticks/#"]
fields = { symbol = "data.s", time = "data.T", price = "data.p", seq = "data.a" }
filter = { "data.e" = "trade" }
shapes = [{ topics = ["ticks/B"], fields = { ticks = "rows", time = "0", price = "1" } }]
"""


@pytest.fixture
def publish(cli, tmp_path, monkeypatch):
    """The outcome and the messages of publishing two symbols under a configuration."""

    def run(config, *flags):
        sent = []

        async def send(_, messages):
            sent.extend(messages)

        monkeypatch.setattr(MqttPublisher, "send", send)
        (tmp_path / "c.toml").write_text(config)
        tape = write_csv(tmp_path / "tape.csv", interleaved("AB", 20))
        return cli("publish", tape, "-c", tmp_path / "c.toml", *flags), sent

    return run


def test_a_daemon_with_the_same_configuration_takes_every_tick(publish, tmp_path):
    outcome, sent = publish(CONFIG)
    shapes = Shapes(load_config(tmp_path / "c.toml"), losses := DropStats(), str)
    for symbol, payload in sent:
        shapes.decoder(shapes.shape_of(f"ticks/{symbol}")).add(payload, symbol)
    symbols, rows = shapes.take()
    assert [(symbols[row["symbol"]], row["time"] // 10**9, row["value"]) for row in rows] == [
        (each["symbol"], each["time"], each["price"]) for each in interleaved("AB", 20)
    ]
    assert (outcome.status, losses.dropped) == (0, {})


def test_a_refusal_comes_before_anything_is_sent(publish):
    outcome, sent = publish('[source.filter]\nsymbol = "A"')
    assert (outcome.status, sent) == (2, [])
    assert "would not take 'B'" in outcome.err


def test_a_topic_that_the_daemon_does_not_read_is_pointed_out(publish):
    assert "reads ticks/#, not prices/A" in publish(CONFIG, "--topic", "prices")[0].err
