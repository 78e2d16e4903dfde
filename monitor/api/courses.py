"""Keeps each symbol's returns, results and episodes from a scan, and makes the summary table of them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.families import FAMILIES
from monitor.inference.outliers import find_outliers
from monitor.stats.base import SHORTEST
from monitor.stats.effects import autocorrelations, yule_walker
from monitor.stats.qs import QuantileSymbols
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec
from monitor.ticks.times import NO_TIME

_LAGS = 5
_STRETCH = 2000  # returns. Shorter stretches would follow changes more closely, but with more noise
_MOST_STRETCHES = 20
_SUMMARY = pl.Schema(
    {"symbol": pl.String(), "returns": pl.Int64(), "predictability": pl.Float64()}
    | dict.fromkeys(("autocorrelation", "autocorrelation_low", "autocorrelation_high"), pl.Float64())
    | {"inefficiency": pl.Float64(), "inefficiency_floor": pl.Float64(), "episodes": pl.Int64()}
    | {"confirmed": pl.Int64()}
)


class EpisodeSpan(NamedTuple):
    """An episode, by the places among its symbol's returns at which it fired and ended."""

    family: str
    first: int
    last: int
    confirmed: bool


class SymbolCourse(NamedTuple):
    times: Ints | None
    prices: Floats
    values: Floats
    is_renumbered: bool
    predictability: float | None
    window: int  # the smallest
    zone: str
    spans: Sequence[EpisodeSpan] = ()
    results: pl.LazyFrame | None = None  # its own, which are picked out only to be drawn
    inefficiency: tuple[float | None, float | None] = None, None  # the mean of its first QS test, and that on noise

    @classmethod
    def of(cls, returns: Records, window: int, zone: str) -> "SymbolCourse":
        """Keep what a summary and a figure need of a symbol's returns. Outliers count as zeros, and decide neither."""
        times, prices, values, keys = (returns[field].copy() for field in ("time", "price", "value", "key"))
        values[find_outliers(values[None])[0]] = 0
        is_renumbered = bool(len(returns)) and returns["index"][-1] != len(returns)
        own = None if NO_TIME in times else times
        return cls(own, prices, values, is_renumbered, _predictability(values, keys), window, zone)

    def traces(self, column: str) -> Iterator[tuple[Ints, pl.DataFrame]]:
        """Give the results of each test and window that has this column, with their places among the returns."""
        if self.results is not None:
            for own in self.results.drop_nulls(column).collect().partition_by("test", "window"):
                yield _places(self, own["time"].to_numpy(), own["index"].to_numpy()), own


def with_findings(
    courses: dict[str, SymbolCourse], results: pl.DataFrame, episodes: pl.DataFrame
) -> dict[str, SymbolCourse]:
    """Add each symbol's episodes and results, from tables with times in nanoseconds."""
    spans = defaultdict(list)
    for row in episodes.iter_rows(named=True):
        course = courses[row["symbol"]]
        first = int(_places(course, row["start"], row["start_index"]))
        is_open = row["end_index"] is None
        last = len(course.values) - 1 if is_open else int(_places(course, row["end"], row["end_index"]))
        spans[row["symbol"]].append(EpisodeSpan(row["family"], first, max(first, last), row["confirmed"]))
    table, keys = results.lazy(), ("symbol", "test", "window")
    means = table.drop_nulls("inefficiency").group_by(keys, maintain_order=True).agg(pl.mean("inefficiency"))
    firsts = means.unique("symbol", keep="first", maintain_order=True).collect().iter_rows()
    indexes = {symbol: (mean, _noise_floor(label, window)) for symbol, label, window, mean in firsts}
    return {
        name: course._replace(
            spans=spans[name], results=table.filter(symbol=name), inefficiency=indexes.get(name, (None, None))
        )
        for name, course in courses.items()
    }


@lru_cache
def _noise_floor(label: str, window: int) -> float | None:
    test = parse_spec(label).test
    assert isinstance(test, QuantileSymbols)
    return test.noise_floor(window)


def _places(course: SymbolCourse, times: Any, indexes: Any) -> Any:
    """Place results or alerts among the returns: by index, or by time if the symbol was forgotten and began again."""
    if course.is_renumbered and course.times is not None:
        return np.maximum(np.searchsorted(course.times, times, "right") - 1, 0)
    return np.maximum(np.subtract(indexes, 1), 0)


def _predictability(values: Floats, keys: Floats) -> float | None:
    """Estimate the share of variance that the last five returns explain, beyond what chance would.

    It is Yule and Walker's R², less Σ var ρ over the lags. The variance is Lo and MacKinlay's, for changing volatility,
    so the share is near 0 on any unpredictable series, however short or turbulent. ρ is of normal scores, which a bad
    print cannot decide. It is averaged over stretches, in which momentum now does not cancel reversal then.
    """
    count = min(max(len(values) // _STRETCH, 1), _MOST_STRETCHES)
    if (length := len(values) // count) < SHORTEST:
        return None
    values, keys = (each[-count * length :].reshape(count, length) for each in (values, keys))
    stretches = Samples(values, keys, [0] * count)
    if not any(stretches.vary):
        return None
    scores, lags = stretches.centred("normal"), slice(1, _LAGS + 1)
    products, variances = scores.products(_LAGS), scores.products(_LAGS, of_squares=True)
    explained = (yule_walker(products, _LAGS) * products[:, lags]).sum(axis=1) / products[:, 0]
    by_chance = variances[:, lags].sum(axis=1) / products[:, 0] ** 2
    return float((explained - by_chance)[stretches.vary].mean())


def summary_table(courses: dict[str, SymbolCourse], families: set[str]) -> pl.DataFrame:
    """Make a row for each symbol, least efficient first."""
    watched, rows = [family for family in FAMILIES if family in families], []
    for name, course in courses.items():
        effect = [None] * 3
        if course.predictability is not None:
            effect = np.ravel(autocorrelations(Samples.one(course.values).centred("raw"))).tolist()
        shares = [_share_in(course, family) for family in watched]
        counts = len(course.spans), sum(span.confirmed for span in course.spans)
        rows.append([name, len(course.values), course.predictability, *effect, *course.inefficiency, *counts, *shares])
    schema = pl.Schema(_SUMMARY | {f"in_{family}": pl.Float64() for family in watched})
    table = pl.DataFrame(rows, schema, orient="row")
    return table.sort("predictability", descending=True, nulls_last=True, maintain_order=True)


def _share_in(course: SymbolCourse, family: str) -> float:
    """Give the share of returns that came during an episode of the family. Episodes of `feed` can overlap."""
    covered = reached = 0
    for span in course.spans:
        if span.family == family:
            covered += max(span.last - max(span.first, reached), 0)
            reached = max(reached, span.last)
    return covered / max(len(course.values), 1)
