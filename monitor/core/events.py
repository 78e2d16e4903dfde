"""Defines the events that effmon reports. As JSON, these are the lines of a replay and of the events file."""

from collections.abc import Iterable
from typing import Any, Literal

import msgspec


class _Reported(msgspec.Struct, frozen=True, gc=False):
    def to_dict(self) -> dict[str, Any]:
        """Gives the fields as they are in JSON."""
        return dict(msgspec.to_builtins(self))


class _Event(_Reported, frozen=True):
    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


class Evaluation(_Reported, frozen=True):
    """One test on a whole sample. Unless `status` is "ok", it says why there are no numbers."""

    test: str
    n: int
    statistic: float | None
    pvalue: float | None
    null: str
    status: str
    inefficiency: float | None = None
    inefficiency_floor: float | None = None  # the index's mean on pure noise of this length
    effect: float | None = None
    effect_low: float | None = None  # of a 95% interval
    effect_high: float | None = None
    set_aside: int = 0  # returns left out as outliers, such as those into and out of a bad print


class Result(_Event, frozen=True, tag="result", omit_defaults=True):
    """One test on the `window` returns that end with return number `index`."""

    symbol: str
    time: str | None
    index: int
    window: int
    test: str
    statistic: float | None
    pvalue: float | None
    status: str
    null: str
    inefficiency: float | None = None


class Alert(_Event, frozen=True, tag="alert"):
    """The start or end of an episode. Both share `episode`; `id` is this event's own, in any replay.

    `finding` is a fixed word such as "momentum". `effect` is the autocorrelation at `lag`, with its 90% interval.
    `edge_bp` is what the paper `rule` gained a trade after costs, over `trades`, and `break_even_bp` is the fee at
    which it would have gained nothing. When the episode resolves, those are as measured after the alert, `reason` says
    why it ended, and `confirmed_index` is where what came after the alert bore it out. The tick rates are in ticks a
    second, as of the alert. `seen` and `usual` are a fault's figure and the symbol's habit, in seconds, ticks a second
    or basis points, and `peer` is the feed that it was compared with. Each is None where it does not apply.
    """

    symbol: str
    time: str | None
    index: int
    family: str
    state: Literal["firing", "resolved"]
    tests: tuple[str, ...]
    message: str
    id: str
    episode: str
    began_index: int
    began_time: str | None
    finding: str | None = None
    lag: int | None = None
    effect: float | None = None
    effect_low: float | None = None
    effect_high: float | None = None
    edge_bp: float | None = None
    reason: str | None = None
    confirmed_index: int | None = None
    confirmed_time: str | None = None
    rule: str | None = None
    trades: int | None = None
    break_even_bp: float | None = None
    tick_rate: float | None = None
    usual_tick_rate: float | None = None
    seen: float | None = None
    usual: float | None = None
    peer: str | None = None


class Confirmation(_Event, frozen=True, tag="confirmation"):
    """What came after an alert has borne it out, at return number `index`. A family that pages does so now."""

    symbol: str
    time: str | None
    index: int
    family: str
    finding: str | None
    episode: str
    id: str


class Summary(_Reported, frozen=True, tag="summary"):
    ticks: int
    returns: int
    dropped: dict[str, int]


EpisodeEvent = Alert | Confirmation
Event = Result | EpisodeEvent

_ENCODER = msgspec.json.Encoder()


def json_lines(events: Iterable[Event | Summary]) -> bytes:
    return _ENCODER.encode_lines(events)
