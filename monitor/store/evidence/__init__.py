"""Evidence: the ticks around each episode, as they arrived.

An episode's start lies far behind its alert, so every symbol's recent ticks are kept, and an episode gets a copy of its
own. Ticks wait in memory until the next checkpoint. After a kill, the log brings back those that were still waiting.
"""

import logging
import threading
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.core.errors import EffmonError
from monitor.store.batches import MOST_WAITING, Batch, joined, sorted_by_symbol
from monitor.store.database import ERRORS, Database
from monitor.store.episodes import Episode
from monitor.store.evidence.extent import DAMAGED, KEPT_TICK, NO_NUMBER, NO_TICKS, Extent, without_replayed
from monitor.store.evidence.store import REPAIR, SCHEMA, EvidenceStore
from monitor.ticks import IS_MID, IS_RETURN

log = logging.getLogger(__name__)

_PEER = "/peer"
_JOURNAL_BYTES = 30_000_000  # what SQLite may need beside the file for one write, with a tenth of the file


class NotKeptError(EffmonError):
    """Says why an episode's ticks cannot be given."""


class EpisodeTicks(NamedTuple):
    """An episode's ticks. `start`, `fired`, `confirmed` and `ended` are rows, or None for what is not among them."""

    symbol: str
    rows: Records  # as KEPT_TICK, in the order of arrival. `bid` and `ask` are NaN but for quotes
    gaps: Ints  # the rows before which ticks are missing. One past the last means that the end is missing
    start: int | None
    fired: int | None
    confirmed: int | None
    ended: int | None
    peer: "EpisodeTicks | None" = None

    @property
    def are_returns(self) -> bool:
        """Whether `price` holds returns."""
        return bool(self.rows["is_return"].all())


class _Step(NamedTuple):
    batch: Batch | None
    changes: list[tuple[Episode, int]]
    size: int


def _parts(steps: list[_Step]) -> tuple[list[Batch], list[tuple[Episode, int]]]:
    return [step.batch for step in steps if step.batch], [change for step in steps for change in step.changes]


class Evidence:
    """One thread adds, and any may save or read. Adding never waits for the disk."""

    def __init__(self) -> None:
        self.size, self.failing, self.waiting = 0, False, 0  # its bound in bytes, and its count of unsaved ticks
        self._database = Database(None, SCHEMA)
        self._bound = 0  # the last `size` above 0, for the ticks that were waiting when that ended
        self.patience = MOST_WAITING  # so many may wait for a checkpoint
        self._steps: list[_Step] = []
        self._adding, self._storing = threading.Lock(), threading.Lock()

    def configure(self, path: Path, size: int) -> None:
        self.size, self._bound, self.failing = size, size or self._bound, self.failing and bool(size)
        if path != self._database.path:
            self._database = Database(path, SCHEMA, REPAIR)

    def add(self, batch: Batch | None, changes: list[tuple[Episode, int]]) -> None:
        """Takes ticks, and the alerts and ends of episodes with the numbers of the ticks that caused them."""
        with self._adding:
            if self.waiting > self.patience + MOST_WAITING:  # the disk is stuck, so there will be a gap
                batch = None
            if batch or changes:
                self._steps.append(step := _Step(batch, changes, len(batch.ticks.rows) if batch else 0))
                self.waiting += step.size

    def save(self) -> None:
        """Writes what waits, in transactions of a bounded size. A failure is only logged."""
        with self._storing:
            waiting = self._steps.copy()
            while waiting:
                count = bisect_left(list(accumulate(step.size for step in waiting)), MOST_WAITING) + 1
                steps, waiting = waiting[:count], waiting[count:]
                if not self._save_or_drop(steps, size := sum(step.size for step in steps)):
                    return
                with self._adding:
                    del self._steps[: len(steps)]
                    self.waiting -= size

    def _save_or_drop(self, steps: list[_Step], size: int) -> bool:
        """Gives False if the steps could not be written, and are few enough to wait."""
        try:
            self._database.run(lambda db: self._save(EvidenceStore(db), *_parts(steps)), writes=True)
        except ERRORS as error:
            self.failing, waits = bool(self.size), bool(self.size) and size < MOST_WAITING
            outcome = "its ticks wait in memory" if waits else "some ticks are lost"
            log.error("cannot write the evidence to %s (%s); %s", self._database.path, error, outcome)
            return not waits
        self.failing = False
        return True

    def _save(self, store: EvidenceStore, batches: list[Batch], changes: list[tuple[Episode, int]]) -> None:
        unfinished, streams = store.unfinished(), store.streams()
        extents = unfinished.copy()
        for episode, number in changes:
            for key, symbol in _keys(episode):
                known = extents.get(key) or store.extent(key) or Extent.of(key, symbol, episode)
                extents[key] = known.after(episode, number)
        fresh = _by_symbol(batches, streams)
        store.extend_symbols(fresh.items(), streams)
        for key, extent in extents.items():
            if extent.symbol in fresh or extent != unfinished.get(key):
                rows = store.recent(extent.symbol) if extent.last == NO_NUMBER else fresh.get(extent.symbol, NO_TICKS)
                store.extend_episode(*extent.take(without_replayed(rows)))
        store.shrink_to(max(self._bound // 2, int(0.9 * self._bound) - _JOURNAL_BYTES))

    def read(self, name: str, episode: Episode | None) -> EpisodeTicks:
        """Gives an episode's copy, or else cuts one from its symbol's recent ticks.

        Raises NotKeptError, or EffmonError if the file cannot be read.
        """
        if not self.size:
            raise NotKeptError("No evidence is kept here.")
        keys = [key for key, _ in _keys(episode)] if episode else [name]
        try:
            with self._storing:
                own, *peer = self._database.run(lambda db: [self._read(EvidenceStore(db), k, episode) for k in keys])
        except ERRORS as error:
            raise EffmonError(f"cannot read the evidence: {error}") from None
        if not len(own.rows):
            raise NotKeptError("The ticks of this episode are no longer kept: newer ones fill [state] evidence_mb.")
        return own._replace(peer=peer[0]) if peer else own

    def _read(self, store: EvidenceStore, key: str, episode: Episode | None) -> EpisodeTicks:
        batches, changes = _parts(self._steps.copy())
        extent = store.extent(key)
        changes = [(each, number) for each, number in changes if each.episode == key.removesuffix(_PEER)]
        for each, number in [*changes, *([(episode, NO_NUMBER)] if episode else [])]:
            extent = (extent or Extent.of(key, dict(_keys(each))[key], each)).after(each, number)
        if not extent:
            raise NotKeptError("This episode is unknown here.")
        earlier = store.recent(extent.symbol) if extent.last == NO_NUMBER else NO_TICKS
        later = joined([earlier, *_by_symbol(batches, store.streams(), extent.symbol).values()], KEPT_TICK)
        extent, rows = extent.take(without_replayed(later))
        return _located(extent, joined([store.copied(key), rows], KEPT_TICK), episode)


def _keys(episode: Episode) -> list[tuple[str, str]]:
    """Gives the names under which an episode's ticks are kept, each with its symbol."""
    return [(episode.episode, episode.symbol), *([(episode.episode + _PEER, episode.peer)] if episode.peer else [])]


def _by_symbol(batches: Sequence[Batch], streams: dict[str, tuple[int, int]], only: str = "") -> dict[str, Records]:
    """Converts batches to KEPT_TICK, and moves `streams` on to their end."""
    runs = []
    for stream, number, ticks in batches:
        first, stop = streams.get(stream, (0, number))
        runs.append(first if first <= number <= stop else number)
        streams[stream] = runs[-1], number + len(ticks.rows)
    names, given = sorted_by_symbol(batches, runs, only)
    rows, is_quote = np.empty(len(given), KEPT_TICK), given["flags"] & IS_MID != 0
    rows[["number", "time", "price", "received", "run"]] = given[["cause", "time", "value", "received", "seq"]]
    rows["is_return"] = given["flags"] & IS_RETURN
    rows["bid"], rows["ask"] = (np.where(is_quote, given[side], np.nan) for side in ("bid", "ask"))
    parts = np.split(rows, np.searchsorted(given["symbol"], np.arange(1, len(names))))
    return {name: part for name, part in zip(names, parts, strict=False) if len(part)}


def _located(extent: Extent, stored: Records, episode: Episode | None) -> EpisodeTicks:
    """Finds the episode's moments among its ticks, and the places where ticks are missing."""
    is_tick = stored["run"] != DAMAGED
    breaks = np.flatnonzero(~is_tick | np.r_[False, np.diff(stored["run"]) != 0][: len(stored)])
    rows = stored[is_tick]
    start, fired, ended = extent.start(rows), *(each and each.row(rows) for each in (extent.fired, extent.ended))
    if ended == 0:  # all that is left came later
        rows = rows[:0]
    gaps = set(np.r_[0, is_tick.cumsum()][breaks].tolist())
    gaps |= {0} if start is None and (not fired or (len(rows) and rows["time"][0] > extent.began.time)) else set()
    gaps |= {len(rows)} if not extent.room and (ended is None or ended == len(rows)) else set()
    confirmed = None
    if episode and episode.confirmed_index is not None and fired is not None:
        confirmed = fired + episode.confirmed_index - (episode.start_index or 0)
        if confirmed > fired and episode.confirmed_time is not None:
            clock = rows["received"] if (rows["received"] > 0).all() else rows["time"]
            confirmed = max(int(np.count_nonzero(clock < episode.confirmed_time)), fired)
    fired, confirmed, ended = (row if row and row < len(rows) else None for row in (fired, confirmed, ended))
    return EpisodeTicks(extent.symbol, rows, np.array(sorted(gaps), np.int64), start, fired, confirmed, ended)
