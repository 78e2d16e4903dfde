"""`Monitor`: the engine, fed from Python."""

import math
import struct
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitor.api.arguments import TimeParser, as_columns, as_numbers, checked_symbol, number_symbols, read_times
from monitor.config import ConfigLike, load_config
from monitor.core.errors import InputError
from monitor.core.events import Event
from monitor.engine import Engine
from monitor.engine.outcome import Outcome
from monitor.engine.plan import make_plan
from monitor.engine.shortcut import Shortcut
from monitor.engine.trust import Trust, TrustTracker
from monitor.ticks import IS_MID, NO_SEQ, TICK, Ticks, tick_rows
from monitor.ticks.drops import FAILURE, RESET
from monitor.ticks.times import NO_TIME, parse_duration, to_nanoseconds

_pack_tick = struct.Struct("".join(TICK[field].char for field in TICK.names or ())).pack_into


class Monitor:
    """The streaming engine, as the daemon and `effmon replay` run it.

    Parameters
    ----------
    config
        The path of a TOML file, a mapping of the same shape, or None for the defaults.

    Examples
    --------
    >>> monitor = Monitor({"windows": [{"size": 50, "hop": 10, "tests": ["runs"]}], "alerts": {"enabled": False}})
    >>> events = [event for t in range(61) for event in monitor.update("X", t, 100 + t % 2)]
    >>> [(event.index, event.test) for event in events]
    [(50, 'runs'), (60, 'runs')]
    """

    def __init__(self, config: ConfigLike = None) -> None:
        self._engine = Engine(make_plan(load_config(config)))
        self._clocks = [TimeParser.of(group.settings.series) for group in self._engine.plan.groups]
        self._forgets = any(parse_duration(group.settings.series.forget_after) for group in self._engine.plan.groups)
        self._shortcuts: dict[object, Shortcut] = {}
        self._routes: dict[str, _Route] = {}
        self._verdicts, self._now = TrustTracker(), NO_TIME

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shortcuts": {}, "_routes": {}}

    def update(
        self,
        symbol: str,
        time: object,
        price: float | None = None,
        *,
        seq: int | None = None,
        bid: float | None = None,
        ask: float | None = None,
        received: object = None,
    ) -> list[Event]:
        """Take one tick, and give the events that it causes.

        A tick that is late or repeated, or whose price is unusable, causes nothing and is counted in `dropped`.

        Parameters
        ----------
        symbol
            The instrument's name.
        time
            A datetime, ISO 8601 text, an epoch number or None.
        price
            The price; or the return, if the configuration has `input = "returns"`. Leave it out for a quote.
        seq
            A number that rises with each of the symbol's ticks, by which repeats are recognised.
        bid, ask
            A quote. Its middle is then the price, and its spread is what `tradable` pays.
        received
            When the tick arrived, in any form that `time` takes. `delayed` is judged by it.
        """
        try:
            memory, slot, clock, run, usual, shortcut = self._routes[symbol]
        except (KeyError, TypeError):
            memory, slot, clock, run, usual, shortcut = self._route(symbol)
        try:
            moment, flags = (to_nanoseconds(time), 0) if type(time) is int else clock.read(time)
            arrival = NO_TIME if received is None else clock.read_optional(received)[0]
            if bid is None and ask is None:
                bid = ask = 0.0
            elif price is None:
                price, flags = math.nan, flags | IS_MID
            else:
                raise ValueError("give either a price, or bid and ask")
            try:
                _pack_tick(memory, 0, moment, price, NO_SEQ if seq is None else seq, slot, flags, 0, bid, ask, arrival)
            except struct.error:  # numpy is slower, but takes more kinds of value and says what is wrong
                memory.obj[0] = moment, price, NO_SEQ if seq is None else seq, slot, flags, 0, bid, ask, arrival
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"cannot use this tick of {symbol}: {error}") from None
        if not shortcut:
            return self._use_engine(self._engine.run, Ticks([checked_symbol(symbol)], memory.obj))
        try:
            if (stopped_at := run()) == usual:
                return []
            return self._events(shortcut.finish(stopped_at))
        except BaseException as error:
            self._leave_shortcuts()
            shortcut.group.abandon(shortcut.tick, error)
            raise
        finally:
            if self._engine.losses.notices:
                self._warn_of_failures(3)

    def _route(self, symbol: str) -> "_Route":
        name = checked_symbol(symbol)
        clock = self._clocks[self._engine.plan.group_of(name)]
        if self._forgets or not (found := self._engine.locate(name)):
            return _Route(tick_rows(1).data, 0, clock, int, 0, None)
        group, slot = found
        key = group, self._engine.peers.stages_for(group, slot)
        shortcut = self._shortcuts[key] = self._shortcuts.get(key) or Shortcut(*key)
        self._routes[symbol] = _Route(shortcut.memory, slot, clock, shortcut.run, shortcut.usual, shortcut)
        return self._routes[symbol]

    def _events(self, outcome: Outcome) -> list[Event]:
        self._verdicts.note(outcome.episode_events)
        return outcome.events()

    def _use_engine(self, use: Callable[..., Outcome], *arguments: object) -> list[Event]:
        self._leave_shortcuts()
        try:
            return self._events(use(*arguments))
        finally:
            self._warn_of_failures(4)

    def _leave_shortcuts(self) -> None:
        """Drop the shortcuts, before another use of the engine makes them stale."""
        self._shortcuts.clear()
        self._routes.clear()

    def _warn_of_failures(self, stacklevel: int) -> None:
        for kind, sentence in self._engine.losses.take_notices().items():
            if kind.startswith((RESET, FAILURE)):
                warnings.warn(sentence, stacklevel=stacklevel)

    def update_many(
        self,
        symbols: str | ArrayLike,
        times: ArrayLike | None,
        prices: ArrayLike | None = None,
        *,
        seq: ArrayLike | None = None,
        bid: ArrayLike | None = None,
        ask: ArrayLike | None = None,
        received: ArrayLike | None = None,
    ) -> list[Event]:
        """Take a batch of ticks, and give the events that `update` would for each in turn, many times sooner.

        If any tick cannot be read, none is taken. If the call is interrupted, its symbols' windows start afresh.

        Parameters
        ----------
        symbols
            One name for all the ticks, or a name for each.
        times
            Datetimes, ISO 8601 text or epoch numbers; or None for ticks that have no times.
        prices
            The prices; or the returns, if the configuration has `input = "returns"`. Leave them out for quotes.
        seq
            Numbers that rise with each symbol's ticks, by which repeats are recognised.
        bid, ask
            Quotes.
        received
            When each tick arrived, in any form that `times` takes; None or NaT where that is not known.
        """
        if (prices is None) == (bid is None and ask is None):
            raise InputError("give either prices, or bid and ask")
        given = {"symbols": None if isinstance(symbols, str) else symbols, "times": times}
        columns = as_columns(given | {"prices": prices, "seq": seq, "bid": bid, "ask": ask, "received": received})
        rows = tick_rows(len(next(iter(columns.values()))))
        if prices is None:
            rows["flags"], rows["value"], rows["bid"], rows["ask"] = IS_MID, math.nan, math.nan, math.nan
        for name, field in [("prices", "value"), ("seq", "seq"), ("bid", "bid"), ("ask", "ask")]:
            if name in columns:
                rows[field] = as_numbers(name, columns[name], rows.dtype[field])
        codes: dict[str, int] = {}
        if isinstance(symbols, str):
            codes[checked_symbol(symbols)] = 0
        else:
            rows["symbol"] = number_symbols(columns["symbols"], codes)
        clocks = [self._clocks[self._engine.plan.group_of(name)] for name in codes]
        columns.setdefault("times", np.full(len(rows), None))
        rows["time"], flags = read_times("times", times, columns["times"], rows["symbol"], clocks)
        rows["flags"] |= np.asarray(flags, np.int32)
        if received is not None:
            rows["received"], _ = read_times("received", received, columns["received"], rows["symbol"], clocks)
        return self._use_engine(self._engine.run, Ticks(list(codes), rows))

    def advance(self, now: object) -> list[Event]:
        """Tell the time, in any form that a tick's takes, and give the events that are due without one, as for silence.

        `now` is on the clock of `received`, if the ticks have that.
        """
        try:
            moment, _ = self._clocks[-1]._replace(needs_time=True).read(now)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"cannot use this time: {error}") from None
        self._now = max(self._now, moment)
        return self._use_engine(self._engine.advance, moment) if self._engine.is_due(moment) else []

    def finish(self) -> list[Event]:
        """End the stream: close open bars, and release ticks that were held back for reordering."""
        return self._use_engine(self._engine.end)

    def status(self, symbol: str) -> Trust:
        """Say whether a symbol's price can be `trusted`, with the `reasons` if not, as the daemon's `/symbols` does.

        The answer is `as_of` the symbol's newest tick, or a later time that `advance` has been told.
        """
        if not (found := self._engine.locate(name := checked_symbol(symbol))):
            raise InputError(f"no tick of {name} has been taken")
        is_later = self._now > found[0].series.gate.newest(found[1])
        return self._verdicts.of(self._engine, self._now if is_later else None, name)[0]

    @property
    def dropped(self) -> dict[str, int]:
        """Count the ticks that made no return, by reason."""
        for group in self._engine.groups:
            group.report_drops()
        return dict(self._engine.losses.dropped)


class _Route(NamedTuple):
    """Where a symbol's next tick is written, and what then takes it."""

    memory: Any  # a view of an array of one tick
    slot: int
    clock: TimeParser
    run: Callable[[], int]  # these two are the shortcut's
    usual: int
    shortcut: Shortcut | None  # None where the engine must take the tick as a batch
