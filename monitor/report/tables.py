"""Results, returns, episodes and trades as polars tables, with times in nanoseconds since 1970."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import polars as pl

from monitor.core.arrays import Records
from monitor.core.events import Result
from monitor.detectors.tradable.rules import Trade
from monitor.engine.outcome import Evaluations, Outcome
from monitor.report.formats import no_formulas
from monitor.stats.effects import EFFECT_FIELDS
from monitor.store.episodes import Episode
from monitor.ticks.times import NO_TIME, format_time

RESULT_FIELDS = Result.__struct_fields__
CSV_HEADER = f"{','.join(RESULT_FIELDS)}\n".encode()

_TEXT, _WHOLE, _REAL = pl.String(), pl.Int64(), pl.Float64()
_RESULTS = pl.Schema(
    {"symbol": _TEXT, "time": _WHOLE, "index": _WHOLE, "window": _WHOLE, "test": _TEXT, "statistic": _REAL}
    | {"pvalue": _REAL, "status": _TEXT, "null": _TEXT, "inefficiency": _REAL}
    | dict.fromkeys(EFFECT_FIELDS, _REAL)
    | {"cause": _WHOLE}
)
_RETURN_FIELDS = {"index": "index", "time": "time", "price": "price", "return": "value", "cause": "cause"}
_TRADES = pl.Schema(
    {"symbol": _TEXT, "episode": _TEXT, "entry_time": _WHOLE, "exit_time": _WHOLE, "side": _WHOLE}
    | {"gross_bp": _REAL, "net_bp": _REAL, "after_alert": pl.Boolean()}
    | dict.fromkeys(("entry_index", "exit_index", "entry_cause", "exit_cause"), _WHOLE)
)
_KINDS = {int: _WHOLE, float: _REAL, str: _TEXT, tuple[str, ...]: pl.List(_TEXT)}
_EPISODES = pl.Schema(
    {
        name: _KINDS[(get_args(kind) or [kind])[0]]
        for name, kind in Episode.__annotations__.items()
        if name not in ("mark", "note")
    }
    | {"confirmed": pl.Boolean(), "seconds": _REAL}
)


def results_table(outcome: Outcome) -> pl.DataFrame:
    """Tabulates results in the order of the events, each with its `cause`: a row of its batch of ticks."""
    if not outcome.evaluations:
        return _RESULTS.to_frame()
    return pl.concat(map(_results, outcome.evaluations)).sort("cause", "index", maintain_order=True)


def _results(evaluations: Evaluations) -> pl.DataFrame:
    results, returns, symbols = evaluations.results, evaluations.returns, evaluations.symbols
    plan, statistics, pvalues, statuses = results.plan, results.statistics, results.pvalues, results.statuses
    sizes, (count, width) = evaluations.sizes(), statistics.shape
    rows, tests = np.arange(count).repeat(width), np.tile(np.arange(width), count)
    texts, codes = {"ok": 0}, np.zeros(statistics.shape, np.int64)
    for row, refused in statuses.items():
        for column, status in refused.items():
            codes[row, column] = texts.setdefault(status, len(texts))
    columns = [
        pl.Series(symbols).gather(rows),
        pl.Series(returns["time"][rows]).replace(NO_TIME, None),
        returns["index"][rows],
        np.full(len(rows), plan.size),
        pl.Series(list(plan.tests)).gather(tests),
        statistics.ravel(),
        pvalues.ravel(),
        pl.Series(list(texts)).gather(codes.ravel()),
        pl.Series([judge.null for judge in plan.tests.values()]).gather(tests),
        *(sizes.get(name, np.full(len(rows), np.nan)).ravel() for name in ("inefficiency", *EFFECT_FIELDS)),
        returns["cause"][rows],
    ]
    return pl.DataFrame(dict(zip(_RESULTS, columns, strict=True)), _RESULTS, nan_to_null=True)


def returns_table(symbols: list[str], returns: Records) -> pl.DataFrame:
    columns = {name: pl.Series(returns[field].copy()) for name, field in _RETURN_FIELDS.items()}
    columns["time"] = columns["time"].replace(NO_TIME, None)
    return pl.DataFrame({"symbol": pl.Series(symbols).gather(returns["symbol"].copy()), **columns})


def trades_table(symbol: str, returns: Records, trades: Sequence[Trade]) -> pl.DataFrame:
    """Tabulates paper trades, whose rows are those of `returns`."""
    columns: dict[str, Any] = {name: [getattr(trade, name) for trade in trades] for name in Trade._fields}
    for end in ("entry", "exit"):
        own = returns.take(np.array(columns[f"{end}_row"], np.int64))
        columns |= {f"{end}_{field}": own[field].copy() for field in ("time", "index", "cause")}
    columns["symbol"] = [symbol] * len(trades)
    table = pl.DataFrame({name: columns[name] for name in _TRADES}, _TRADES)
    return table.with_columns(pl.col("entry_time", "exit_time").replace(NO_TIME, None))


def csv_rows(results: pl.DataFrame) -> bytes:
    """Writes the lines that follow `CSV_HEADER`. Times are written as in JSON."""
    times = results["time"].drop_nulls().unique().to_list()
    written = results.select(RESULT_FIELDS).with_columns(
        no_formulas(pl.col("symbol")),
        pl.col("time").replace_strict(times, list(map(format_time, times)), default=None, return_dtype=_TEXT),
    )
    return written.write_csv(include_header=False).encode()


def episodes_table(episodes: Sequence[Episode]) -> pl.DataFrame:
    columns = {name: [getattr(episode, name) for episode in episodes] for name in _EPISODES}
    return pl.DataFrame(columns | {"tests": [list(tests or ()) for tests in columns["tests"]]}, _EPISODES)
