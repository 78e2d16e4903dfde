"""`effmon tune`."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from monitor.cli.flags import PREPARE, Argument, ConfigFile, Option, SeriesFlags, TapeFlags, command, configure

if TYPE_CHECKING:
    from rich.console import RenderableType

    from monitor.config import Config
    from monitor.tuning.advice import BudgetRow

log = logging.getLogger(__name__)


@command(PREPARE, {"Settings for two pages a day": "tune week.parquet -c config.toml --symbols 200 --pages-a-day 2"})
def main(
    tapes: Annotated[list[str], Argument(metavar="TAPE", help="Recorded ticks of your feed, over several days.")],
    config: ConfigFile = None,
    symbols: Annotated[
        int | None, Option(min=1, metavar="N", help="How many symbols the desk has (default: as many as the tapes).")
    ] = None,
    pages_a_day: Annotated[
        float | None, Option(min=0, metavar="X", help="Print the settings that send at most this many.")
    ] = None,
    json: Annotated[bool, Option(help="Print the rows as JSON, and the rest to standard error.")] = False,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Weigh pages a day against faults found, on your own tapes."""
    from monitor.api.playback.settings import tape_options
    from monitor.cli.reading import print_json
    from monitor.core.terminal import printable, show
    from monitor.tapes.grouped import read_grouped
    from monitor.tuning.advice import figure
    from monitor.tuning.study import Study, paging_families

    loaded = configure(config, tape, series)
    paging_families(loaded)
    with read_grouped(tapes, loaded, tape_options(loaded, asdict(tape))) as opened:
        for warning in opened.warnings():
            log.warning("%s", warning)
        desk = symbols or len(opened.symbols)
        study = Study(opened, loaded, desk)
        chosen, verdict = ((), "") if pages_a_day is None else study.meet(pages_a_day)
        notes = [*study.notes(), *filter(None, [verdict])]
    settings = list(_settings(loaded, chosen)) if chosen else []
    if json:
        print_json([row._asdict() | {"chosen": row in chosen} for row in study.rows])
        for line in [*notes, *settings]:
            log.info("%s", line)
        return
    show(
        f"Symbols on the tapes: {len(opened.symbols):,}. Trading days: {figure(study.coverage.days)}. "
        f"Pages a day are for a desk of {desk:,}.",
        f"Faults planted: {len(study.plantings.planted):,}. Each fault's line has the share of it that paged.",
        *_tables(study.rows),
    )
    print("".join(f"\n{printable(note)}\n" for note in notes), end="")
    if settings:
        print("", *settings, sep="\n")


def _tables(rows: Sequence["BudgetRow"]) -> Iterator["RenderableType"]:
    from monitor.core.terminal import table

    for family in dict.fromkeys(row.family for row in rows):
        own = [row for row in rows if row.family == family]
        lines = {
            "episodes": [f"{row.episodes:,}" for row in own],
            "pages": [f"{row.pages:,}" for row in own],
            "pages a day": ["-" if row.pages_a_day is None else f"{row.pages_a_day:,.2f}" for row in own],
        }
        shares = [row.found | {"marked real": row.marked_real, "marked false": row.marked_false} for row in own]
        for name in (name for name in shares[0] if name in own[0].found or shares[0][name] is not None):
            lines[name] = ["-" if each[name] is None else f"{each[name]:.0%}" for each in shares]
        headings = ["false_alarm_every", *(f">{row.false_alarm_every:,.0f}" for row in own)]
        yield from ("", table(headings, ([name, *cells] for name, cells in lines.items()), family))


def _settings(config: "Config", chosen: Sequence["BudgetRow"]) -> Iterator[str]:
    """Write the chosen budgets as lines of TOML, which keep the other families' own."""
    from monitor.config.alerts import DEFAULT_BUDGET
    from monitor.core.families import ALL_FAMILIES

    alerts = config.alerts
    budgets = {name: alerts.budget(name) for name in ALL_FAMILIES if alerts.budget(name) != DEFAULT_BUDGET}
    budgets |= {row.family: row.false_alarm_every for row in chosen}
    yield "[alerts]"
    yield f"false_alarm_every = {{ {', '.join(f'{name} = {budget:_.0f}' for name, budget in budgets.items())} }}"
    if any("false_alarm_every" in group.alerts for group in config.groups):
        yield "# Put the same in each group that has a false_alarm_every of its own."
