"""Evidence: the ticks around each episode, as they arrived.

An episode's start lies far behind its alert, so every symbol's recent ticks are kept, and an episode gets a copy of its
own. Ticks wait in memory until the next checkpoint. After a kill, the log brings back those that were still waiting.
"""

import logging
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from zstandard import ZstdError

from monitor.config import Config, group_settings
from monitor.core.arrays import Ints, Records
from monitor.core.errors import EffmonError
from monitor.core.events import Alert
from monitor.core.families import FAMILIES
from monitor.engine.outcome import CausedAlert
from monitor.store.evidence.extent import KEPT_TICK, NO_NUMBER, NO_TICKS, Extent, without_replayed
from monitor.store.evidence.store import EvidenceStore, transaction
from monitor.ticks import IS_MID, IS_RETURN, Ticks

log = logging.getLogger(__name__)

_KEPT_FAMILIES = frozenset(name for name, meaning in FAMILIES.items() if meaning.use != "information")
_MOST_WAITING = 750_000  # ticks, or 34 MB: more than come between two checkpoints of a feed
_ERRORS = (OSError, sqlite3.Error, ZstdError)


class NotKeptError(EffmonError):
    """Says why an episode's ticks cannot be given."""


class EpisodeTicks(NamedTuple):
    """`start`, `fired` and `ended` are rows, or None for what is not among them."""

    symbol: str
    rows: Records  # as KEPT_TICK, in the order of arrival. `bid` and `ask` are NaN but for quotes
    are_returns: bool  # then `price` holds returns
    start: int | None
    fired: int | None
    ended: int | None


class _Unsaved:
    """The ticks and alerts that came between two saves."""

    def __init__(self) -> None:
        self.count = 0
        self.alerts: list[tuple[Alert, int]] = []  # with the number of the tick that caused each
        self._codes: dict[str, int] = defaultdict(count().__next__)
        self._batches: list[tuple[Ints, Records]] = []

    def add(self, number: int, ticks: Ticks) -> None:
        given, rows = ticks.rows, np.empty(len(ticks.rows), KEPT_TICK)
        rows["number"], rows["time"], rows["price"] = (
            np.arange(number, number + len(rows)),
            given["time"],
            given["value"],
        )
        rows["is_return"], is_quote = given["flags"] & IS_RETURN, given["flags"] & IS_MID
        for side in ("bid", "ask"):
            rows[side] = np.where(is_quote, given[side], np.nan)
        codes = np.fromiter(map(self._codes.__getitem__, ticks.symbols), np.int32, len(ticks.symbols))
        self._batches.append((codes[given["symbol"]], rows))
        self.count += len(rows)

    def of(self, symbol: str) -> list[Records]:
        code = self._codes.get(symbol)
        return [] if code is None else [rows[codes == code] for codes, rows in list(self._batches)]

    def by_symbol(self) -> Iterator[tuple[str, Records]]:
        if not self._batches:
            return
        codes = np.concatenate([codes for codes, _ in self._batches])
        rows = _joined([rows for _, rows in self._batches])
        self._batches = [(codes, rows)]  # so that they are held only once
        order, stops = np.argsort(codes, kind="stable"), np.bincount(codes, minlength=len(self._codes)).cumsum()
        for symbol, (start, stop) in zip(self._codes, pairwise([0, *stops.tolist()]), strict=True):
            if start < stop:
                yield symbol, rows.take(order[start:stop])


def _joined(parts: list[Records]) -> Records:
    """np.concatenate would compare the fields of each part, and copy them one by one."""
    return np.frombuffer(b"".join(part.view(np.uint8).data for part in parts), KEPT_TICK)


class Evidence:
    """One thread adds, and any may save or read. It does nothing until it is configured."""

    def __init__(self) -> None:
        self.failing = False
        self._path, self._size, self._wanted, self._makes_folder = Path(), 0, False, False
        self._unsaved = [_Unsaved()]  # the last is being filled, and any others are on their way to the disk
        self._adding, self._storing = threading.Lock(), threading.Lock()

    def __reduce__(self) -> tuple[type["Evidence"], tuple[()]]:
        """A copy keeps nothing, since the file is the original's."""
        return Evidence, ()

    def configure(self, config: Config, folder: Path | None = None) -> None:
        watched = {family for group in group_settings(config) for family in group.alerts.watched}
        self._path = (folder or Path(config.state.dir)) / "evidence.db"
        self._size = int(config.state.evidence_mb * 1e6)
        self._wanted = bool(self._size and watched & _KEPT_FAMILIES)
        self._makes_folder = (
            config.source.kind == "kafka"
        )  # a feed's is made with its state, and must not seem to be back

    def add(self, number: int, ticks: Ticks | None, alerts: Iterable[CausedAlert]) -> None:
        """`number` is how many ticks the engine had taken before these, which caused `alerts`."""
        if not self._wanted:
            return
        with self._adding:
            unsaved = self._unsaved[-1]
            if ticks:
                unsaved.add(number, ticks)
            unsaved.alerts += [
                (each.alert, number + each.cause) for each in alerts if each.alert.family in _KEPT_FAMILIES
            ]
        if unsaved.count >= _MOST_WAITING:
            self.save()

    def save(self) -> None:
        """Call before a checkpoint. A failure is logged, and holds up nothing."""
        with self._storing:
            with self._adding:
                if self._unsaved[-1].count or self._unsaved[-1].alerts:
                    self._unsaved.append(_Unsaved())
            try:
                while len(self._unsaved) > 1:
                    self._save_or_start_afresh(self._unsaved[0])
                    del self._unsaved[0]
                self.failing = False
            except _ERRORS as error:
                self.failing, lost = True, 0
                while sum(each.count for each in self._unsaved[:-1]) >= _MOST_WAITING:
                    lost += self._unsaved.pop(0).count
                outcome = f"it will lack {lost:,} ticks" if lost else "its ticks wait in memory"
                log.error("cannot write the evidence to %s (%s); %s", self._path, error, outcome)

    def _save_or_start_afresh(self, unsaved: _Unsaved) -> None:
        try:
            self._save(unsaved)
        except sqlite3.OperationalError:  # full, locked or forbidden
            raise
        except (sqlite3.DatabaseError, ZstdError) as error:
            log.error("%s is damaged (%s), so the evidence of earlier episodes is lost", self._path, error)
            self._path.unlink()
            self._save(unsaved)

    def _save(self, unsaved: _Unsaved) -> None:
        if self._makes_folder:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        with transaction(self._path, writes=True) as store:
            extents = store.unfinished()
            for alert, number in unsaved.alerts:
                known = extents.get(alert.episode) or store.extent(alert.episode) or Extent.of(alert)
                extents[alert.episode] = known.after(alert, number)
            store.extend_symbols(unsaved.by_symbol())
            wanted = {extent.symbol for extent in extents.values()}
            fresh = {symbol: rows for symbol, rows in unsaved.by_symbol() if symbol in wanted} if wanted else {}
            for extent in extents.values():
                rows = store.recent(extent.symbol) if extent.last == NO_NUMBER else fresh.get(extent.symbol, NO_TICKS)
                store.extend_episode(*extent.take(without_replayed(rows)))
            store.shrink_to(self._size)

    def read(self, episode: str, *events: Alert) -> EpisodeTicks:
        """With its `events`, an episode that has no copy is cut from its symbol's recent ticks.

        Raises NotKeptError, or EffmonError if the file cannot be read.
        """
        if not self._size:
            raise NotKeptError("No evidence is kept here.")
        try:
            with self._storing, transaction(self._path, writes=False) as store:
                extent, rows = self._read(store, episode, events)
        except _ERRORS as error:
            raise EffmonError(f"cannot read the evidence: {error}") from None
        fired, ended = (moment.row(rows) if moment else len(rows) for moment in (extent.fired, extent.ended))
        if not len(rows) or ended == 0:
            raise NotKeptError("The ticks of this episode are no longer kept.")
        fired_row, ended_row = (row if 0 < row < len(rows) else None for row in (fired, ended))
        return EpisodeTicks(
            extent.symbol, rows, bool(rows["is_return"].all()), extent.start(rows), fired_row, ended_row
        )

    def _read(self, store: EvidenceStore, episode: str, events: Iterable[Alert]) -> tuple[Extent, Records]:
        if store.has_let_go(episode):
            raise NotKeptError(
                "The ticks of this episode are no longer kept: newer ones have filled [state] evidence_mb."
            )
        seen = [(alert, number) for each in self._unsaved for alert, number in each.alerts if alert.episode == episode]
        extent = store.extent(episode)
        for alert, number in [*seen, *((alert, NO_NUMBER) for alert in events if alert.time)]:
            extent = (extent or Extent.of(alert)).after(alert, number)
        if not extent:
            raise NotKeptError("This episode is unknown here.")
        earlier = store.recent(extent.symbol) if extent.last == NO_NUMBER else NO_TICKS
        later = _joined([earlier, *(rows for each in self._unsaved for rows in each.of(extent.symbol))])
        extent, rows = extent.take(without_replayed(later))
        return extent, _joined([store.copied(episode), rows])
