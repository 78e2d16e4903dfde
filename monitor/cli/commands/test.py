"""`effmon test`."""

from typing import Annotated, Literal

from typer import Option

from monitor.cli.flags import STUDY, ConfigFile, Json, Paths, Tests, command, configure
from monitor.cli.series_flags import SeriesFlags
from monitor.cli.tape_flags import TapeFlags
from monitor.core.errors import ConfigError


@command(
    STUDY,
    {
        "The usual tests, with a verdict": "test prices.csv",
        "One test on one year": "test prices.csv --test 'qs(m=3,d=3)' --start 2024 --end 2024",
        "Which symbol is least efficient, at each size of bar?": "test prices.csv --bars 1m,5m --format markdown",
    },
)
def main(
    tapes: Paths,
    config: ConfigFile = None,
    tests: Tests = None,
    null: Annotated[
        Literal["exact", "quick", "asymptotic", "wild"] | None,
        Option(
            help="The null distribution (default: exact). quick shuffles nothing; wild allows for changing volatility."
        ),
    ] = None,
    residuals: Annotated[Literal["arma-garch"] | None, Option(help="Test a fitted model's residuals.")] = None,
    bars: Annotated[str | None, Option(metavar="A,B", help="Test each size of bar, such as 1m,5m.")] = None,
    by: Annotated[Literal["year", "quarter", "month", "week", "day"] | None, Option(help="Test each period.")] = None,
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
    from monitor.cli import whole

    if json and format:
        raise ConfigError("give --json or --format, not both")
    sizes = [] if bars is None else [bar.strip() for bar in bars.split(",")]
    whole.run(
        tapes,
        with_bars(configure(config, tape, series), sizes, series.bar is not None),
        tape,
        tests=tests,
        null=null or "exact",
        residuals=bool(residuals),
        bars=sizes,
        by=by,
        format="json" if json else format or ("table" if sizes or by else None),
    )
