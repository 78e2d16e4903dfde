"""The family `feed`: what no market does. Each detector reads ticks, and judges by the symbol's own habits."""

from monitor.core.families import FamilySpec

FAMILY = FamilySpec("feed", "The prices are not what a market makes", "page", finds_faults=True, order=5)
