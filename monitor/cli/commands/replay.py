"""`effmon replay`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal

from monitor.cli.flags import (
    STUDY,
    ConfigFile,
    Listen,
    Option,
    Paths,
    SeriesFlags,
    Speed,
    TapeFlags,
    Tests,
    command,
    configure,
)
from monitor.core.families import FAMILIES


@dataclass
class OutputFlags:
    no_results: Annotated[bool, Option(help="With jsonl, give alerts only.")] = False
    format: Annotated[
        Literal["table", "jsonl", "csv"], Option(help="A summary, every event, or a table of the results.")
    ] = "table"
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a self-contained report.")] = None
    serve: Annotated[bool, Option(help="Serve metrics and the page until interrupted.")] = False
    listen: Listen = None
    speed: Speed = None


@command(
    STUDY,
    {
        "A summary, and a report with charts": "replay prices.csv --report report.html",
        "Could one-minute bars have been traded?": "replay trades.parquet --bar 1m --families tradable --fee 2bp",
        "P-values for a spreadsheet": "replay prices.csv --window 250 --hop 20 --format csv > results.csv",
    },
)
def main(
    tapes: Paths,
    config: ConfigFile = None,
    window: Annotated[int | None, Option(metavar="N", help="Returns in the window (default: 1000).")] = None,
    hop: Annotated[int | None, Option(metavar="N", help="Returns between evaluations (default: 50).")] = None,
    tests: Tests = None,
    null: Annotated[
        Literal["exact", "asymptotic"] | None, Option(help="The null distribution (default: exact).")
    ] = None,
    false_alarm_every: Annotated[int | None, Option(metavar="N", help="IID returns between false alerts.")] = None,
    families: Annotated[str | None, Option(metavar="A,B", help=f"Which alerts run: {', '.join(FAMILIES)}.")] = None,
    fee: Annotated[str | None, Option(metavar="COST", help="For tradable, each way (default: 1bp).")] = None,
    no_alerts: Annotated[bool, Option(help="Give results only.")] = False,
    *,
    output: OutputFlags,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Find the episodes in tapes, as the daemon would have."""
    from monitor.api.playback.settings import tape_options
    from monitor.cli import replay

    windows = {"window": window, "hop": hop, "tests": tests or None, "null": null}
    alerts = {"false_alarm_every": false_alarm_every, "families": families, "fee": fee, "no_alerts": no_alerts}
    loaded = configure(config, tape, series, **windows, **alerts, listen=output.listen)
    replay.run(tapes, loaded, tape_options(loaded, asdict(tape)), output)
