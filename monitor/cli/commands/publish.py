"""`effmon publish`."""

from dataclasses import replace
from typing import Annotated

from monitor.cli.flags import WATCH, ConfigFile, Option, Paths, SeriesFlags, Speed, TapeFlags, command, configure
from monitor.core.errors import ConfigError


@command(WATCH, {"An hour of the tape each minute": "publish prices.csv --url mqtt://localhost:1883 --speed 60"})
def main(
    tapes: Paths,
    url: Annotated[str | None, Option(help="mqtt://HOST:PORT, mqtts://HOST:PORT or kafka://HOST:PORT.")] = None,
    config: ConfigFile = None,
    source: Annotated[str | None, Option(metavar="NAME", help="Which of the [[sources]] of -c.")] = None,
    topic: Annotated[str, Option(help="The Kafka topic, or what MQTT topics start with.")] = "ticks",
    batch: Annotated[
        int, Option(min=1, max=2000, metavar="N", help="The most ticks of a symbol in one message.")
    ] = 100,
    speed: Speed = None,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Send tapes to a broker.

    Logins and TLS settings come from -c.
    """
    from monitor.cli import publish

    if not (url or config):
        raise ConfigError("say where to publish, with --url or -c")
    if replace(series, transform=None, timezone=None) != SeriesFlags():
        raise ConfigError("publish sends ticks as they are; set bars and the like under [series] for the daemon")
    loaded = publish.to_broker(configure(config, tape, series), source, url)
    publish.run(tapes, loaded, tape, topic, batch, speed, warns=bool(config))
