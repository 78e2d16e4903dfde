"""`effmon test`. What is compiled is imported only once the tapes are open, so that a bad file is refused at once."""

import logging
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from monitor.cli.reading import open_tapes, print_json
from monitor.cli.tape_flags import TapeFlags
from monitor.config import Config
from monitor.core.allocator import reuse_freed_memory
from monitor.core.errors import InputError
from monitor.core.terminal import printable, show
from monitor.report.formats import latex_table, markdown_table, no_formulas, text_table

if TYPE_CHECKING:
    from monitor.api.playback.pieces import Period
    from monitor.inference.nulls import WantedNull
    from monitor.inference.panel import Panel, Tested

log = logging.getLogger(__name__)

_MANY = 5  # symbols, from which the report on each is worth a hint
_KEY = "Brackets are 95% intervals.\nHolm's method allows for the tests in a row, not for the number of rows."


def run(
    paths: list[str],
    config: Config,
    flags: TapeFlags,
    *,
    tests: list[str] | None,
    null: "WantedNull",
    residuals: bool,
    bars: Sequence[str],
    by: "Period | None",
    split: str | None,
    keep_outliers: bool,
    plot: Path | None,
    format: str | None,
) -> None:
    """With no `format`, each series gets a report of its own."""
    reuse_freed_memory(megabytes=512)  # each core makes several copies of the sample for every draw
    with open_tapes(paths, config, flags) as tapes:
        from monitor.api.playback.pieces import cut_pieces, empty_pieces
        from monitor.inference.panel import Panel
        from monitor.inference.whole_sample import BATTERY
        from monitor.stats.spec import parse_spec

        specs = [parse_spec(text) for text in tests or BATTERY]
        pieces = cut_pieces(tapes, bars, by, split, log.warning)
        pieces += [] if flags.symbol else empty_pieces(tapes, bars, bool(by or split))
    panel = Panel(specs, null, residuals, not tests and format != "json", keep_outliers)
    tested = panel.run(pieces, log.warning)
    with suppress(BrokenPipeError):  # as in `effmon test ... | head`
        if format == "json":
            print_json([row for each in tested for row in each.rows()])
        elif format:
            _compare(panel, tested, format)
        else:
            _report(tested, residuals)
    if all(judgement.evaluation.status.startswith("too ") for each in tested for judgement in each.judgements):
        first = tested[0].judgements[0].evaluation
        raise InputError(f"{pieces[0].name} has {first.n:,} returns, which for {first.test} is {first.status}")
    if plot:
        from monitor.api.effect_plots import save_effects
        from monitor.report.comparison import long_table

        save_effects(long_table(panel, tested), plot)


def _report(tested: Sequence["Tested"], residuals: bool) -> None:
    from monitor.report.verdict import footnote, symbol_report

    show(*(symbol_report(each, residuals) for each in tested), *filter(None, [footnote(tested)]))
    if len(tested) >= _MANY:
        log.info("--format table ranks these %d symbols in one table", len(tested))


def _compare(panel: "Panel", tested: Sequence["Tested"], format: str) -> None:
    from monitor.report.comparison import compact_table, long_table

    if format == "csv":
        rows = long_table(panel, tested).with_columns(no_formulas(pl.col("symbol")))
        if sys.stdout.isatty():  # which would obey a symbol's control codes
            rows = rows.with_columns(symbol=pl.Series(map(printable, rows["symbol"])))
        sys.stdout.buffer.write(rows.write_csv().encode())
        return
    columns = compact_table(panel, tested)
    if format == "table":
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
        print(text_table(columns, width, keys=len(tested[0].piece.place)), _KEY, sep="\n")
    else:
        sys.stdout.buffer.write((markdown_table if format == "markdown" else latex_table)(columns).encode())
