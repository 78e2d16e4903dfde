"""Each symbol's course through a scan, and the summary of them all."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.families import FAMILIES
from monitor.stats.base import SHORTEST
from monitor.stats.effects import EFFECT_FIELDS, Effects, autocorrelations, yule_walker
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


class IndexTrace(NamedTuple):
    """The inefficiency index of a symbol's first QS test, at each place where it was evaluated."""

    places: Ints
    values: Floats
    floor: float


class Band(NamedTuple):
    """A rolling effect with its interval, at places among a symbol's returns."""

    title: str
    places: Ints
    effects: Effects


class SymbolCourse(NamedTuple):
    times: Ints | None
    prices: Floats
    values: Floats
    is_renumbered: bool
    predictability: float | None
    window: int  # the smallest
    zone: str
    spans: Sequence[EpisodeSpan] = ()
    trace: IndexTrace | None = None
    results: pl.DataFrame | None = None  # those that have an effect

    @classmethod
    def of(cls, returns: Records, window: int, zone: str) -> "SymbolCourse":
        times, prices, values, keys = (returns[field].copy() for field in ("time", "price", "value", "key"))
        is_renumbered = bool(len(returns)) and returns["index"][-1] != len(returns)
        own = None if NO_TIME in times else times
        return cls(own, prices, values, is_renumbered, _predictability(values, keys), window, zone)

    @property
    def bands(self) -> list[Band]:
        """The effect of each test that has one, in each window."""
        bands = []
        for own in () if self.results is None else self.results.partition_by("test", "window", maintain_order=True):
            label, places = own["test"][0], _places(self, own["time"].to_numpy(), own["index"].to_numpy())
            title = f"{parse_spec(label).test.effect_name} of the last {own['window'][0]:,} returns"
            title += " as normal scores" * ('"normal"' in label)
            bands.append(Band(title, places, Effects(*(own[name].to_numpy() for name in EFFECT_FIELDS))))
        return bands


def with_findings(
    courses: dict[str, SymbolCourse], results: pl.DataFrame, episodes: pl.DataFrame
) -> dict[str, SymbolCourse]:
    """The tables have times in nanoseconds."""
    spans = defaultdict(list)
    for row in episodes.iter_rows(named=True):
        course = courses[row["symbol"]]
        first = int(_places(course, row["start"], row["start_index"]))
        is_open = row["end_index"] is None
        last = len(course.values) - 1 if is_open else int(_places(course, row["end"], row["end_index"]))
        spans[row["symbol"]].append(EpisodeSpan(row["family"], first, max(first, last), row["confirmed"]))
    traces, floors = {}, dict[tuple[str, int], float]()
    for (symbol,), own in results.drop_nulls("inefficiency").group_by("symbol"):
        label, window = own["test"][0], own["window"][0]
        if (label, window) not in floors:
            test = parse_spec(label).test
            assert isinstance(test, QuantileSymbols)
            floors[label, window] = test.noise_floor(window) or 0.0
        is_first = ((own["test"] == label) & (own["window"] == window)).to_numpy()
        times, indexes, values = (own[name].to_numpy()[is_first] for name in ("time", "index", "inefficiency"))
        traces[symbol] = IndexTrace(_places(courses[symbol], times, indexes), values, floors[label, window])
    effects = results.drop_nulls("effect").partition_by("symbol", as_dict=True) if "effect" in results else {}
    return {
        name: course._replace(spans=spans[name], trace=traces.get(name), results=effects.get((name,)))
        for name, course in courses.items()
    }


def _places(course: SymbolCourse, times: Any, indexes: Any) -> Any:
    """Returns are numbered from 1, unless a symbol was forgotten and began again. Then only times can place them."""
    if course.is_renumbered and course.times is not None:
        return np.maximum(np.searchsorted(course.times, times, "right") - 1, 0)
    return np.maximum(np.subtract(indexes, 1), 0)


def _predictability(values: Floats, keys: Floats) -> float | None:
    """The share of variance that the last five returns explain, beyond what chance would.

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
    """Least efficient first."""
    watched, rows = [family for family in FAMILIES if family in families], []
    for name, course in courses.items():
        effect = [None] * 3
        if course.predictability is not None:
            effect = np.ravel(autocorrelations(Samples.one(course.values).centred("raw"))).tolist()
        index = (float(course.trace.values.mean()), course.trace.floor) if course.trace else (None, None)
        shares = [_share_in(course, family) for family in watched]
        counts = len(course.spans), sum(span.confirmed for span in course.spans)
        rows.append([name, len(course.values), course.predictability, *effect, *index, *counts, *shares])
    schema = pl.Schema(_SUMMARY | {f"in_{family}": pl.Float64() for family in watched})
    table = pl.DataFrame(rows, schema, orient="row")
    return table.sort("predictability", descending=True, nulls_last=True, maintain_order=True)


def _share_in(course: SymbolCourse, family: str) -> float:
    """Of its returns, those that came during an episode of the family. Episodes of `feed` can overlap."""
    covered = reached = 0
    for span in course.spans:
        if span.family == family:
            covered += max(span.last - max(span.first, reached), 0)
            reached = max(reached, span.last)
    return covered / max(len(course.values), 1)
