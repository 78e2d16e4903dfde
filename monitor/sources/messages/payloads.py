"""Parses a message's JSON within limits, and checks the numbers, times and names in it."""

import json
import math
from datetime import tzinfo
from typing import Any

import msgspec

from monitor.ticks.times import to_nanoseconds

LARGEST_MESSAGE = 1 << 20
DEEPEST = 32
# A value on an envelope is read once for each of its ticks, so a huge one must not be parsed at all.
LONGEST_VALUE = 1000
_KEEPALIVES = (b"ping", b"pong")

_decode_json = msgspec.json.Decoder().decode


class UnusableError(Exception):
    """Its argument is the reason, as named in `monitor.ticks.drops`."""


def _too_deep(item: Any, room: int) -> bool:
    if not isinstance(item, dict | list):
        return False
    return room == 0 or any(_too_deep(part, room - 1) for part in (item.values() if isinstance(item, dict) else item))


def parse(payload: bytes) -> Any:
    if len(payload) > LARGEST_MESSAGE:
        raise UnusableError("too_large")
    try:
        try:
            message = _decode_json(payload)
        except (msgspec.MsgspecError, UnicodeError):
            # Python's own encoder writes NaN, which must not cost the good ticks in the same array.
            message = json.loads(payload)
    except RecursionError:
        raise UnusableError("too_deep") from None
    except ValueError:
        raise UnusableError("filtered" if payload.strip().lower() in _KEEPALIVES else "malformed") from None
    if len(payload) > 2 * DEEPEST:
        brackets = payload.count(b"{") + payload.count(b"[")
        # Each object at the top of an array opens one bracket that adds no depth to the others.
        siblings = sum(type(item) is dict for item in message) if type(message) is list else 0
        if brackets - max(siblings - 1, 0) > DEEPEST and _too_deep(message, DEEPEST):
            raise UnusableError("too_deep")
    return message


def _float(value: Any) -> float:
    kind = type(value)
    if kind is float or kind is int or (kind is str and len(value) <= LONGEST_VALUE):
        try:
            return float(value)
        except (ValueError, OverflowError):
            pass
    raise UnusableError("bad_value")


def as_number(value: Any) -> float:
    if not math.isfinite(number := _float(value)):
        raise UnusableError("not_finite")
    return number


def as_side(value: Any) -> float:
    """Reads a side of a quote, as NaN if it was left out. `monitor.ticks.quotes` judges the rest."""
    return math.nan if value is None or value == "" else _float(value)


def as_time(value: Any, unit: str, zone: tzinfo | None) -> int:
    kind = type(value)
    if kind is float or kind is int or (kind is str and len(value) <= LONGEST_VALUE):
        try:
            return to_nanoseconds(value, unit, zone)
        except (ValueError, OverflowError):
            pass
    raise UnusableError("bad_time")


def as_seq(seq: Any) -> int:
    if (type(seq) is str and len(seq) < 20 and seq.isdecimal()) or (type(seq) is float and seq.is_integer()):
        seq = int(seq)
    if type(seq) is not int or not 0 <= seq < 2**63:
        raise UnusableError("bad_seq")
    return seq


def as_name(value: Any) -> str:
    if type(value) is str and len(value) <= LONGEST_VALUE:
        return value
    if type(value) is int and value.bit_length() <= LONGEST_VALUE:
        return str(value)
    raise UnusableError("bad_symbol")
