"""Finds the tables in a text file that holds several, one below another."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from monitor.core.arrays import Records
from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.files.text import TapeFile, numbered_lines
from monitor.tapes.options import choose_table
from monitor.tapes.table.layout import BLANK_LINE, choose_separator, kind_of, split_line

_FIGURE = r"""(^|[,;|\t])[\s"]*[-+]?[0-9][0-9.:/T-]*[\s"]*($|[,;|\t])"""
LAST_LINE = 2**32 - 1
_MOST_REMARKS = 20_000
_SPAN = dict.fromkeys(("section", "symbol", "start", "end"), pl.Int64)
_FEWEST_ROWS = 2
_FEWEST_FIRST_ROWS = 5  # above the first real table, fewer are remarks such as "Decimals,4"


class Remark(NamedTuple):
    """Holds a line with no number and no time in it."""

    line: int
    text: str
    cells: list[str]


class StackedTable(NamedTuple):
    remarks: list[Remark]  # the run of them with which it starts
    header: Remark | None

    @property
    def start(self) -> int:
        return self.remarks[0].line if self.remarks else 1


def find_sections(file: TapeFile, decimal: str | None) -> list[StackedTable]:
    """Splits a file at its headers if there are several; or else at titles; or else at blank lines."""
    separator = choose_separator(file.head, decimal)
    runs: dict[int, list[Remark]] = {0: []}  # by the number of rows above them
    rows = looked_at = 0
    for block in file.blocks():
        lines = numbered_lines(block.text, block.first_line).with_row_index()
        lines = lines.with_columns(is_blank=pl.col("text").str.contains(BLANK_LINE))
        wordy = lines.filter(pl.col("is_blank") | ~pl.col("text").str.contains(_FIGURE))
        if (looked_at := looked_at + len(wordy)) > _MOST_REMARKS:
            break
        for index, line, text, is_blank in wordy.iter_rows():
            cells = [] if is_blank else split_line(text, separator)
            if not {"number", "time"} & set(map(kind_of, cells[:40])):
                runs.setdefault(rows + index, []).append(Remark(line, text, cells))
                rows -= 1
        rows += len(lines)
    worded = {above: [remark for remark in run if remark.cells] for above, run in runs.items()}
    sections = _sections({above: run for above, run in worded.items() if run or not above}, rows)
    if headed := [section for section in sections[1:] if section.header]:
        return sections[:1] + headed
    return sections if len(sections) > 1 else _sections(runs, rows)


def _sections(runs: dict[int, list[Remark]], rows: int) -> list[StackedTable]:
    sections: list[StackedTable] = []
    for above, below in pairwise([*runs, rows]):
        header = next((remark for remark in reversed(runs[above]) if _is_header(remark, runs[above], sections)), None)
        if below - above >= ((1 if header else _FEWEST_ROWS) if sections else _FEWEST_FIRST_ROWS):
            sections.append(StackedTable(runs[above], header))
    return sections


def _is_header(remark: Remark, run: list[Remark], earlier: list[StackedTable]) -> bool:
    cells = remark.cells
    if earlier and earlier[0].header and earlier[0].header.cells == cells:
        return True
    is_full = len(cells) > 1 and "missing" not in map(kind_of, cells[1 : max(len(cells) - 1, 2)])
    is_known = any(names.usual(cell) in names.KNOWN for cell in cells[:40])
    return is_full and (is_known or not cells[0] or not earlier or len(run) > 1)


def pick_section(file: TapeFile, wanted: str, decimal: str | None) -> tuple[list[str], int, int]:
    """Gives the lines that show the wanted table's layout, the line of its first row, and the line after its last."""
    sections = find_sections(file, decimal)
    chosen = choose_table(wanted, [str(number + 1) for number in range(len(sections) or 1)])
    starts = [1, *(section.start for section in sections[1:]), LAST_LINE]
    shown = chosen if chosen and sections[chosen].header else 0  # a table with no header has that of the first
    head = [""] * (starts[shown] - 1) + file.lines_from(starts[shown])[: starts[shown + 1] - starts[shown]]
    return head, 1 if shown == chosen else sections[chosen].remarks[-1].line + 1, starts[chosen + 1]


def check_one_table(file: TapeFile, decimal: str | None, ticks: Iterable[Records]) -> None:
    """Stops at a second table, but not at files joined end to end. `ticks` are any timed ones read from it as one."""
    sections = find_sections(file, decimal)
    spans = _spans(sections, ticks if len(sections) > 1 else ())
    for number, section in enumerate(sections[1:], 1):
        first, header, own = sections[0].header, section.header, spans.filter(section=number)
        pairs = own.join(spans.filter(pl.col("section") < number), on="symbol", suffix="_before")
        start, end, start_before, end_before = map(pl.col, ("start", "end", "start_before", "end_before"))
        clash = (start < end_before) & (start_before < end) if header else (start == start_before) & (start < end)
        is_other = bool(pairs.filter(clash).height or (header and first and _names(header) != _names(first)))
        is_other |= own.is_empty() and header is not None and len(section.remarks) > 1
        if is_other:
            remark = header or section.remarks[0]
            raise InputError(
                f"line {remark.line} starts a second table ({remark.text.strip()[:60]!r}); "
                f"pick one with --table 1{' or 2' if len(sections) == 2 else f' to {len(sections)}'}"
            )


def _names(header: Remark) -> str:
    return re.sub(",+$", "", ",".join(map(names.usual, header.cells)))


def _spans(sections: list[StackedTable], ticks: Iterable[Records]) -> pl.DataFrame:
    """Gives the first and last time of each symbol in each section."""
    starts, spans = [section.start for section in sections[1:]], pl.DataFrame(schema=_SPAN)
    for rows in ticks:
        more = pl.DataFrame([np.searchsorted(starts, rows["cause"]), rows["symbol"], *[rows["time"]] * 2], _SPAN)
        spans = pl.concat([spans, more]).group_by("section", "symbol").agg(pl.min("start"), pl.max("end"))
    return spans
