"""From a zone's wall clock to UTC."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from monitor.core.arrays import Ints
from monitor.tapes.numbers import as_text
from monitor.ticks.times import DAY, NO_TIME, SECOND

_HOUR = 3600 * SECOND
_ZONED = (
    r"[0-9]:[0-9]{2}(?::[0-9]{2}(?:[.,:][0-9]+)?)?\s*(?:[AaPp]\.?[Mm]\.?\s*)?(?:[+-][0-9]|Z|US/|[A-Za-z]{3})"
    r"|[0-9]{6}\s*(?:Z|[+-][0-9]{2}:[0-9]{2}|[A-Z][A-Za-z/_]{2,})$|T[0-9.]{6,}[+-][0-9]{4}$"  # with no colons
)
_MIDNIGHT = r"[T ]00:00(?::00(?:\.0+)?)?\s*(?:[+-][0-9]|[A-Z][A-Za-z]{2})"


class LocalTimes:
    """Takes times in the order of a tape's rows, which alone tells apart the two hours when clocks go back."""

    def __init__(self, zone: str) -> None:
        self._zone = zone
        self._latest: dict[str, int] = {}  # each symbol's, within an hour that occurs twice
        self._forward = 0
        self._is_hourly = True

    def walls(self, times: Ints) -> Ints:
        """What the zone's clocks showed at these times."""
        zoned = pl.Series(times).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(self._zone)
        return np.asarray(zoned.dt.replace_time_zone(None).cast(pl.Int64).to_numpy())

    def _placed(self, walls: Ints, ambiguous: str) -> Ints:
        times = pl.Series(walls).cast(pl.Datetime("ns"))
        zoned = times.dt.replace_time_zone(self._zone, ambiguous=pl.lit(ambiguous), non_existent="null")  # type: ignore[arg-type]
        return np.array(zoned.cast(pl.Int64).fill_null(NO_TIME).to_numpy())

    def to_utc(self, walls: Ints, symbols: list[str], codes: Ints) -> Ints:
        """NO_TIME for a time that the clocks skipped, unless it is a date's midnight."""
        times = self._placed(walls, "null")
        self._forward += int(np.sign(np.diff(walls)).sum())
        self._is_hourly &= not (walls % _HOUR).any()
        odd = np.flatnonzero(times == NO_TIME)
        passes = zip(self._placed(walls[odd], "earliest"), self._placed(walls[odd], "latest"), strict=True)
        for row, (earlier, later) in zip(odd.tolist(), passes, strict=True):
            wall = int(walls[row])
            if earlier == NO_TIME:
                times[row] = NO_TIME if wall % DAY else self._placed(np.array([wall + _HOUR]), "earliest")[0]
                continue
            symbol, direction = symbols[codes[row]], -1 if self._forward < 0 else 1
            first, second = (int(earlier), int(later))[::direction]
            # A slight step back is a late tick, and two ticks may share a second; two hourly bars may not.
            step = (first - self._latest.get(symbol, first - direction)) * direction
            has_turned = -2 * _HOUR < step < -60 * SECOND or (step == 0 and self._is_hourly)
            times[row] = self._latest[symbol] = second if has_turned else first
        return times


def are_zoneless(stamps: pl.Series) -> pl.Series:
    if stamps.dtype in (pl.Datetime, pl.Date):
        return pl.repeat(not getattr(stamps.dtype, "time_zone", None), len(stamps), eager=True)
    return ~as_text(stamps).str.contains(_ZONED).fill_null(False)


def are_local_midnights(columns: Iterable[pl.Series]) -> bool:
    """Whether every stamp is midnight in a zone that it names: which is how dates look after a trip through pandas."""
    midnights = others = 0
    for stamps in (part for column in columns for part in (column.head(50), column.slice(50))):
        if getattr(stamps.dtype, "time_zone", None) == "UTC":
            return False
        texts = as_text(stamps).drop_nulls()
        texts = texts.filter(texts.str.contains("[0-9]{2}"))
        rest = texts.filter(~texts.str.contains(_MIDNIGHT))
        midnights, others = midnights + len(texts) - len(rest), others + len(rest)
        # Where the clocks go forward at midnight, that day starts at one.
        if not rest.str.replace("01:00", "00:00", literal=True).str.contains(_MIDNIGHT).all() or others > midnights:
            return False
    return midnights > 50 * others


def own_dates(times: Ints) -> Ints:
    """Local midnights, with those east of Greenwich moved on to the start of the same date in UTC.

    Those to the west already fall on their own dates. Markets lie from 10 hours behind UTC to 13 ahead.
    """
    ahead = -times % DAY
    return np.where((ahead <= 13 * _HOUR) & (times != NO_TIME), times + ahead, times)
