"""`effmon scorecard`."""

from pathlib import Path
from typing import Annotated

from monitor.cli.commands.episodes import Since, Until
from monitor.cli.flags import REVIEW, Argument, ConfigFile, Json, Option, SeriesFlags, TapeFlags, command, configure

_MOST_ROWS = 100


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
    from monitor.cli.configured import or_usual
    from monitor.core.terminal import show, table
    from monitor.report.scorecard import HEADINGS, Score, as_html, scorecard
    from monitor.store.episodes.filters import parse_filters
    from monitor.ticks.symbols import normal_symbol

    if report:
        check_report_path("--report", report, tapes or [])
    loaded = configure(config if tapes else or_usual(config), tape, series)
    store, end = history.record_tapes(tapes, loaded, tape) if tapes else (history.open_history(config), None)
    period, names = parse_filters({"since": since, "until": until}, end), set(map(normal_symbol, tape.symbol or ()))
    prefix = f"{source}:" if source else ""
    card = scorecard(store, loaded, lambda name: name.startswith(prefix) and name in (names or {name}), **period)
    if report:
        report.write_text(as_html(card), "utf-8")
    if json:
        return history.print_rows(card.rows)
    title = card.period + f": the worst {_MOST_ROWS} of {len(card.rows):,} symbols" * (len(card.rows) > _MOST_ROWS)
    return show(table(HEADINGS, map(Score.cells, card.rows[:_MOST_ROWS]), title) if card.rows else title)
