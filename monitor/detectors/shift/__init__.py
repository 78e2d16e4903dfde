"""The family `shift`: a symbol has left its own normal."""

from monitor.core.families import FamilySpec

FAMILY = FamilySpec("shift", "It has left its normal", "page", order=3)
