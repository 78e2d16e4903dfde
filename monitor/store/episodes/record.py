"""The record of one episode, and how its events add up to it."""

from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from monitor.core.events import Alert, EpisodeEvent
from monitor.ticks.times import NO_TIME, SECOND, format_time, to_nanoseconds

TIMES = ("start", "end", "began", "confirmed_time")
LOST = "lost"


class Episode(msgspec.Struct, frozen=True, omit_defaults=True, gc=False, kw_only=True):
    """Holds one episode, under the names of the columns of `Scan.episodes`. Times are in nanoseconds.

    Its cause `began`, and its alert fired at `start`. `confirmed_time` is on the clock of the ticks' arrival, if they
    have one. The figures are the firing alert's, but for those named `_after`. Whatever is not known is None.
    """

    symbol: str
    family: str
    start: int | None = None
    end: int | None = None
    began: int | None = None
    start_index: int | None = None
    end_index: int | None = None
    began_index: int | None = None
    finding: str | None = None
    lag: int | None = None
    effect: float | None = None
    effect_low: float | None = None
    effect_high: float | None = None
    edge_bp: float | None = None
    message: str | None = None
    tests: tuple[str, ...] | None = None
    reason: str | None = None
    effect_after: float | None = None
    edge_bp_after: float | None = None
    end_message: str | None = None
    episode: str
    confirmed_index: int | None = None
    confirmed_time: int | None = None
    rule: str | None = None
    trades: int | None = None
    break_even_bp: float | None = None
    tick_rate: float | None = None
    usual_tick_rate: float | None = None
    seen: float | None = None
    usual: float | None = None
    peer: str | None = None
    mark: str | None = None
    note: str | None = None

    @classmethod
    def of(cls, event: EpisodeEvent, received: int = NO_TIME) -> "Episode":
        """Makes the part of the record that one event tells. `received` is when it happened, by the ticks' arrival."""
        time, arrival = _time(event.time), None if received == NO_TIME else received
        known: dict[str, Any] = {name: getattr(event, name) for name in ("symbol", "family", "finding", "episode")}
        if not isinstance(event, Alert):
            return cls(**known, confirmed_index=event.index, confirmed_time=arrival or time)
        known |= {"began": _time(event.began_time), "confirmed_time": _time(event.confirmed_time)}
        fields = {name: value for name, value in asdict(event).items() if name in _NAMES} | known
        if event.state == "firing":
            if arrival and event.confirmed_index is not None:
                fields["confirmed_time"] = arrival
            return cls(**fields, start=time, start_index=event.index)
        after = {name: fields.pop(own) for own, name in _AFTER.items()}
        fields |= after | {"trades": None, "break_even_bp": None}
        return cls(**fields, end=time, end_index=event.index)

    def merged(self, other: "Episode") -> "Episode":
        """Fills in what is not yet known from another part of the record, so an event told twice changes nothing."""
        own = replace(self, end=None, end_index=None, reason=None, end_message=None) if self.reason == LOST else self
        return replace(other, **{name: value for name, value in asdict(own).items() if value is not None})

    def lost(self) -> "Episode":
        """Ends the episode at its start, until some event says otherwise."""
        words = "Its end is not known here: the symbol has moved to another worker, or its state was lost."
        return replace(self, end=self.start, end_index=self.start_index or 0, reason=LOST, end_message=words)

    @property
    def is_open(self) -> bool:
        return self.end_index is None

    @property
    def confirmed(self) -> bool:
        return self.confirmed_index is not None

    @property
    def seconds(self) -> float | None:
        """How long it lasted, from when its cause began."""
        return None if self.end is None or self.began is None else (self.end - self.began) / SECOND

    def row(self) -> dict[str, Any]:
        """Gives the fields as they are in JSON, with times in ISO 8601."""
        times = {name: None if (time := getattr(self, name)) is None else format_time(time) for name in TIMES}
        return asdict(self) | times | {"confirmed": self.confirmed, "seconds": self.seconds}


_NAMES = frozenset(Episode.__struct_fields__)
_AFTER = {"message": "end_message", "effect": "effect_after", "edge_bp": "edge_bp_after"}


def _time(text: str | None) -> int | None:
    return to_nanoseconds(text) if text else None
