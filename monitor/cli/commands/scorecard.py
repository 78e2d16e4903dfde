"""`effmon scorecard`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from monitor.cli.commands.episodes import Since, Until
from monitor.cli.flags import REVIEW, ConfigFile, Json, command, configure
from monitor.cli.series_flags import SeriesFlags
from monitor.cli.tape_flags import TapeFlags


@command(REVIEW, {"A vendor's month": "scorecard --since 30d --source acme --report acme.html"})
def main(
    tapes: Annotated[list[str] | None, Argument(metavar="[TAPE]", help="Without any, the daemon's history.")] = None,
    config: ConfigFile = None,
    since: Since = None,
    until: Until = None,
    source: Annotated[str | None, Option(metavar="NAME", help="Only this source's symbols.")] = None,
    json: Json = False,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write it as one file to send.")] = None,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Score each symbol's feed over a period, worst first."""
    from monitor.api.playback.reports import check_report_path
    from monitor.cli import history
    from monitor.store.episodes.filters import parse_filters

    if report:
        check_report_path("--report", report, tapes or [])
    loaded = configure(config if tapes else history.or_usual(config), tape, series)
    store, end = history.record_tapes(tapes, loaded, tape) if tapes else (history.open_history(config), None)
    period = parse_filters({"since": since, "until": until}, end)
    history.score(store, loaded, period, source, tape.symbol or (), json=json, report=report)
