"""effmon: a streaming monitor of market efficiency.

The names in ``__all__`` are the public interface; the modules beneath are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from monitor.core.errors import ConfigError, EffmonError, InputError

if TYPE_CHECKING:
    from monitor.api.drift import InefficiencyDetector
    from monitor.api.many import evaluate_many
    from monitor.api.sample import evaluate
    from monitor.api.scanning import scan
    from monitor.api.stream import Monitor
    from monitor.core.events import Alert, Confirmation, Evaluation, Result

__version__ = "0.1.0"

__all__ = [
    "Alert",
    "ConfigError",
    "Confirmation",
    "EffmonError",
    "Evaluation",
    "InefficiencyDetector",
    "InputError",
    "Monitor",
    "Result",
    "evaluate",
    "evaluate_many",
    "scan",
]

# Loaded on first use, so that `effmon --help` does not wait for numba or river.
_HOMES = {
    "Alert": "core.events",
    "Confirmation": "core.events",
    "Evaluation": "core.events",
    "InefficiencyDetector": "api.drift",
    "Monitor": "api.stream",
    "Result": "core.events",
    "evaluate": "api.sample",
    "evaluate_many": "api.many",
    "scan": "api.scanning",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(f"monitor.{_HOMES[name]}"), name)
