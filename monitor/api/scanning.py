"""`scan`: the engine over a frame, with frames for an answer."""

import html
import os
import warnings
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from monitor.api.courses import SymbolCourse, summary_table, with_findings
from monitor.api.forks import check_not_forked
from monitor.api.labels import Labels
from monitor.api.playback.reports import check_report_path, choices_of, title_of
from monitor.api.playback.run import Playback
from monitor.api.playback.settings import configure
from monitor.api.plots import heat_map, one_symbol
from monitor.api.reading import KEYWORDS, plain_settings, read_data, with_keywords
from monitor.config import ConfigLike
from monitor.core.arrays import Records, joined
from monitor.core.errors import InputError, nearest
from monitor.core.events import Alert
from monitor.detectors.tradable.rules import paper_trades
from monitor.engine.outcome import CausedEvent
from monitor.engine.plan import Plan, cautions
from monitor.report import page
from monitor.report.scorecard import html_table
from monitor.report.tables import episodes_table, results_table, returns_table, trades_table
from monitor.ticks import symbol_order
from monitor.ticks.returns import RETURN
from monitor.ticks.symbols import normal_symbol
from monitor.ticks.times import to_nanoseconds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_IN_A_NOTEBOOK = 30
_TICKS_HELD = 5_000_000  # for a report, which may never be asked for, before they are packed away on disk
_EVENTS = {"start": "firing", "confirmed_time": "confirmed", "end": "resolved"}  # by column, how their ids end


class Scan:
    """Holds what `scan` found. In a notebook it shows its summary.

    Attributes
    ----------
    summary
        A row for each symbol, least efficient first. That is by `predictability`: the share of its variance that the
        last five returns explain, beyond chance.
    results
        A row for each test on each window, with the fields of `Result`, and any `effect` with its interval.
    episodes
        A row for each episode of an alert, with its `symbol`, `family`, `start`, `end`, `message` and figures.
    returns
        A row for each return, warm-up too, with its `symbol`, `index`, `time`, `price` and `return`.
    trades
        A row for each paper trade of each `tradable` episode. Those not `after_alert` are the ones that it quoted.
    dropped
        How many ticks made no return, by reason.
    """

    def __init__(self, playback: Playback, labels: Labels, symbols: list[str], height: int) -> None:
        # Until the tables are exported, their times are in nanoseconds, and their causes are rows of the frame.
        results, events, returns = _play(playback, symbols, height)
        courses, trades = _by_symbol(playback.engine.plan, symbols, returns, events, labels.zone)
        courses = with_findings(courses, results, episodes := _episodes(playback, events))
        watched = {family.name for group in playback.engine.plan.groups for family in group.families}
        self._summary = summary_table(courses, watched)
        self._courses = {name: courses[name] for name in self._summary["symbol"]}
        self.summary = labels.export(self._summary, {})
        self.results = labels.export(results, {"time": "cause"})
        self.episodes = labels.export(episodes, {name: f"{name}_cause" for name in _EVENTS} | {"began": None})
        self.returns = labels.export(returns_table(symbols, returns), {"time": "cause"})
        self.trades = labels.export(trades, {"entry_time": "entry_cause", "exit_time": "exit_cause"})
        self.dropped = dict(playback.status.losses.dropped)
        self._status, self._title, self._notes, self._paths = playback.status, "", list[str](), list[str]()

    def plot(self, symbol: object = None) -> "Figure":
        """Draw a matplotlib figure. It needs `pip install matplotlib`.

        Parameters
        ----------
        symbol
            Whose price, episodes and effects to draw. Without it, a heat map shows every symbol over time.
        """
        if symbol is None:
            return heat_map(self._courses)
        if (name := normal_symbol(str(symbol))) not in self._courses:
            raise InputError(f"there is no symbol {name!r}; {nearest(name, list(self._courses)[:200])}")
        return one_symbol(name, self._courses[name])

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one HTML file with charts and explanations, which works offline.

        Parameters
        ----------
        path
            Where to write it.
        """
        check_not_forked()
        check_report_path("report", file := Path(path).expanduser(), self._paths)
        file.write_text(page.report(self._status, self._title, self._notes), "utf-8")

    def __repr__(self) -> str:
        counts = {"tick": self._status.ticks, "result": len(self.results), "episode": len(self.episodes)}
        return f"<Scan: {', '.join(f'{count:,} {noun}' + 's' * (count != 1) for noun, count in counts.items())}>"

    def _repr_html_(self) -> str:
        shown, count = self._summary.head(_ROWS_IN_A_NOTEBOOK), len(self._summary)
        which = "Least efficient first" + f", {len(shown)} of {count:,} symbols" * (len(shown) < count)
        cells = ([f"{c:.4f}" if isinstance(c, float) else "" if c is None else str(c) for c in r] for r in shown.rows())
        return f"<p>{html.escape(repr(self)[1:-1])}. {which}:</p>{html_table(shown.columns, cells)}"


def scan(data: Any, config: ConfigLike = None, **settings: Any) -> Scan:
    """Run the engine over data that you have, as `effmon replay` does.

    Tables come back in the library that `data` came from, or else in polars. Their times are the input's own, so
    they join to it; if it has no times, they are its index labels or row numbers.

    Parameters
    ----------
    data
        A pandas or polars DataFrame of prices, returns or quotes, either wide (a column for each symbol) or long
        (a column of symbols). Or a Series, an array, a tape's path, or a list of paths.
    config
        The path of a TOML file, a mapping of the same shape, or None for the defaults.
    **settings
        The flags of `effmon replay`, with underscores. They override `config`. The commonest are:

        window, hop
            The returns in the rolling window (1000), and between its evaluations (50).
        tests
            A spec such as "qs(m=3,d=3)", or a list of them.
        bar
            Use the last price in each bar, such as "5m".
        input
            "returns" if the values are returns and their column's name does not say so.
        families, fee
            Which alerts run (all of them), and the cost of a trade each way ("1bp").
        time_column, price_column, bid_column, ask_column, symbol_column
            Which column is which, where their names do not say.
        symbol, start, end
            Use only some symbols, or some dates.

    Raises
    ------
    InputError
        If the data cannot be read. Single bad rows are left out, with a warning, and counted in `dropped`.
    ConfigError
        If a setting cannot work.

    Examples
    --------
    >>> found = scan([100.0 + t % 2 for t in range(61)], window=50, hop=10, tests="runs", no_alerts=True)
    >>> found.results["index"].to_list()
    [50, 60]
    """
    settings = plain_settings("scan", settings, KEYWORDS)
    loaded = configure(config, settings, str)
    notes = cautions(loaded)
    with read_data(data, loaded, settings) as (tapes, frame, paths, options):
        playback = Playback(tapes, loaded, drawn=True)
        playback.status.recorder.patience = _TICKS_HELD
        found = Scan(playback, Labels(frame, tapes), tapes.symbols, frame.table.height)
        notes += [*tapes.warnings(), *playback.status.losses.take_notices().values(), *playback.warnings()]
    notes = list(map(with_keywords, notes))
    found._title, found._notes, found._paths = title_of(paths) or frame.name, choices_of(options, loaded) + notes, paths
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return found


def _by_symbol(
    plan: Plan, symbols: list[str], returns: Records, events: list[CausedEvent], zone: str
) -> tuple[dict[str, SymbolCourse], pl.DataFrame]:
    """Gives each symbol's series for the summary and plots, and a table of all the paper trades."""
    tradable = defaultdict[str, list[Alert]](list)
    for *_, event in events:
        if type(event) is Alert and event.family == "tradable":
            tradable[event.symbol].append(event)
    courses, trades = {}, [trades_table("", returns[:0], [])]
    parts = np.split(returns, np.searchsorted(returns["symbol"], np.arange(1, len(symbols))))
    for name, part in zip(symbols, parts, strict=True):
        group = plan.groups[plan.group_of(name)].settings
        window = min(window.size for window in group.windows)
        courses[name] = SymbolCourse.of(part, window, group.series.market().zone_name or zone)
        for own, own_alerts in _lives(part, tradable[name]):
            trades.append(trades_table(name, own, list(paper_trades(own, own_alerts, group.alerts.fee_fraction))))
    return courses, pl.concat(trades)


def _episodes(playback: Playback, events: list[CausedEvent]) -> pl.DataFrame:
    """Tabulates the episodes in the order in which they fired, with the row that caused each of their events."""
    causes = {each.event.id: each.cause for each in events}
    order = {name: place for place, name in enumerate(causes)}
    episodes = sorted(playback.status.episodes.find(), key=lambda each: order.get(f"{each.episode}-firing", -1))
    return episodes_table(episodes).with_columns(
        pl.Series(f"{name}_cause", [causes.get(f"{each.episode}-{suffix}") for each in episodes], pl.Int64)
        for name, suffix in _EVENTS.items()
    )


def _lives(returns: Records, alerts: list[Alert]) -> Iterator[tuple[Records, list[Alert]]]:
    """Pairs alerts with the returns behind them. A symbol that is forgotten begins again, from index 1."""
    if not alerts:
        return
    first, *later = np.split(returns, np.flatnonzero(returns["index"] == 1)[1:])
    starts = [own["time"][0] for own in later]
    lives = [bisect_right(starts, to_nanoseconds(alert.time)) if alert.time else 0 for alert in alerts]
    for life in dict.fromkeys(lives):
        yield [first, *later][life], [alert for alert, own in zip(alerts, lives, strict=True) if own == life]


def _play(playback: Playback, symbols: list[str], height: int) -> tuple[pl.DataFrame, list[CausedEvent], Records]:
    """Runs the engine, and gives its results, its episodes' events, and its returns in the order of `symbols`."""
    for group in playback.engine.groups:
        group.keeps_returns = True
        for window in group.windows:
            window.keeps_effects = True
    results, events, parts, codes = [], list[CausedEvent](), [], {name: code for code, name in enumerate(symbols)}
    for ticks, outcome in playback.steps():
        table = results_table(outcome)
        rows = np.array([height - 1]) if ticks is None else ticks.rows["cause"].astype(np.int64) - 1
        results.append(table.with_columns(cause=rows.take(table["cause"].to_numpy(), mode="clip")))
        ordered = sorted(outcome.episode_events, key=lambda each: each[:2])
        events += [each._replace(cause=int(rows.take(each.cause, mode="clip"))) for each in ordered]
        for names, own in outcome.returns:
            parts.append(own)
            own["symbol"] = np.fromiter(map(codes.get, names, repeat(0)), int, len(names))[own["symbol"]]
            own["cause"] = rows.take(own["cause"], mode="clip")
    every = joined(parts, RETURN)
    parts.clear()
    return pl.concat(results), events, every.take(symbol_order(every)) if len(symbols) > 1 and len(every) else every
