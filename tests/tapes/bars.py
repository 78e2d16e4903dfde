"""Reads tapes back as plain ticks."""

from harness.tapes import DAYS, MINUTES, json_lines, lines
from monitor.config import Config
from monitor.tapes.grouped import read_grouped
from monitor.tapes.options import TapeOptions

__all__ = ["DAYS", "MINUTES", "closes", "json_lines", "lines", "read", "read_tapes", "ticks_of"]


def ticks_of(tapes):
    return [
        (tapes.symbols[code], time, round(value, 9))
        for ticks in tapes.batches()
        for time, value, code in ticks.rows[["time", "value", "symbol"]].tolist()
    ]


def read_tapes(source, options, name="frame"):
    return read_grouped(source, Config(series=options.series), options, name)


def read(*paths, **options):
    with read_tapes(list(map(str, paths)), TapeOptions(**options)) as tapes:
        return ticks_of(tapes)


def closes(bars=MINUTES, symbol="tape"):
    return [(symbol, bar["s"] * 10**9, bar["c"]) for bar in bars]
