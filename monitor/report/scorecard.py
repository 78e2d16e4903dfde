"""How each symbol's feed did over a period: the share of its open time that it could be trusted, and why not."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np

from monitor.config import Config, group_settings
from monitor.core.families import FAMILIES
from monitor.store.coverage import HOUR, Day, days
from monitor.store.episodes import Episode, EpisodeStore
from monitor.ticks.market import Market
from monitor.ticks.times import DAY, EARLIEST, LATEST, SECOND, brief_time, format_time

_Span = tuple[int, int]
_UNITS = ((86_400, "d"), (3600, "h"), (60, "min"))
_MOST_LISTED = 1000  # episodes, in the HTML file
HEADINGS = ("symbol", ">trusted", ">watched", ">untrusted", "episodes, and minutes", ">delay", ">missing ticks")


class Score(msgspec.Struct):
    """One symbol's figures. Seconds are of open time. Episodes that were marked false count only in `marked_false`."""

    source: str | None
    symbol: str
    trusted_share: float | None
    open_seconds: float
    untrusted_seconds: float
    episodes: int
    findings: dict[str, dict[str, float]]  # the `episodes` and `minutes` of each
    marked_false: int
    delay_seconds: float | None  # the mean
    ticks: int
    missing_ticks: int

    def cells(self) -> list[str]:
        """Formats the figures as text, in the order of HEADINGS."""
        share = "-" if self.trusted_share is None else _percent(self.trusted_share)
        found = ", ".join(f"{own['episodes']} {name} ({own['minutes']:,.1f})" for name, own in self.findings.items())
        delay = "-" if self.delay_seconds is None else f"{self.delay_seconds:,.3f} s"
        times = map(duration, (self.open_seconds, self.untrusted_seconds))
        return [self.symbol, share, *times, found or "none", delay, f"{self.missing_ticks:,}"]


class Scorecard(NamedTuple):
    rows: list[Score]  # worst first
    episodes: list[tuple[Episode, _Span]]  # each with its part of the period
    period: str


def _percent(share: float) -> str:
    """Writes a share as a percentage, rounded down so that only a clean feed reads 100%."""
    return f"{int(share * 1e4) / 1e4:.2%}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    size, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), (1, "s"))
    return f"{seconds / size:,.1f}".removesuffix(".0") + f" {unit}"


def when(time: int | None) -> str:
    return "-" if time is None else brief_time(format_time(time))


def scorecard(
    store: EpisodeStore, config: Config, wanted: Callable[[str], bool], since: int = EARLIEST, until: int = LATEST
) -> Scorecard:
    """Scores the `wanted` symbols between two times."""
    ticking, found = defaultdict[str, list[Day]](list), defaultdict[str, list[Episode]](list)
    for day in days(store, since, until):
        ticking[day.symbol].append(day)
    paging = [name for name, family in FAMILIES.items() if family.use == "page"]
    for episode in store.find(family=paging, confirmed=True, since=since, until=until):
        found[episode.symbol].append(episode)
    # A day with one tick, among days of many, has only a wild time.
    lasts = {name: max(own, key=lambda day: (day.ticks > 1, day.last)).last for name, own in ticking.items()}
    rows, listed, watched, groups = [], list[tuple[Episode, _Span]](), list[_Span](), group_settings(config)
    latest = max(lasts.values(), default=since)
    for name in filter(wanted, sorted(ticking.keys() | found.keys())):
        real = [each for each in found[name] if each.mark != "false"]
        spans = list(_clipped((_span(each, lasts.get(name, since), latest) for each in real), since, until))
        watched += (own := [*_clipped(_ticking(ticking[name]), since, until), *spans])
        market = next(group for group in groups if group.matcher.match(name)).series.market()
        rows.append(_row(name, ticking[name], list(zip(real, spans, strict=True)), own, market))
        rows[-1].marked_false = len(found[name]) - len(real)
        listed += zip(real, spans, strict=True)
    rows.sort(
        key=lambda row: (1 if row.trusted_share is None else row.trusted_share, -row.episodes, -row.missing_ticks)
    )
    watched = [span for span in watched if span[0] < span[1]]
    period = f"{when(min(watched)[0])} to {when(max(end for _, end in watched))} UTC" if watched else "Nothing ticked"
    return Scorecard(rows, listed, period)


def _row(
    name: str, own: list[Day], episodes: list[tuple[Episode, _Span]], watched: list[_Span], market: Market
) -> Score:
    by_finding = defaultdict(list)
    for episode, span in episodes:
        by_finding[episode.finding or episode.family].append(span)
    findings = {
        finding: {"episodes": len(spans), "minutes": _open_seconds(spans, market) / 60}
        for finding, spans in sorted(by_finding.items())
    }
    total, untrusted = _open_seconds(watched, market), _open_seconds([span for _, span in episodes], market)
    ticks, timed, delay, missing = (sum(getattr(day, each) for day in own) for each in Day._fields[-4:])
    source, share = name.partition(":")[0] if ":" in name else None, 1 - untrusted / total if total else None
    delay = delay / timed if timed else None
    return Score(source, name, share, total, untrusted, len(episodes), findings, 0, delay, ticks, missing)


def _span(episode: Episode, last_tick: int, last_of_any: int) -> _Span:
    """Gives an episode's times. An open one lasts to its symbol's last tick, or if that is silent, to anyone's."""
    start = episode.start or episode.end or 0
    until_now = last_tick if last_tick > start else max(last_of_any, start)
    return episode.began or start, until_now if episode.is_open else episode.end or start


def _ticking(own: Sequence[Day]) -> Iterator[_Span]:
    """Yields the runs of hours in which a symbol ticked, or the whole days of one that ticks once a day."""
    is_daily = 2 * sum(day.first == day.last for day in own) > len(own)
    for day in own:
        for run in re.finditer("1+", f"{day.hours:024b}"[::-1]):
            start, end = (day.day * DAY + hour * HOUR for hour in run.span())
            yield (day.first, day.first + DAY) if is_daily else (max(start, day.first), min(end, day.last))


def _clipped(spans: Iterable[_Span], since: int, until: int) -> Iterator[_Span]:
    return ((start := min(max(first, since), until), max(min(last, until), start)) for first, last in spans)


def _open_seconds(spans: list[_Span], market: Market) -> float:
    """Measures the union of spans, while the market was open."""
    parts, reached = [], -(2**63)
    for start, end in sorted(spans):
        if end > reached:
            parts.append((max(start, reached), reached := end))
    if not market.can_close:
        return sum(end - start for start, end in parts) / SECOND
    total = 0.0
    for _, year in groupby(parts, lambda part: part[0] // (365 * DAY)):  # a market looks only so far back
        starts, ends = np.array(list(year)).T / SECOND
        total += np.sum(market.open_seconds(starts, ends[-1]) - market.open_seconds(ends, ends[-1]))
    return float(total)


def as_html(card: Scorecard) -> str:
    """Writes one file that works offline. It has no notes, which may not be meant for the feed's vendor."""
    longest = sorted(card.episodes, key=lambda each: each[1][0] - each[1][1])[:_MOST_LISTED]
    listed = (
        (when(each.began), each.symbol, each.finding or each.family, length, each.message or each.end_message or "")
        for each, (start, end) in sorted(longest, key=lambda each: each[1])
        for length in [duration((end - start) / SECOND) + " so far" * each.is_open]
    )
    total, untrusted = (sum(getattr(row, name) for row in card.rows) for name in ("open_seconds", "untrusted_seconds"))
    troubled, count = sum(row.episodes > 0 for row in card.rows), len(card.episodes)
    found = f"Episodes: {count:,}, on {troubled:,} of {len(card.rows):,} symbols."
    parts = {
        "PERIOD": card.period,
        "HEADLINE": f"Trusted {_percent(1 - untrusted / total)} of the time. {found}" if total else "",
        "ROWS": html_table(HEADINGS, map(Score.cells, card.rows)),
        "WHICH": f"The {_MOST_LISTED:,} longest episodes" if count > _MOST_LISTED else "Episodes" * bool(count),
        "EPISODES": html_table(("began (UTC)", "symbol", "finding", ">length", "what was seen"), listed) * bool(count),
    }
    page = files("monitor.report").joinpath("scorecard.html").read_text("utf-8")
    return re.sub("@([A-Z]+)@", lambda marker: parts[marker[1]], page)


def html_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Writes a table whose cells stay text. A heading that starts with `>` has the class `number`."""
    kinds = [' class="number"' * each.startswith(">") for each in headings]

    def line(tag: str, row: Iterable[str]) -> str:
        return "".join(f"<{tag}{kind}>{escape(text)}</{tag}>" for kind, text in zip(kinds, row, strict=True))

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return (
        f"<table><thead><tr>{line('th', (h.lstrip('>') for h in headings))}</tr></thead><tbody>{body}</tbody></table>"
    )
