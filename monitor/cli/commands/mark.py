"""`effmon mark`."""

from typing import Annotated, Literal

from monitor.cli.flags import REVIEW, Argument, ConfigFile, Option, command


@command(REVIEW, {"A page that was the market": "mark 3f9a1c0d5e7b2a64 false --note 'trading halt'"})
def main(
    episode: Annotated[str, Argument(metavar="EPISODE", help="Its name, as effmon episodes lists it.")],
    mark: Annotated[Literal["false", "real"], Argument(metavar="false|real", help="Whether it was a real fault.")],
    note: Annotated[str | None, Option(metavar="TEXT", help="Why.")] = None,
    config: ConfigFile = None,
) -> None:
    """Mark an episode false or real, for the scorecard and tune."""
    from monitor.cli.history import open_history
    from monitor.core.terminal import printable

    marked = open_history(config).mark(episode, mark, note and note.encode(errors="replace").decode())
    print(printable(f"The {marked.finding or marked.family} episode of {marked.symbol} is marked {mark}."))
