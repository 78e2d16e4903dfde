"""The filters of a query for episodes, as they are written in a URL or on the command line."""

import re
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any

from msgspec import Meta, convert

from monitor.core.errors import InputError, nearest
from monitor.core.families import FAMILIES
from monitor.ticks.symbols import normal_symbol
from monitor.ticks.times import parse_duration, to_nanoseconds


def parse_filters(given: Mapping[str, str | None], now: int | None = None) -> dict[str, Any]:
    """Gives the keywords of `EpisodeStore.find`. Empty values are left out. Raises InputError.

    A time may be a duration such as "7d", which counts back from `now`.
    """

    def moment(text: str) -> int:
        if re.fullmatch(r"[\d.]+ ?[a-z]+", text):
            return (now or time.time_ns()) - parse_duration(text)
        return to_nanoseconds(re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text))  # a URL's + reads as a space

    readers: dict[str, tuple[Callable[[str], Any], str]] = {
        "symbol": (normal_symbol, "a symbol"),
        "family": (lambda text: [FAMILIES[name].name for name in text.split(",")], f"among {', '.join(FAMILIES)}"),
        **dict.fromkeys(("since", "until"), (moment, "a time such as 2024-01-31T09:30:00Z, or a duration such as 7d")),
        "confirmed": (partial(convert, type=bool, strict=False), "true or false"),
        "after": (str, "an episode"),
        "limit": (partial(convert, type=Annotated[int, Meta(gt=0)], strict=False), "a whole number above 0"),
    }
    filters: dict[str, Any] = {}
    for name, text in given.items():
        if name not in readers:
            raise InputError(f"there is no filter {name!r}; {nearest(name, list(readers))}")
        if name in filters:
            raise InputError(f"{name} is given twice")
        try:
            filters |= {name: readers[name][0](text)} if text else {}
        except (ValueError, KeyError, OverflowError):
            raise InputError(f"{name} must be {readers[name][1]}, not {text!r}") from None
    return filters
