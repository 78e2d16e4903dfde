"""The family `tradable`: a simple rule would have made money after costs."""

from monitor.core.families import FamilySpec

FAMILY = FamilySpec(
    "tradable",
    "A simple rule would have made money after costs",
    "lead",
    order=4,
    all_clear="No simple rule made money after costs",
)
