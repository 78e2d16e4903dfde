"""Converts the times on a zone's wall clock to UTC."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from monitor.config.series import Series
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
    """Converts between UTC and each stream's local time.

    It takes times in the order of a tape's rows, which alone tells apart the two hours when clocks go back.
    """

    def __init__(self, series: list[Series]) -> None:
        self._series = series  # of each stream; it grows
        self._latest: dict[int, int] = {}  # each stream's, within an hour that occurs twice
        self._forward = 0
        self._is_hourly = True

    def zones(self, codes: Ints) -> Iterator[tuple[str, Ints]]:
        """Gives each zone with its rows. The zone of streams that have none is ""."""
        found = {id(each): each for each in self._series[:]}
        names = {key: each.market().zone_name for key, each in found.items()}
        zones = np.array([*(names.get(id(each), "") for each in self._series), ""])
        for zone in set(names.values()):
            yield zone, np.flatnonzero((zones == zone)[codes])

    def walls(self, times: Ints, codes: Ints) -> Ints:
        """Gives what the local clocks showed at these times."""
        walls = times.copy()
        for zone, rows in self.zones(codes):
            zoned = pl.Series(times[rows]).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone or "UTC")
            walls[rows] = zoned.dt.replace_time_zone(None).cast(pl.Int64)
        return walls

    def to_utc(self, walls: Ints, codes: Ints) -> Ints:
        """Gives NO_TIME for a time that the clocks skipped, unless it is a date's midnight."""
        times = walls.copy()
        self._forward += int(np.sign(np.diff(walls)).sum())
        self._is_hourly = self._is_hourly and not (walls % _HOUR).any()
        direction = -1 if self._forward < 0 else 1
        for zone, rows in (each for each in self.zones(codes) if each[0]):
            times[rows] = _placed(walls[rows], zone, "null")
            odd = rows[times[rows] == NO_TIME]
            passes = (_placed(walls[odd], zone, which).tolist() for which in ("earliest", "latest")[::direction])
            for row, first, second in zip(odd.tolist(), *passes, strict=True):
                if first == NO_TIME:
                    times[row] = NO_TIME if walls[row] % DAY else _placed(walls[[row]] + _HOUR, zone, "earliest")[0]
                    continue
                # A slight step back is a late tick, and two ticks may share a second; two hourly bars may not.
                step = (first - self._latest.get(codes[row], first - direction)) * direction
                has_turned = -2 * _HOUR < step < -60 * SECOND or (step == 0 and self._is_hourly)
                times[row] = self._latest[codes[row]] = second if has_turned else first
        return times

    def on_own_dates(self, times: Ints, codes: Ints) -> Ints:
        """Moves local midnights east of Greenwich on to the start of the same date in UTC, for streams with no zone.

        Those to the west already fall on their own dates. Markets lie from 10 hours behind UTC to 13 ahead.
        """
        times = times.copy()
        for rows in (rows for zone, rows in self.zones(codes) if not zone):
            ahead = -times[rows] % DAY
            times[rows] += ahead * ((ahead <= 13 * _HOUR) & (times[rows] != NO_TIME))
        return times


def _placed(walls: Ints, zone: str, ambiguous: str) -> Ints:
    times = pl.Series(walls).cast(pl.Datetime("ns"))
    zoned = times.dt.replace_time_zone(zone, ambiguous=pl.lit(ambiguous), non_existent="null")  # type: ignore[arg-type]
    return np.asarray(zoned.cast(pl.Int64).fill_null(NO_TIME).to_numpy())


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
