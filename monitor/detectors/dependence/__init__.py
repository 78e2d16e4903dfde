"""The family `dependence`: returns are not IID."""

from monitor.core.families import FamilySpec

FAMILY = FamilySpec("dependence", "Returns are not IID", "info", order=2)
