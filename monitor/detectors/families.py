"""Finds the detectors of each family that a configuration has, and shares its budget among them."""

import pkgutil
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from monitor import detectors
from monitor.config.alerts import Alerts
from monitor.core.families import FAMILIES
from monitor.detectors.detector import Detector, Family, Setup
from monitor.windows.plan import WindowPlan


@cache
def all_detectors() -> list[type[Detector]]:
    """Finds every detector under monitor/detectors/, those with the largest shares first."""
    modules = (import_module(each.name) for each in pkgutil.walk_packages(detectors.__path__, f"{detectors.__name__}."))
    found = {
        each
        for module in modules
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Detector) and hasattr(each, "name")
    }
    return sorted(found, key=lambda each: (-each.share, each.name))


def make_families(settings: Alerts, windows: Sequence[WindowPlan], *, simulate: bool = True) -> list[Family]:
    """Sets up the families that are on and have a detector. Without `simulate` they can be described but not run."""
    families = []
    for name, spec in FAMILIES.items():
        own = [each for each in all_detectors() if each.family == name and each.applies(windows)]
        if own and name in settings.watched:
            budget = settings.budget(name) * sum(each.share for each in own)
            setups = [(each, Setup(budget / each.share, settings.fee_fraction, windows)) for each in own]
            words = [each.describe(setup, simulate=simulate) for each, setup in setups]
            families.append(Family(name, spec.title, spec.use, spec.finds_faults, setups, words))
    return families
