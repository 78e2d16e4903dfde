"""`[alerts]`: which families run, their budgets of false alerts, and the fee for paper trades."""

import re
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from monitor.config.section import Section
from monitor.core.families import ALL_FAMILIES

if TYPE_CHECKING:
    FamilyName = str
else:
    FamilyName = Literal[ALL_FAMILIES]

Budget = Annotated[float, Meta(ge=1000, le=100_000_000)]
DEFAULT_BUDGET = 100_000


_FEE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(bps?|%|)\s*", re.I)
_HIGHEST_FEE = 0.1


class Alerts(Section, frozen=True):
    enabled: bool = True
    false_alarm_every: Budget | dict[FamilyName, Budget] = DEFAULT_BUDGET
    families: tuple[FamilyName, ...] = ALL_FAMILIES
    fee: str | float = "1bp"

    def __post_init__(self) -> None:
        _ = self.fee_fraction

    @property
    def watched(self) -> tuple[FamilyName, ...]:
        return self.families if self.enabled else ()

    def budget(self, family: FamilyName) -> float:
        """Gives the mean number of returns between a symbol's false alerts of this family."""
        given = self.false_alarm_every
        return given.get(family, DEFAULT_BUDGET) if isinstance(given, dict) else given

    @property
    def fee_fraction(self) -> float:
        """Gives the fee as a fraction. A bare number could be in any unit, so only 0 may go without one."""
        match = _FEE.fullmatch(str(self.fee))
        if not match or (float(match[1]) and not match[2]):
            raise ValueError(f'fee must be 0 or have a unit, as in "1bp" or "0.1%", not {self.fee!r}')
        if (fraction := float(match[1]) / (100 if match[2] == "%" else 1e4)) > _HIGHEST_FEE:
            raise ValueError(f"fee is the cost of one trade, and can be at most 10%, not {self.fee!r}")
        return fraction
