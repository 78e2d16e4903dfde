"""Tables as text, CSV, Markdown and LaTeX. Whatever a symbol is called, its name stays text."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl
from rich.cells import cell_len

from monitor.core.terminal import printable
from monitor.store.evidence.download import FORMULA

_MARKDOWN = re.compile(r"[\\`*_\[\]<>|~&$]")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, [ and * would be read as part of the \\ before it. The others join up into ligatures.
    | {character: f"{{{character}}}" for character in "[*`"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", '"': "{''}"}
)


class Column(NamedTuple):
    heading: str
    cells: Sequence[str]
    is_numeric: bool = False  # then its cells are our own, and need no escaping


def no_formulas(text: pl.Expr) -> pl.Expr:
    """Prefixes the cells of a CSV column that a spreadsheet would take for formulas."""
    return text.str.replace(FORMULA, "'${1}")


def text_table(columns: Sequence[Column], width: int, keys: int) -> str:
    """Lays out columns as text. Those past `width` go on in a table beneath, which repeats the first `keys`."""
    padded = []
    for heading, cells, is_numeric in columns:
        texts = [heading, *map(printable, cells)]
        widest = max(map(cell_len, texts))
        texts.insert(1, "─" * widest)
        spaces = (" " * (widest - cell_len(text)) for text in texts)
        padded.append([space + text if is_numeric else text + space for text, space in zip(texts, spaces, strict=True)])
    tables = [padded[:keys]]
    for column in padded[keys:]:
        if len(tables[-1]) > keys and sum(len(each[1]) + 2 for each in tables[-1]) + len(column[1]) > width:
            tables.append(padded[:keys])
        tables[-1].append(column)
    return "\n".join("".join(f"{'  '.join(row).rstrip()}\n" for row in zip(*table, strict=True)) for table in tables)


def markdown_table(columns: Sequence[Column]) -> str:
    def escape(text: str) -> str:
        return _MARKDOWN.sub(r"\\\g<0>", printable(text))

    padded = []
    for heading, cells, is_numeric in columns:
        texts = [escape(heading), *(cells if is_numeric else map(escape, cells))]
        width = max(3, *map(len, texts))
        texts.insert(1, "-" * (width - 1) + (":" if is_numeric else "-"))
        padded.append([text.rjust(width) if is_numeric else text.ljust(width) for text in texts])
    return "".join(f"| {' | '.join(row)} |\n" for row in zip(*padded, strict=True))


def latex_table(columns: Sequence[Column]) -> str:
    """Writes a `tabular` that needs no package."""

    def escape(text: str) -> str:
        return re.sub("-(?=-)", "-{}", printable(text).translate(_LATEX))

    def cell(text: str, is_numeric: bool) -> str:
        return f"${text}$" if is_numeric and text else escape(text)

    texts = [[escape(each.heading), *(cell(text, each.is_numeric) for text in each.cells)] for each in columns]
    heading, *rows = (" & ".join(row) + r" \\" for row in zip(*texts, strict=True))
    begin = rf"\begin{{tabular}}{{{''.join('r' if each.is_numeric else 'l' for each in columns)}}}"
    return "\n".join([begin, r"\hline", heading, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])
