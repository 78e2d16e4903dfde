"""effmon: a streaming monitor of market efficiency.

The names in ``__all__`` are the public interface; the modules beneath are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from monitor.core.errors import ConfigError, EffmonError, InputError

if TYPE_CHECKING:
    from monitor.api.comparing import compare as compare
    from monitor.api.drift import InefficiencyDetector as InefficiencyDetector
    from monitor.api.effect_plots import plot_effects as plot_effects
    from monitor.api.many import evaluate_many as evaluate_many
    from monitor.api.sample import evaluate as evaluate
    from monitor.api.scanning import scan as scan
    from monitor.api.stream import Monitor as Monitor
    from monitor.core.events import Alert as Alert
    from monitor.core.events import Confirmation as Confirmation
    from monitor.core.events import Evaluation as Evaluation
    from monitor.core.events import Result as Result

__version__ = "0.2.0"

# Loaded on first use, so that `effmon --help` does not wait for numba or river.
_HOMES = {
    **dict.fromkeys(["Alert", "Confirmation", "Evaluation", "Result"], "core.events"),
    "InefficiencyDetector": "api.drift",
    "Monitor": "api.stream",
    "compare": "api.comparing",
    "evaluate": "api.sample",
    "evaluate_many": "api.many",
    "plot_effects": "api.effect_plots",
    "scan": "api.scanning",
}
__all__ = ["ConfigError", "EffmonError", "InputError", *_HOMES]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(f"monitor.{_HOMES[name]}"), name)
