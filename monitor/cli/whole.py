"""Prints what `effmon test` found."""

import logging
import shutil
import sys
from collections.abc import Sequence

import polars as pl

from monitor.cli.reading import print_json
from monitor.core.terminal import printable, show
from monitor.inference.panel import Panel, Tested
from monitor.report.comparison import compact_table, long_table
from monitor.report.formats import latex_table, markdown_table, no_formulas, text_table
from monitor.report.verdict import footnote, symbol_report

log = logging.getLogger(__name__)

_MANY = 5  # symbols, from which the report on each is worth a hint
_KEY = "Brackets are 95% intervals.\nHolm's method allows for the tests in a row, not for the number of rows."


def print_results(panel: Panel, tested: Sequence[Tested], format: str | None) -> None:
    """Print a table in this format, or with none, a report on each series."""
    if format is None:
        show(*(symbol_report(each, panel.residuals) for each in tested), *filter(None, [footnote(tested)]))
        if len(tested) >= _MANY:
            log.info("--format table ranks these %d symbols in one table", len(tested))
    elif format == "json":
        print_json([row for each in tested for row in each.rows()])
    elif format == "csv":
        rows = long_table(panel, tested).with_columns(no_formulas(pl.col("symbol")))
        if sys.stdout.isatty():  # which would obey a symbol's control codes
            rows = rows.with_columns(symbol=pl.Series(map(printable, rows["symbol"])))
        sys.stdout.buffer.write(rows.write_csv().encode())
    elif format == "table":
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
        print(text_table(compact_table(panel, tested), width, keys=len(tested[0].piece.place)), _KEY, sep="\n")
    else:
        write = markdown_table if format == "markdown" else latex_table
        sys.stdout.buffer.write(write(compact_table(panel, tested)).encode())
