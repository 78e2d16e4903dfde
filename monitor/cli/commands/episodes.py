"""`effmon episodes`."""

from typing import Annotated

from typer import Option

from monitor.cli.flags import REVIEW, ConfigFile, Json, command

Since = Annotated[str | None, Option(metavar="WHEN", help="From this time, or from so long ago, such as 12h or 7d.")]
Until = Annotated[str | None, Option(metavar="WHEN", help="Up to this time.")]


@command(REVIEW, {"What happened last night?": "episodes --since 16h --confirmed"})
def main(
    config: ConfigFile = None,
    symbol: Annotated[str | None, Option(metavar="NAME", help="Only this symbol's.")] = None,
    family: Annotated[str | None, Option(metavar="A,B", help="Only these families'.")] = None,
    since: Since = None,
    until: Until = None,
    confirmed: Annotated[bool, Option("--confirmed", help="Only those that were confirmed.")] = False,
    limit: Annotated[
        int | None, Option(min=1, metavar="N", help="At most so many (default: 100; in JSON, all).")
    ] = None,
    json: Json = False,
) -> None:
    """List the daemon's episodes, newest first."""
    from monitor.cli.history import list_episodes

    given = {"symbol": symbol, "family": family, "since": since, "until": until, "confirmed": "true" * confirmed}
    list_episodes(config, given, limit, json=json)
