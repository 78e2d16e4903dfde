"""The flags that say how ticks become returns."""

from dataclasses import dataclass
from typing import Annotated, Literal

from typer import Option


@dataclass(frozen=True)
class SeriesFlags:
    """The flags that override the keys of the same names under [series]."""

    transform: Annotated[
        Literal["log", "pct", "diff", "mmpc"] | None, Option(help="From prices to returns (default: log).")
    ] = None
    bar: Annotated[str | None, Option(metavar="DURATION", help="Use the last price in each bar, such as 1s or 5m.")] = (
        None
    )
    bars_from: Annotated[
        Literal["auto", "utc", "open"] | None,
        Option(help="Count bars under a day on a UTC grid, or from the open (default, with a zone or hours)."),
    ] = None
    filter: Annotated[Literal["none", "ewma", "arma", "arma-ewma"] | None, Option(help="Test online residuals.")] = None
    tick_size: Annotated[str | None, Option(metavar="SIZE", help="The price grid: auto, a number, or 0 for none.")] = (
        None
    )
    max_gap: Annotated[
        str | None, Option(metavar="DURATION", help="Make no return across a longer pause: auto, a duration, or 0.")
    ] = None
    reorder: Annotated[str | None, Option(metavar="DURATION", help="How late a tick may be and still be used.")] = None
    drop_unchanged: Annotated[bool | None, Option("--drop-unchanged", help="Skip prices equal to the one before.")] = (
        None
    )
    drop_bad_prints: Annotated[
        bool | None, Option("--drop-bad-prints", help="Skip a price far from the ticks on both sides.")
    ] = None
    complete_weeks: Annotated[bool | None, Option("--complete-weeks", help="Use only weeks with Monday to Friday.")] = (
        None
    )
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="For days, weeks and times with no zone, such as America/New_York.")
    ] = None
    hours: Annotated[
        str | None, Option(metavar="TEXT", help='Use only ticks within these, such as "Mon-Fri 09:30-16:00".')
    ] = None
    calendar: Annotated[str | None, Option(metavar="NAME", help="An exchange's hours and holidays, such as XNYS.")] = (
        None
    )
