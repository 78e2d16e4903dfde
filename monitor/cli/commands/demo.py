"""`effmon demo`."""

from typing import Annotated

from monitor.cli.flags import WATCH, Listen, Option, command


@command(WATCH, {"Open the page that it names; stops after a minute": "demo --duration 60"})
def main(
    duration: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="Stop after feeding for this long.")
    ] = None,
    listen: Listen = None,
) -> None:
    """Run a broker, sample feeds and the daemon together."""
    from monitor.cli import demo

    demo.run(duration, listen)
