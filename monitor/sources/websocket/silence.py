"""Notices a connection that is open but gives no ticks. Times are the event loop's, in seconds."""

import math
import time

from monitor.config import Config, group_settings
from monitor.sources.messages.decoder import Decoder
from monitor.ticks.times import SECOND, parse_duration

_SHORTEST_LIMIT = 25.0  # a reconnection costs every symbol a return, so it waits at least for a round of pings
_LONGEST_REST = 60.0
_MOST_PATIENCE = 16
_STEADY_LIMITS = 10


class Silence:
    """Decodes a message now and then to see that ticks still come, since the runner decodes only later.

    A feed that is merely slow loses a return at each reconnection. So each one doubles the patience, until ticks have
    come steadily for `_STEADY_LIMITS` times `stale_after`.
    """

    def __init__(self, config: Config) -> None:
        self._patience = 1
        self._config: Config | None = None
        self.follow(config)
        self.restart(0.0)

    def follow(self, config: Config) -> None:
        if config is self._config:
            return
        self._config = config
        self._decoder = Decoder(config.source.fields, config.source.filter, lambda _: None, lambda _: None)
        self._groups = group_settings(config)
        limits = [parse_duration(group.stale_after) / SECOND for group in self._groups]
        self._limits = [max(limit, _SHORTEST_LIMIT) if limit else math.inf for limit in limits]
        self._ticking: set[int] = set()  # the groups that the feed is known to serve
        self._shortest = min(self._limits)
        self.rest = min(self._shortest / 4, _LONGEST_REST)

    def restart(self, now: float) -> None:
        self.has_ticked = False
        self.resting_until = self._steady_since = now

    def symbols_in(self, payload: bytes) -> list[str]:
        self._decoder.add(payload, "")
        return self._decoder.take().symbols if len(self._decoder) else []

    def hear(self, payload: bytes, now: float) -> bool:
        """Tells whether the message has a tick, which ends the silence."""
        if not (symbols := self.symbols_in(payload)):
            return False
        for symbol in symbols:
            self._ticking.add(next(i for i, group in enumerate(self._groups) if group.matcher.match(symbol)))
        if now - self.resting_until > self._shortest:
            self._steady_since = now
        elif now - self._steady_since >= _STEADY_LIMITS * self._shortest:
            self._patience = 1
        self.has_ticked, self.resting_until = True, now + self.rest
        return True

    @property
    def _watched(self) -> set[int]:
        """Gives the groups that have ticked, or until one has, the configured groups or else the default one."""
        return self._ticking or set(range(max(len(self._groups) - 1, 1)))

    def is_market_open(self) -> bool:
        return any(self._groups[i].series.market().is_open(time.time()) for i in self._watched)

    def overdue(self, now: float) -> float | None:
        """Gives the seconds of open market that have passed with no tick, if it is time to give the connection up."""
        wall = time.time()
        for i in self._watched:
            silent = self._groups[i].series.market().open_seconds(wall - (now - self.resting_until), wall)
            if silent >= self._limits[i] * self._patience:
                self._patience = min(2 * self._patience, _MOST_PATIENCE)
                return float(silent)
        return None
