"""The family `direction`: the next move can be predicted."""

from monitor.core.families import FamilySpec

FAMILY = FamilySpec("direction", "The next move can be predicted", "info", order=1)
