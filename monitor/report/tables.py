"""Results, returns, episodes and trades as polars tables, with times in nanoseconds since 1970."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from monitor.core.arrays import Records
from monitor.core.events import Alert, Result
from monitor.detectors.tradable.rules import Trade
from monitor.engine.outcome import CausedAlert, Evaluations, Outcome
from monitor.report.formats import no_formulas
from monitor.stats.qs import QuantileSymbols
from monitor.ticks.times import NO_TIME, format_time, to_nanoseconds

RESULT_FIELDS = Result.__struct_fields__
CSV_HEADER = f"{','.join(RESULT_FIELDS)}\n".encode()

_TEXT, _WHOLE, _REAL = pl.String(), pl.Int64(), pl.Float64()
_RESULTS = pl.Schema(
    zip(
        (*RESULT_FIELDS, "cause"),
        (_TEXT, _WHOLE, _WHOLE, _WHOLE, _TEXT, _REAL, _REAL, _TEXT, _TEXT, _REAL, _WHOLE),
        strict=True,
    )
)
_RETURN_FIELDS = {"index": "index", "time": "time", "price": "price", "return": "value", "cause": "cause"}
_AS_FIRED = {"finding": _TEXT, "lag": _WHOLE} | dict.fromkeys(("effect", "effect_low", "effect_high", "edge_bp"), _REAL)
_TRADES = pl.Schema(
    {"symbol": _TEXT, "episode": _TEXT, "entry_time": _WHOLE, "exit_time": _WHOLE, "side": _WHOLE}
    | {"gross_bp": _REAL, "net_bp": _REAL, "after_alert": pl.Boolean()}
    | dict.fromkeys(("entry_index", "exit_index", "entry_cause", "exit_cause"), _WHOLE)
)
_EPISODES = pl.Schema(
    {"symbol": _TEXT, "family": _TEXT}
    | dict.fromkeys(("start", "end", "began", "start_index", "end_index", "began_index"), _WHOLE)
    | _AS_FIRED
    | {"message": _TEXT, "tests": pl.List(_TEXT), "reason": _TEXT, "effect_after": _REAL, "edge_bp_after": _REAL}
    | {"end_message": _TEXT, "episode": _TEXT, "start_cause": _WHOLE, "end_cause": _WHOLE}
    | {"confirmed": pl.Boolean(), "confirmed_index": _WHOLE, "rule": _TEXT, "trades": _WHOLE}
    | dict.fromkeys(("break_even_bp", "tick_rate", "usual_tick_rate"), _REAL)
)


def results_table(outcome: Outcome) -> pl.DataFrame:
    """The fields of `Result`, in the order of the events, and the `cause` of each: the row of its batch of ticks."""
    if not outcome.evaluations:
        return _RESULTS.to_frame()
    return pl.concat(map(_results, outcome.evaluations)).sort("cause", "index", maintain_order=True)


def _results(evaluations: Evaluations) -> pl.DataFrame:
    (plan, _, statistics, pvalues, statuses), returns, symbols = evaluations
    count, width = statistics.shape
    rows, tests = np.arange(count).repeat(width), np.tile(np.arange(width), count)
    inefficiency = np.full(statistics.shape, np.nan)
    for column, judge in enumerate(plan.judges.values()):
        if type(test := judge.test) is QuantileSymbols:
            inefficiency[:, column] = [test.inefficiency(each, plan.size) for each in statistics[:, column].tolist()]
    texts, codes = {"ok": 0}, np.zeros(statistics.shape, np.int64)
    for row, refused in statuses.items():
        for column, status in refused.items():
            codes[row, column] = texts.setdefault(status, len(texts))
    columns = [
        pl.Series(symbols).gather(rows),
        pl.Series(returns["time"][rows]).replace(NO_TIME, None),
        returns["index"][rows],
        np.full(len(rows), plan.size),
        pl.Series(list(plan.judges)).gather(tests),
        statistics.ravel(),
        pvalues.ravel(),
        pl.Series(list(texts)).gather(codes.ravel()),
        pl.Series([judge.null for judge in plan.judges.values()]).gather(tests),
        inefficiency.ravel(),
        returns["cause"][rows],
    ]
    return pl.DataFrame(dict(zip(_RESULTS, columns, strict=True)), _RESULTS, nan_to_null=True)


def returns_table(symbol: str, returns: Records) -> pl.DataFrame:
    columns = {name: pl.Series(returns[field].copy()) for name, field in _RETURN_FIELDS.items()}
    columns["time"] = columns["time"].set(columns["time"] == NO_TIME, None)
    return pl.DataFrame({"symbol": pl.repeat(symbol, len(returns), dtype=_TEXT, eager=True), **columns})


def trades_table(symbol: str, returns: Records, trades: Sequence[Trade]) -> pl.DataFrame:
    """`returns` are those by whose rows the trades are placed."""
    columns: dict[str, Any] = {name: [getattr(trade, name) for trade in trades] for name in Trade._fields}
    for end in ("entry", "exit"):
        own = returns.take(np.array(columns[f"{end}_row"], np.int64))
        columns |= {f"{end}_{field}": own[field].copy() for field in ("time", "index", "cause")}
    columns["symbol"] = [symbol] * len(trades)
    table = pl.DataFrame({name: columns[name] for name in _TRADES}, _TRADES)
    return table.with_columns(pl.col("entry_time", "exit_time").replace(NO_TIME, None))


def csv_rows(results: pl.DataFrame) -> bytes:
    """What follows `CSV_HEADER`. Times are written as in JSON."""
    times = results["time"].drop_nulls().unique().to_list()
    written = results.select(RESULT_FIELDS).with_columns(
        no_formulas(pl.col("symbol")),
        pl.col("time").replace_strict(times, list(map(format_time, times)), default=None, return_dtype=_TEXT),
    )
    return written.write_csv(include_header=False).encode()


def episodes_table(alerts: Iterable[CausedAlert], still_open: Iterable[Alert]) -> pl.DataFrame:
    """A row for each episode, in the order in which they fired. One that is still open has no end.

    Confirmation is no event, so only the engine's own `still_open` alerts tell whether those have been confirmed.
    """
    episodes: dict[str, dict[str, Any]] = {}
    for cause, _, alert in alerts:
        time, began = (text and to_nanoseconds(text) for text in (alert.time, alert.began_time))
        if alert.state == "firing":
            own = {"start": time, "start_index": alert.index, "start_cause": cause, "began": began}
            episodes[alert.episode] = alert.to_dict() | own | {"tests": list(alert.tests)}
        else:
            episodes[alert.episode] |= {
                "end": time,
                "end_index": alert.index,
                "end_cause": cause,
                "end_message": alert.message,
                "reason": alert.reason,
                "effect_after": alert.effect,
                "edge_bp_after": alert.edge_bp,
                "confirmed_index": alert.confirmed_index,
            }
    for alert in still_open:
        episodes[alert.episode]["confirmed_index"] = alert.confirmed_index
    for row in episodes.values():
        row["confirmed"] = row["confirmed_index"] is not None
    return pl.DataFrame({name: [row.get(name) for row in episodes.values()] for name in _EPISODES}, _EPISODES)
