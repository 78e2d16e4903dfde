"""Declares commands: the `command` decorator, and the flags that several share."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from monitor.config import Config

HEADINGS = STUDY, WATCH, REVIEW, PREPARE = "Study tapes", "Watch a feed", "Look back", "Prepare a configuration"


class Option:
    """Annotates a parameter as a flag. It is spelled as the parameter is, unless it has `names`."""

    def __init__(self, *names: str, help: str, metavar: str | None = None, min: float = -inf, max: float = inf) -> None:
        self.names, self.help, self.metavar, self.min, self.max = names, help, metavar, min, max


class Argument(Option):
    """Annotates a parameter that is given by its position."""


def _text(metavar: str, help: str) -> Option:
    return Option(metavar=metavar, help=help)


_TAPE_HELP = "CSV, JSON, JSON Lines, Parquet, Feather or xlsx, or a folder of them; - is standard input."
Paths = Annotated[list[str], Argument(metavar="TAPE", help=_TAPE_HELP)]
ConfigFile = Annotated[Path | None, Option("--config", "-c", metavar="FILE", help="A configuration file.")]
Tests = Annotated[
    list[str] | None, Option("--test", metavar="SPEC", help="A test, such as 'qs(m=3,d=3)'. Repeat for more.")
]
Speed = Annotated[float | None, Option(min=1e-6, metavar="X", help="Play X times as fast as the tape's own times.")]
Listen = Annotated[str | None, _text("HOST:PORT", "Where to serve metrics and the page.")]
Json = Annotated[bool, Option(help="Print JSON.")]


@dataclass(frozen=True)
class SeriesFlags:
    """Overrides the keys of the same names under [series]."""

    transform: Annotated[Literal["log", "pct", "diff", "mmpc"] | None, Option(help="To returns (default: log).")] = None
    bar: Annotated[str | None, _text("DURATION", "Use the last price in each bar, such as 1s or 5m.")] = None
    bars_from: Annotated[
        Literal["auto", "utc", "open"] | None,
        Option(help="Count bars under a day on a UTC grid, or from the open (default, with a zone or hours)."),
    ] = None
    filter: Annotated[Literal["none", "ewma", "arma", "arma-ewma"] | None, Option(help="Test online residuals.")] = None
    tick_size: Annotated[str | None, _text("SIZE", "The price grid: auto, a number, or 0 for none.")] = None
    max_gap: Annotated[str | None, _text("DURATION", "Make no return across a longer pause; or auto, or 0.")] = None
    reorder: Annotated[str | None, _text("DURATION", "How late a tick may be and still be used.")] = None
    drop_unchanged: Annotated[bool | None, Option(help="Skip prices equal to the one before.")] = None
    drop_bad_prints: Annotated[bool | None, Option(help="Skip a price far from the ticks on both sides.")] = None
    complete_weeks: Annotated[bool | None, Option(help="Use only weeks with Monday to Friday.")] = None
    timezone: Annotated[str | None, _text("ZONE", "For days, weeks and times with none, such as Asia/Tokyo.")] = None
    hours: Annotated[str | None, _text("TEXT", 'Use only ticks within these, such as "Mon-Fri 09:30-16:00".')] = None
    calendar: Annotated[str | None, _text("NAME", "An exchange's hours and holidays, such as XNYS.")] = None


@dataclass(frozen=True)
class TapeFlags:
    """Says how to read a tape."""

    input: Annotated[Literal["prices", "returns"] | None, Option(help="What the values are (default: by name).")] = None
    symbol: Annotated[list[str] | None, _text("NAME", "Pick a symbol, or name a tape's only one.")] = None
    start: Annotated[str | None, _text("TIME", "The first date or time to use.")] = None
    end: Annotated[str | None, _text("TIME", "The last date or time to use.")] = None
    time_column: Annotated[str | None, _text("COLUMN", "A name, or a position from 1; DATE,TIME for two.")] = None
    price_column: Annotated[str | None, _text("COLUMN", "The prices or returns.")] = None
    bid_column: Annotated[str | None, _text("COLUMN", "With --ask-column, use the mid.")] = None
    ask_column: Annotated[str | None, _text("COLUMN", "With --bid-column, use the mid.")] = None
    symbol_column: Annotated[str | None, _text("COLUMN", "The symbols of a long table; VENUE,PAIR for two.")] = None
    received_column: Annotated[str | None, _text("COLUMN", "When each tick arrived.")] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "days"] | None, Option(help="Of numeric times; days are a spreadsheet's.")
    ] = None
    day_first: Annotated[bool | None, Option("--day-first", "--month-first", help="How to read 01/02/2024.")] = None
    decimal: Annotated[Literal[".", ","] | None, _text(".|,", "The decimal mark.")] = None
    encoding: Annotated[str | None, _text("NAME", "The text encoding, such as cp1251.")] = None
    table: Annotated[str | None, _text("NAME", "Which sheet, JSON array or stacked table; or its position.")] = None
    keep_order: Annotated[bool, Option(help="Do not sort; count rows out of order as late.")] = False


class Command(NamedTuple):
    """Holds a command's heading in --help, its examples by purpose, and the function that runs it."""

    heading: str
    examples: dict[str, str]
    run: Callable[..., None]


def command(heading: str, examples: dict[str, str]) -> Callable[[Callable[..., None]], Command]:
    """Declares a command. Each parameter is an `Option`, an `Argument`, or a dataclass whose fields are options."""
    return lambda function: Command(heading, examples, function)


def configure(path: Path | None, tape: TapeFlags, series: SeriesFlags, **others: Any) -> "Config":
    """Starts logging, and loads the configuration with the flags' values in place of its own."""
    from monitor.api.playback import settings
    from monitor.core.terminal import start_logging

    start_logging()
    return settings.configure(path, asdict(series) | {"input": tape.input} | others)
