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
from monitor.tapes.files.text import TapeFile
from monitor.tapes.table.layout import BLANK_LINE, choose_separator, kind_of, split_line

_FIGURE = r"""(^|[,;|\t])[\s"]*[-+]?[0-9][0-9.:/T-]*[\s"]*($|[,;|\t])"""
_MOST_REMARKS = 20_000
_FEWEST_ROWS = 2
_FEWEST_FIRST_ROWS = 5  # above the first real table, fewer are remarks such as "Decimals,4"


class Remark(NamedTuple):
    """A line with no number and no time in it."""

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
        lines = block.lines().with_row_index().with_columns(is_blank=pl.col("text").str.contains(BLANK_LINE))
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


def check_one_table(file: TapeFile, decimal: str | None, ticks: Iterable[Records] | None) -> None:
    """Stops at a second table, but not at files joined end to end. `ticks` are any timed ones read from it as one."""
    sections = find_sections(file, decimal)
    spans = _spans(sections, ticks) if ticks is not None and len(sections) > 1 else None
    for number, section in enumerate(sections[1:], 1):
        first, header = sections[0].header, section.header
        is_other = bool(header and first and _names(header) != _names(first))
        if spans is None or not (own := spans.filter(section=number)).height:
            is_other |= header is not None and len(section.remarks) > 1
        else:
            pairs = own.join(spans.filter(pl.col("section") < number), on="symbol", suffix="_before")
            start, end, start_before, end_before = map(pl.col, ("start", "end", "start_before", "end_before"))
            clash = (start < end_before) & (start_before < end) if header else (start == start_before) & (start < end)
            is_other |= pairs.filter(clash).height > 0
        if is_other:
            remark = header or section.remarks[0]
            raise InputError(
                f"line {remark.line} starts a second table ({remark.text.strip()[:60]!r}); "
                f"pick one with --table 1{' or 2' if len(sections) == 2 else f' to {len(sections)}'}"
            )


def _names(header: Remark) -> str:
    return re.sub(",+$", "", ",".join(map(names.usual, header.cells)))


def _spans(sections: list[StackedTable], ticks: Iterable[Records]) -> pl.DataFrame | None:
    starts = [section.start for section in sections[1:]]
    spans = None
    for rows in ticks:
        columns = {"symbol": rows["symbol"], "start": rows["time"], "end": rows["time"]}
        more = pl.DataFrame({"section": np.searchsorted(starts, rows["cause"]), **columns})
        spans = more if spans is None else pl.concat([spans, more])
        spans = spans.group_by("section", "symbol").agg(pl.min("start"), pl.max("end"))
    return spans
