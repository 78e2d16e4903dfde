"""What commands are declared with: the `command` decorator, and the flags that several share."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

from monitor.cli.series_flags import SeriesFlags
from monitor.cli.tape_flags import TapeFlags

if TYPE_CHECKING:
    from monitor.config import Config

HEADINGS = STUDY, WATCH, REVIEW, PREPARE = "Study tapes", "Watch a feed", "Look back", "Prepare a configuration"

_TAPE_HELP = "CSV, JSON, JSON Lines, Parquet, Feather or xlsx, or a folder of them; - is standard input."
Paths = Annotated[list[str], Argument(metavar="TAPE", help=_TAPE_HELP)]
ConfigFile = Annotated[Path | None, Option("--config", "-c", metavar="FILE", help="A configuration file.")]
Tests = Annotated[
    list[str] | None, Option("--test", metavar="SPEC", help="A test, such as 'qs(m=3,d=3)'. Repeat for more.")
]
Speed = Annotated[float | None, Option(min=1e-6, metavar="X", help="Play X times as fast as the tape's own times.")]
Listen = Annotated[str | None, Option(metavar="HOST:PORT", help="Where to serve metrics and the page.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


class Declared(NamedTuple):
    """A command: its heading in --help, its examples by purpose, and a function of its flags."""

    heading: str
    examples: dict[str, str]
    run: Callable[..., None]


def command(heading: str, examples: dict[str, str]) -> Callable[[Callable[..., None]], Declared]:
    """Declare a command. The parameters are typer's, and one that is a dataclass stands for a flag of each field."""
    return lambda function: Declared(heading, examples, _with_flat_flags(function))


def _with_flat_flags(function: Callable[..., None]) -> Callable[..., None]:
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def run(**flags: Any) -> None:
        filled = {name: group(**{flag: flags.pop(flag) for flag in members[name]}) for name, group in groups.items()}
        function(**flags, **filled)

    flat = [flag for name, each in own.items() for flag in (members[name].values() if name in groups else [each])]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__, run.__doc__ = {flag.name: flag.annotation for flag in flat}, function.__doc__
    return run


def configure(path: Path | None, tape: TapeFlags, series: SeriesFlags, **others: Any) -> "Config":
    """Start logging, and load the configuration with the flags' values in place of its own."""
    from monitor.api.playback import settings
    from monitor.core.terminal import start_logging

    start_logging()
    return settings.configure(path, asdict(series) | {"input": tape.input} | others)
