"""`effmon test`."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from monitor.cli.flags import STUDY, ConfigFile, Json, Option, Paths, SeriesFlags, TapeFlags, Tests, command, configure
from monitor.core.allocator import reuse_freed_memory
from monitor.core.errors import ConfigError, InputError

log = logging.getLogger(__name__)


@command(
    STUDY,
    {
        "The usual tests, with a verdict": "test prices.csv",
        "One test on one year": "test prices.csv --test 'qs(m=3,d=3)' --start 2024 --end 2024",
        "Which symbol is least efficient, at each size of bar?": "test prices.csv --bars 1m,5m --format markdown",
        "Is the open less efficient than midday?": "test trades.csv --bar 1m --by hour --plot hours.png",
        "Did an event change anything?": "test prices.csv --split 2024-05-28",
    },
)
def main(
    tapes: Paths,
    config: ConfigFile = None,
    tests: Tests = None,
    null: Annotated[
        Literal["quick", "exact", "asymptotic", "wild"] | None,
        Option(
            help="The null distribution (default: quick). exact always shuffles; wild allows for changing volatility."
        ),
    ] = None,
    residuals: Annotated[Literal["arma-garch"] | None, Option(help="Test a fitted model's residuals.")] = None,
    bars: Annotated[str | None, Option(metavar="A,B", help="Test each size of bar, such as 1m,5m.")] = None,
    by: Annotated[
        Literal["year", "quarter", "month", "week", "day", "weekday", "hour"] | None,
        Option(metavar="PERIOD", help="Test each year, quarter, month, week or day, or pool each weekday or hour."),
    ] = None,
    split: Annotated[str | None, Option(metavar="TIME", help="Test before, after, and the difference.")] = None,
    keep_outliers: Annotated[bool, Option(help="Test every return, even a bad print's.")] = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the effects, as PNG, PDF or SVG.")] = None,
    format: Annotated[
        Literal["table", "csv", "markdown", "latex"] | None,
        Option(help="One table that ranks the symbols; csv has a row for each test."),
    ] = None,
    json: Json = False,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Test the whole sample, and say in words what was found."""
    from monitor.api.playback.settings import with_bars
    from monitor.cli.reading import open_tapes

    if json and format:
        raise ConfigError("give --json or --format, not both")
    sizes = [] if bars is None else [bar.strip() for bar in bars.split(",")]
    reuse_freed_memory(megabytes=512)  # each core makes several copies of the sample for every draw
    with open_tapes(tapes, with_bars(configure(config, tape, series), sizes, series.bar is not None), tape) as opened:
        # What is compiled is imported only now, so that a bad file is refused at once.
        from monitor.api.playback.pieces import cut_pieces
        from monitor.cli.whole import print_results
        from monitor.inference.panel import Panel
        from monitor.report.comparison import long_table

        panel = Panel.of(tests or (), null or "quick", bool(residuals), keep_outliers, answers=not json)
        pieces = cut_pieces(opened, sizes, by, split, log.warning)
    tested = panel.run(pieces, log.warning)
    with suppress(BrokenPipeError):  # as in `effmon test ... | head`
        print_results(panel, tested, "json" if json else format or ("table" if sizes or by or split else None))
    if all(result.evaluation.status.startswith("too ") for each in tested for result in each.results):
        first = tested[0].results[0].evaluation
        raise InputError(f"{pieces[0].name} has {first.n:,} returns, which for {first.test} is {first.status}")
    if plot:
        from monitor.api.effect_plots import save_effects

        save_effects(long_table(panel, tested), plot)
