"""Prints the end of a replay and the live demo in 80 columns of a terminal, with what needs attention first."""

from collections.abc import Iterator, Sequence
from textwrap import wrap

from rich.console import RenderableType
from rich.constrain import Constrain
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from monitor.core.families import FAMILIES, FamilySpec
from monitor.core.terminal import format_pvalue, printable, table
from monitor.report.status import Status
from monitor.report.views import Overview, Row, Standing, condition_of, symbol_episodes
from monitor.report.window_views import WindowView, window_views
from monitor.report.wording import STATES, counted, describe_incident, listed, spaced
from monitor.store.episodes import Episode, EpisodeStore
from monitor.ticks.times import brief_time, format_time

_WIDTH = 80
_MOST_ROWS = 100
_MOST_DETAILED = 5
_MOST_ALERTS = 5  # episodes of each family that pages
_MOST_INFORMATION = 2  # episodes of each of the others
_ROOM_FOR_A_NAME = 10  # beside the families, unless the columns close up
_MOST_NAMED = 8  # symbols of an incident
_MARKS = {"confirmed": "!", "firing": "*", "on": "+", "suspended": "~", "warming up": "?"}
_STYLES = {"confirmed": "bold red", "firing": "yellow", "suspended": "yellow", "on": "dim"}
_TONES = {"urgent": "bold red", "caution": "bold yellow", "": "bold"}


def _condition(family: FamilySpec, standing: Standing) -> str:
    """Words a condition. Only a family that notifies is said to be firing."""
    if standing.condition != "firing":
        return standing.condition
    return "confirmed" if standing.is_confirmed else "firing" if family.notifies else "on"


def _table(headings: Sequence[str], rows: Sequence[Sequence[str | Text]], title: str = "") -> Table:
    grid = table(headings, rows, title)
    grid.collapse_padding = True
    return grid


def _paragraph(text: str | Text, indent: int = 0) -> RenderableType:
    return Constrain(Padding(Text(printable(text)) if isinstance(text, str) else text, (0, 0, 0, indent)), _WIDTH)


def live_table(status: Status) -> Table:
    """Tabulates what is firing or warming up for each symbol now."""
    overview = Overview(status.symbols())

    def now(row: Row) -> Text:
        conditions = ((name, _condition(FAMILIES[name], own)) for name, own in row.families.items())
        words = [Text(f"{name} {each}", _STYLES.get(each, "")) for name, each in conditions if each != "quiet"]
        return Text(", ").join(words) or Text("-", "dim")

    rows = map(overview.row, overview.by_urgency()[:_MOST_ROWS].tolist())
    cells: list[list[str | Text]] = [[row.symbol, _index(row), now(row)] for row in rows]
    grid = _table(["symbol", ">ineff.", "now"], cells, overview.headline.text)
    grid.width = _WIDTH  # to which the headline wraps
    return grid


def replay_summary(status: Status, order: Sequence[str]) -> Iterator[RenderableType]:
    """Summarises a replay. Symbols that are equally urgent are listed in the `order` given."""
    overview = Overview(status.symbols(), past=status.episodes)
    places = {name: place for place, name in enumerate(order)}
    positions = overview.by_urgency([places.get(name, len(places)) for name in overview.names])
    rows = [overview.row(position) for position in positions[:_MOST_ROWS].tolist()]
    headline = overview.headline
    yield _paragraph(Text(headline.text, _TONES[headline.tone]))
    yield ""
    yield from _incidents(overview)
    if len(rows) > _MOST_DETAILED:
        yield from _leading_alerts(rows[:_MOST_DETAILED], overview)
    if len(rows) > 1:
        yield from _symbols_table(rows, overview)
        if len(positions) > len(rows):
            yield f"These are the {len(rows)} most urgent of {len(positions):,} symbols; a report lists them all."
        yield ""
    if len(rows) > _MOST_DETAILED:
        yield "For alerts' explanations, replay one symbol alone, or pass --report FILE.html."
    else:
        for row in rows:
            if found := status.symbol(row.symbol):
                zone = f", with times in {row.zone}" * bool(row.time)
                yield Text(f"{printable(row.symbol)}: {counted(row.returns, 'return')}{_state(row)}{zone}", "bold")
                yield from _alerts(row, overview, status.episodes)
                for window in window_views(*found, ended=True):
                    yield from _tests(window)
                yield ""
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in status.losses.dropped.items())
    returns = sum(engine.returns for engine in status.engines)
    yield _paragraph(f"{counted(status.ticks, 'tick')}, {counted(returns, 'return')}, dropped: {dropped or 'none'}")


def _index(row: Row) -> str:
    return "-" if row.inefficiency is None else f"{row.inefficiency:.4f}"


def _state(row: Row) -> str:
    return "" if row.state == "ok" else f" ({STATES[row.state].label})"


def _incidents(overview: Overview) -> Iterator[RenderableType]:
    for incident in overview.leading_incidents:
        first, others = incident.episodes[0], len(incident.episodes) - _MOST_NAMED
        names = [each.symbol for each in incident.episodes[:_MOST_NAMED]] + [f"{others:,} more"] * (others > 0)
        style = _STYLES["confirmed" if incident.confirmed else "firing"]
        yield _paragraph(Text(describe_incident(incident, overview.zone), style))
        yield _paragraph(f"{listed(names)}. On {first.symbol}: {first.message}", 2)
        yield ""
    if others := len(overview.incidents) - len(overview.leading_incidents):
        yield f"A report lists {counted(others, 'lesser incident')}, in which episodes began together.\n"


def _leading_alerts(rows: Sequence[Row], overview: Overview) -> Iterator[RenderableType]:
    for row in rows:
        for family in overview.families:
            if (standing := row.families.get(family.name)) and standing.message:
                condition = _condition(family, standing)
                words = {"confirmed": "is firing, confirmed", "firing": "is firing", "suspended": "is suspended"}
                state = words.get(condition, f"was confirmed, and its alert ended ({standing.reason})")
                yield Text(f"{printable(row.symbol)}: {family.name} {state}", _STYLES.get(condition, "bold"))
                yield _paragraph(standing.message, 2)
                yield ""


def _symbols_table(rows: Sequence[Row], overview: Overview) -> Iterator[RenderableType]:
    conditions = set[str]()
    eventful = {name for row in rows for name, standing in row.families.items() if standing != Standing()}
    families = [family for family in overview.families if family.name in eventful]  # which leaves room for names

    def cell(family: FamilySpec, standing: Standing | None) -> Text:
        if not standing:
            return Text("-")
        conditions.add(condition := _condition(family, standing))
        confirmed = f"{standing.confirmed:,}/" * (family.notifies and standing.confirmed < standing.episodes)
        style = _STYLES.get(condition, "" if family.notifies else "dim")
        return Text(f"{_MARKS.get(condition, '')}{confirmed}{standing.episodes:,}", style)

    cells: list[list[str | Text]] = [
        [
            row.symbol + _state(row) * (row.state != "too_short" or not families),  # which their marks show
            *(cell(family, row.families.get(family.name)) for family in families),
            _index(row),
            format_pvalue(row.pvalue),
            f"{row.returns:,}",
        ]
        for row in rows
    ]
    headings = ["symbol", *(f">{family.name}" for family in families), ">ineff.", ">min p", ">returns"]
    grid = _table(headings, cells)
    if max(len(own[0]) for own in cells) > _ROOM_FOR_A_NAME:
        grid.padding = 0
    yield Constrain(grid, _WIDTH)
    marks = ", ".join(f"{mark} {condition}" for condition, mark in _MARKS.items() if condition in conditions)
    alerting = listed([family.name for family in families if family.notifies])
    legend = [
        f"Families with episodes have their counts{f' (at the end: {marks})' if marks else ''}." * bool(families),
        f"For {alerting}, 2 is two confirmed, and 1/3 one of three." * bool(alerting),
        "The inefficiency index and smallest p-value are the last window's.",
    ]
    yield _paragraph(Text(" ".join(filter(None, legend)), "dim"))


def _alerts(row: Row, overview: Overview, store: EpisodeStore) -> Iterator[RenderableType]:
    """Lists a symbol's most prominent episodes, family by family."""
    kept = symbol_episodes(store, row, _MOST_ALERTS)
    for family in sorted(overview.families, key=lambda each: not row.families.get(each.name, Standing()).confirmed):
        if not (standing := row.families.get(family.name)):
            continue
        own = [episode for episode in kept if episode.family == family.name]
        own = own[: _MOST_ALERTS if family.notifies else _MOST_INFORMATION]
        count = counted(standing.episodes, "episode") if standing.episodes else "no episodes"
        count += f", {standing.confirmed:,} confirmed" * bool(family.notifies and standing.episodes)
        count += f", {len(own)} shown" * (len(own) < standing.episodes)
        count += ", still warming up" * (standing.condition == "warming up" and row.state == "ok")
        meaning = family.title[0].lower() + family.title[1:] if family.notifies else "for information"
        yield _paragraph(Text.assemble("\n" * bool(own), (family.name, "bold"), f" ({meaning}): {count}"))
        for episode in own:
            yield from _episode(episode, family, row)
    yield ""


def _episode(episode: Episode, family: FamilySpec, row: Row) -> Iterator[RenderableType]:
    moments = (episode.began, episode.began_index), (episode.end, episode.end_index)
    began, end = (brief_time(format_time(time), row.zone) if time else f"return {at or 0:,}" for time, at in moments)
    if episode.seconds:  # midnight is left out only from both
        began, end = (one + " 00:00:00" * (len(one) < len(other)) for one, other in ((began, end), (end, began)))
    if (condition := condition_of(episode, row)) == "firing" and not family.notifies:
        condition = "on"
    span = f"{began} to {'the end' if episode.is_open else end} ({spaced(episode.reason) or condition})"
    verdict = (", confirmed" if episode.confirmed else ", not confirmed") * family.notifies
    style = _STYLES["confirmed"] if episode.confirmed else _STYLES.get(condition, "" if family.notifies else "dim")
    yield _paragraph(Text(span + verdict, style), 2)
    for message in filter(None, (episode.message, episode.end_message)):
        yield _paragraph(message, 4)


def _tests(window: WindowView) -> Iterator[RenderableType]:
    yield _paragraph(window.sentence + (f" {window.least.sentence}" if window.least else ""))
    rows: list[list[str | Text]] = [
        [
            Text.assemble(test.label, "\n", (f"  {test.looks_for}", "dim")),
            test.statistic,
            Text("\n".join(wrap(printable(test.pvalue), 16))),
            test.rejected,
        ]
        for test in window.tests
    ]
    if rows:
        yield "IID returns give p ≤ 0.05 in about 5% of windows.\n"
        yield Constrain(_table(["test, and what it looks for", ">statistic", ">last p", ">p≤0.05"], rows), _WIDTH)
