"""`effmon episodes`."""

from typing import Annotated

from monitor.cli.flags import REVIEW, ConfigFile, Json, Option, command

Since = Annotated[str | None, Option(metavar="WHEN", help="From this time, or from so long ago, such as 12h or 7d.")]
Until = Annotated[str | None, Option(metavar="WHEN", help="Up to this time.")]


@command(REVIEW, {"What happened last night?": "episodes --since 16h --confirmed"})
def main(
    config: ConfigFile = None,
    symbol: Annotated[str | None, Option(metavar="NAME", help="Only this symbol's.")] = None,
    family: Annotated[str | None, Option(metavar="A,B", help="Only these families'.")] = None,
    since: Since = None,
    until: Until = None,
    confirmed: Annotated[bool, Option(help="Only those that were confirmed.")] = False,
    limit: Annotated[int | None, Option(min=1, metavar="N", help="At most so many (100, or in JSON all).")] = None,
    json: Json = False,
) -> None:
    """List the daemon's episodes, newest first."""
    from monitor.cli.history import open_history, print_rows
    from monitor.store.episodes.filters import parse_filters

    given = {"symbol": symbol, "family": family, "since": since, "until": until, "confirmed": "true" * confirmed}
    episodes = open_history(config).find(**parse_filters(given), limit=(limit := limit or (None if json else 100)))
    if json:
        return print_rows([each.row() for each in episodes])
    from monitor.core.terminal import show, table
    from monitor.report.scorecard import duration, when

    rows = (
        [
            *(each.episode, each.symbol, f"{each.family}: {each.finding}", when(each.began), when(each.confirmed_time)),
            "open" if each.is_open else duration(each.seconds),
            ": ".join(filter(None, (each.mark, each.note))),
        ]
        for each in episodes
    )
    headings = ["episode", "symbol", "finding", "began (UTC)", "confirmed", ">length", "mark"]
    title = f"The newest {limit}; see --limit" * (len(episodes) == limit)
    return show(table(headings, rows, title) if episodes else "There are no such episodes.")
