"""Opens tapes for the commands, and prints what `effmon inspect` shows of them."""

import logging
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import groupby
from operator import itemgetter

import msgspec

from monitor.api.playback import settings
from monitor.cli.flags import TapeFlags
from monitor.config import Config
from monitor.core.terminal import printable
from monitor.tapes import Tapes
from monitor.tapes.grouped import read_grouped
from monitor.ticks.times import brief_time

log = logging.getLogger(__name__)

_SHARED = ("time", "symbol", "venue", "received")  # the columns that serve all of a table's symbols


@contextmanager
def open_tapes(paths: list[str], config: Config, flags: TapeFlags, *, checks_bars: bool = False) -> Iterator[Tapes]:
    """Reads the tapes as the flags say, and logs their warnings."""
    options = replace(settings.tape_options(config, asdict(flags)), checks_bars=checks_bars)
    with read_grouped(paths, config, options) as tapes:
        for warning in tapes.warnings():
            log.warning("%s", warning)
        yield tapes


def print_json(content: object) -> None:
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(content)) + b"\n")


def inspect(paths: list[str], config: Config, flags: TapeFlags, *, json: bool) -> None:
    with open_tapes(paths, config, flags) as tapes:
        entries = list(tapes.inspect())
        zones = defaultdict(str, zip(tapes.symbols, (own.market().zone_name for own in tapes.series), strict=True))
    if json:
        print_json(entries)
        return
    for file, of_file in groupby(entries, itemgetter("file")):
        own = list(of_file)
        keys = ("format", "sheet", "encoding", "separator", "decimal", "first_data_line", "time_format", "order")
        choices = [
            [key.replace("_", " "), f"'{own[0][key]}'" if key in ("separator", "decimal") else str(own[0][key])]
            for key in keys
            if own[0].get(key)
        ]
        choices += [
            [f"{role} column", name or "none"]
            for role, name in own[0]["columns"].items()
            if len(own) == 1 or role in _SHARED
        ]
        if own[0]["time_format"]:
            choices.append(["times shown in", ", ".join(sorted({zones[entry["symbol"]] or "UTC" for entry in own}))])
        print(printable(file), *_aligned(["read as", ""], choices), sep="\n")
        rows = [
            [
                entry["symbol"],
                " and ".join(name for role, name in entry["columns"].items() if role not in _SHARED),
                f"{entry['prices']:,}",
                *(f"{entry[end]:.10g}" if entry["prices"] else "-" for end in ("first", "last")),
                *(brief_time(entry[end], zones[entry["symbol"]]) for end in ("start", "end")),
                ", ".join(
                    f"{count:,} {why} (from line {entry['first_dropped_line'][why]})"
                    for why, count in entry["dropped"].items()
                ),
            ]
            for entry in own
        ]
        headings = ["symbol", "from", ">prices", ">first", ">last", "start", "end", "dropped"]
        print("", *_aligned(headings, rows), "", sep="\n")


def _aligned(headings: list[str], rows: list[list[str]]) -> list[str]:
    """Lays out a table as `terminal.table` does, whose milliseconds a row are too slow for thousands of files."""
    from rich.cells import cell_len  # output for programs does without rich

    columns = []
    for heading, *cells in zip(headings, *rows, strict=True):
        cells = [heading.lstrip(">"), *map(printable, cells)]
        width, side = max(map(cell_len, cells)), ">" if heading.startswith(">") else "<"
        columns.append([f"{cell:{side}{width + len(cell) - cell_len(cell)}}" for cell in cells])
    top, *lines = map("   ".join, zip(*columns, strict=True))
    return [top.rstrip(), "─" * len(top), *map(str.rstrip, lines)]
