"""The family `dependence`: returns are not IID."""

from monitor.core.families import FamilySpec

FAMILY = FamilySpec("dependence", "Returns are not IID", "information", order=2)
