"""Evidence: the ticks around each episode, as they arrived.

An episode's start lies far behind its alert, so every symbol's recent ticks are kept, and an episode gets a copy.
"""

from sqlite3 import Connection
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Ints, Records, joined
from monitor.core.errors import EffmonError
from monitor.store.batches import Unsaved, sorted_by_symbol
from monitor.store.database import Database
from monitor.store.episodes import Episode
from monitor.store.evidence.extent import DAMAGED, KEPT_TICK, NO_NUMBER, NO_TICKS, Extent
from monitor.store.evidence.store import EvidenceStore
from monitor.ticks import IS_MID, IS_RETURN

_JOURNAL_BYTES = 30_000_000  # what SQLite may need beside the file for one write, with a tenth of the file
_MOST_COPIED = 250_000  # ticks in a transaction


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


def save(database: Database, batches: list[Unsaved], size: int) -> None:
    """Stores ticks and episodes, so that the file and its journal stay within `size` bytes. It is safe to repeat."""
    room = max(size // 2, int(0.9 * size) - _JOURNAL_BYTES)

    def write(db: Connection) -> None:
        store, copied = EvidenceStore(db), 0
        unfinished, fresh = store.extents(), _by_symbol(batches, streams := store.streams())
        store.extend_symbols(fresh, streams)
        for key, extent in _extents(store, unfinished, [each for batch in batches for each in batch.changes]).items():
            if copied >= _MOST_COPIED:  # an incident on every symbol could rewrite most of the file
                store.shrink_to(room)
                db.executescript("BEGIN IMMEDIATE")  # which commits first
                copied = 0
            if extent.symbol in fresh or extent != unfinished.get(key):
                store.extend_episode(*(taken := _take(store, extent, fresh)))
                copied += len(taken[1])
        store.shrink_to(room)

    database.run(write, writes=True)


def read(database: Database, unsaved: list[Unsaved], name: str, episode: Episode | None) -> EpisodeTicks:
    """Gives an episode's copy, or else cuts one from its symbol's recent ticks. Raises NotKeptError."""
    changes = [each for batch in unsaved for each in batch.changes if each[0].episode == name]
    changes += [(episode, NO_NUMBER)] if episode else []

    def feeds(db: Connection) -> list[EpisodeTicks]:
        store = EvidenceStore(db)
        if not (extents := _extents(store, store.extents(name), changes).values()):
            raise NotKeptError("This episode is unknown here.")
        fresh = _by_symbol(unsaved, store.streams())
        taken = (_take(store, extent, fresh) for extent in extents)
        return [_located(own, joined([store.copied(own.episode), rows], KEPT_TICK), episode) for own, rows in taken]

    own, *peer = database.run(feeds)
    if not len(own.rows):
        raise NotKeptError("The ticks of this episode are no longer kept: newer ones fill [state] evidence_mb.")
    return own._replace(peer=peer[0]) if peer else own


def _extents(store: EvidenceStore, known: dict[str, Extent], changes: list[tuple[Episode, int]]) -> dict[str, Extent]:
    """Applies alerts and ends to the extents of their episodes. An episode has a second extent for its peer's ticks."""
    extents = known.copy()
    for episode, number in changes:
        for key, symbol in ((episode.episode, episode.symbol), (f"{episode.episode}/peer", episode.peer)):
            if symbol:
                before = extents.get(key) or store.extents(key).get(key) or Extent.of(key, symbol, episode)
                extents[key] = before.after(episode, number)
    return extents


def _take(store: EvidenceStore, extent: Extent, fresh: dict[str, Records]) -> tuple[Extent, Records]:
    """Gives the ticks that an episode gains. The first time, they include its symbol's stored ones."""
    earlier = store.recent(extent.symbol) if extent.last == NO_NUMBER else NO_TICKS
    return extent.take(joined([earlier, fresh.get(extent.symbol, NO_TICKS)], KEPT_TICK))


def _by_symbol(batches: list[Unsaved], streams: dict[str, tuple[int, int]]) -> dict[str, Records]:
    """Converts batches to KEPT_TICK, and moves `streams` on to their end."""
    runs = []
    for stream, number, _, own, _ in batches:
        first, stop = streams.get(stream, (0, number))
        runs.append(first if first <= number <= stop else number)
        streams[stream] = runs[-1], number + len(own)
    names, given = sorted_by_symbol(batches, runs)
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
