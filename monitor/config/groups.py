"""`[[groups]]`: other settings for some symbols."""

import re
from fnmatch import translate
from typing import Annotated, Any, NamedTuple

from msgspec import Meta, field

from monitor.config.alerts import Alerts
from monitor.config.section import Duration, Section
from monitor.config.series import Series
from monitor.config.windows import WindowSettings
from monitor.ticks.symbols import normal_symbol

DEFAULT_GROUP = "default"


class Group(Section, frozen=True):
    """One group as it is written. Its tables hold only the keys that differ from the top level's."""

    name: Annotated[str, Meta(min_length=1, max_length=100)]
    symbols: Annotated[tuple[str, ...], Meta(min_length=1)]
    stale_after: Duration | None = None
    series: dict[str, Any] = field(default_factory=dict)
    alerts: dict[str, Any] = field(default_factory=dict)
    windows: tuple[dict[str, Any], ...] = ()

    def __post_init__(self) -> None:
        if self.stale_after is not None:
            self._check_durations("stale_after")
        if "max_symbols" in self.series:
            raise ValueError("max_symbols counts the symbols of all groups, so it belongs under [series]")
        for pattern in self.symbols:
            if not pattern.strip() or "[" in re.sub(r"\[!?.[^]]*\]", "", pattern):
                raise ValueError(f'{pattern!r} is not a pattern of symbols, such as "BTC*", "ES??" or "[AB]*"')

    def matcher(self) -> re.Pattern[str]:
        return re.compile("|".join(translate(normal_symbol(pattern)) for pattern in self.symbols))


class GroupSettings(NamedTuple):
    """A group with what it leaves out filled in."""

    name: str
    matcher: re.Pattern[str]
    stale_after: Duration
    series: Series
    alerts: Alerts
    windows: tuple[WindowSettings, ...]
