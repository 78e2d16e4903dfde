"""The family `peer`: a feed disagrees with other feeds of its instrument, beyond the pair's own habits."""

from monitor.core.families import FamilySpec

FAMILY = FamilySpec("peer", "It disagrees with other feeds of the instrument", "page", finds_faults=True, order=6)
