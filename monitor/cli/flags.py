"""Flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

ConfigFile = Annotated[Path | None, Option("--config", "-c", metavar="FILE", help="A configuration file.")]


@dataclass(frozen=True)
class TapeFlags:
    input: Annotated[
        Literal["prices", "returns"] | None, Option(help="What the values are (default: by the column's name).")
    ] = None
    symbol: Annotated[list[str] | None, Option(metavar="NAME", help="Pick a symbol, or name a tape's only one.")] = None
    start: Annotated[str | None, Option(metavar="TIME", help="The first date or time to use.")] = None
    end: Annotated[str | None, Option(metavar="TIME", help="The last date or time to use.")] = None
    time_column: Annotated[
        str | None, Option(metavar="COLUMN", help="A name, or a position from 1; DATE,TIME for two.")
    ] = None
    price_column: Annotated[str | None, Option(metavar="COLUMN", help="The prices or returns.")] = None
    bid_column: Annotated[str | None, Option(metavar="COLUMN", help="With --ask-column, use the mid.")] = None
    ask_column: Annotated[str | None, Option(metavar="COLUMN", help="With --bid-column, use the mid.")] = None
    symbol_column: Annotated[str | None, Option(metavar="COLUMN", help="The symbols of a long table.")] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "days"] | None,
        Option(help="The unit of numeric times; days are a spreadsheet's."),
    ] = None
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="The text encoding, such as cp1251.")] = None
    keep_order: Annotated[bool, Option("--keep-order", help="Do not sort; count rows out of order as late.")] = False


@dataclass(frozen=True)
class SeriesFlags:
    """Each overrides the key of the same name under [series]."""

    transform: Annotated[
        Literal["log", "pct", "diff", "mmpc"] | None, Option(help="From prices to returns (default: log).")
    ] = None
    bar: Annotated[str | None, Option(metavar="DURATION", help="Use the last price in each bar, such as 1s or 5m.")] = (
        None
    )
    filter: Annotated[Literal["none", "ewma", "arma", "arma-ewma"] | None, Option(help="Test online residuals.")] = None
    tick_size: Annotated[str | None, Option(metavar="SIZE", help="The price grid: auto, a number, or 0 for none.")] = (
        None
    )
    max_gap: Annotated[str | None, Option(metavar="DURATION", help="Make no return across a longer pause.")] = None
    reorder: Annotated[str | None, Option(metavar="DURATION", help="How late a tick may be and still be used.")] = None
    drop_unchanged: Annotated[bool | None, Option("--drop-unchanged", help="Skip prices equal to the one before.")] = (
        None
    )
    complete_weeks: Annotated[bool | None, Option("--complete-weeks", help="Use only weeks with Monday to Friday.")] = (
        None
    )


def flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show each dataclass parameter to typer as the dataclass's own fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def grouped(**flags: Any) -> None:
        filled = {name: group(**{flag: flags.pop(flag) for flag in members[name]}) for name, group in groups.items()}
        command(**flags, **filled)

    flat = [flag for name, each in own.items() for flag in (members[name].values() if name in groups else [each])]
    grouped.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    grouped.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return grouped
