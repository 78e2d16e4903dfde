"""Declares the flags that say how to read a tape."""

from dataclasses import dataclass
from typing import Annotated, Literal

from typer import Option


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
    symbol_column: Annotated[
        str | None, Option(metavar="COLUMN", help="The symbols of a long table; VENUE,PAIR for two.")
    ] = None
    received_column: Annotated[str | None, Option(metavar="COLUMN", help="When each tick arrived.")] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "days"] | None,
        Option(help="The unit of numeric times; days are a spreadsheet's."),
    ] = None
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="The text encoding, such as cp1251.")] = None
    table: Annotated[
        str | None, Option(metavar="NAME", help="Which sheet, JSON array or stacked table; a name, or a position.")
    ] = None
    keep_order: Annotated[bool, Option("--keep-order", help="Do not sort; count rows out of order as late.")] = False
