"""The engine: ticks in, events out, with no I/O and no clock.

The events, and their order, depend only on the order of the ticks and not on how they were batched.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from monitor.arrays import Records
from monitor.drops import Losses
from monitor.engine.plan import Plan
from monitor.engine.symbol import Symbol
from monitor.events import Event
from monitor.series import NewReturns, definition
from monitor.series.ledger import ANY, COUNT, new_ledger, settle
from monitor.ticks import Ticks, by_symbol, tick_rows

Observer = Callable[[Symbol, NewReturns], None]


class Engine:
    def __init__(self, plan: Plan, losses: Losses | None = None, observer: Observer | None = None) -> None:
        self.plan = plan
        self.symbols: dict[str, Symbol] = {}
        self.losses = losses or Losses()
        self._observer = observer
        self._ledger = new_ledger()

    def process(self, ticks: Ticks, received: float = 0.0) -> list[Event]:
        """`received` is only kept, so that the caller can later tell which symbols have gone silent."""
        ticks.rows["cause"] = np.arange(len(ticks.rows))
        groups = by_symbol(ticks.rows)
        newcomers = [
            (rows["cause"][0], ticks.symbols[code]) for code, rows in groups if ticks.symbols[code] not in self.symbols
        ]
        for _, name in sorted(newcomers)[: max(self.plan.series.max_symbols - len(self.symbols), 0)]:
            self.symbols[name] = Symbol(name, self.plan)
        caused: list[tuple[int, list[Event]]] = []
        for code, rows in groups:
            if symbol := self.symbols.get(ticks.symbols[code]):
                symbol.received = received
                self._push(symbol, rows, False, caused)
            else:
                self.losses.add("too_many_symbols", f"a tick of {ticks.symbols[code]}", len(rows))
        caused.sort(key=itemgetter(0))
        return [event for _, events in caused for event in events]

    def finish(self) -> list[Event]:
        """End the stream: close open bars, and release the ticks that were waiting for later ones."""
        caused: list[tuple[int, list[Event]]] = []
        for symbol in self.symbols.values():
            self._push(symbol, tick_rows(0), True, caused)
        return [event for _, events in caused for event in events]

    def _push(self, symbol: Symbol, rows: Records, finish: bool, caused: list[tuple[int, list[Event]]]) -> None:
        try:
            new = symbol.push(rows, self._ledger, finish, caused)
        except Exception as error:  # one symbol must not stop the rest; it starts afresh
            self.losses.add("failed", f"the state of {symbol.name} after {error!r}", len(rows))
            self.symbols[symbol.name] = Symbol(symbol.name, self.plan)
        else:
            if self._observer:
                self._observer(symbol, new)
        if self._ledger[ANY, COUNT]:
            settle(self._ledger, symbol.name, self.losses)

    @property
    def returns(self) -> int:
        return sum(symbol.returns for symbol in list(self.symbols.values()))

    def save(self) -> dict[str, Any]:
        """Plain data, which `restore` takes back under this configuration or another."""
        return {
            "definition": definition(self.plan.series),
            "symbols": {name: symbol.save() for name, symbol in self.symbols.items()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        same_returns = saved["definition"] == definition(self.plan.series)
        if saved["symbols"] and not same_returns:
            self.losses.notice("series", "[series] now defines returns differently, so the windows start empty")
        for name, state in saved["symbols"].items():
            symbol = Symbol(name, self.plan)
            symbol.restore(state, same_returns)
            self.symbols[name] = symbol
