"""`[series]`: from ticks to returns."""

from typing import Annotated, Literal

from msgspec import Meta

from monitor.config.section import Duration, Section
from monitor.ticks.market import Market, market_of
from monitor.ticks.times import parse_duration

LEARNT = -1


class Series(Section, frozen=True):
    input: Literal["prices", "returns"] = "prices"
    transform: Literal["log", "pct", "diff", "mmpc"] = "log"
    bar: Duration = 0.0
    bars_from: Literal["auto", "utc", "open"] = "auto"
    filter: Literal["none", "ewma", "arma", "arma-ewma"] = "none"
    tick_size: Literal["auto"] | Annotated[float, Meta(ge=0, le=1e30)] = "auto"
    max_gap: Duration = "auto"
    reorder: Duration = 0.0
    drop_unchanged: bool = False
    drop_bad_prints: bool = False
    complete_weeks: bool = False
    max_symbols: Annotated[int, Meta(ge=1, le=1_000_000)] = 10_000
    timezone: str = ""
    hours: str = ""
    calendar: str = ""
    forget_after: Duration = 0.0

    def __post_init__(self) -> None:
        self._check_durations("bar", "reorder", "forget_after", *["max_gap"] * (self.max_gap != "auto"))
        self.market()
        if 0 < self.longest_gap < parse_duration(self.bar):
            raise ValueError("max_gap is shorter than a bar, which would leave no returns")

    @property
    def longest_gap(self) -> int:
        """Gives `max_gap` in nanoseconds: 0 for no limit, or LEARNT."""
        return LEARNT if self.max_gap == "auto" else parse_duration(self.max_gap)

    @property
    def needs_times(self) -> bool:
        """Tells whether the settings make no sense for ticks that have no times."""
        return bool(self.complete_weeks or parse_duration(self.bar) or self.longest_gap > 0)

    def market(self) -> Market:
        return market_of(self.timezone, self.hours, self.calendar)
