"""The statistical tests. They know nothing of symbols, time or configuration files."""

from importlib import import_module

from monitor.stats.base import Test

# Each test is in the module of its name.
_BREAKS = ("cusum", "fluctuation", "wald_break", "bai")
TESTS = (
    *("qs", "gr", "si", "lo_mackinlay", "chow_denning", "wright", "ljung_box", "durbin_watson", "runs"),
    *("permutation_entropy", "bds", "kernel_entropy", "auto_portmanteau", "auto_variance_ratio", "chen_deo"),
    *("dominguez_lobato", "generalized_spectral", "hurst", *_BREAKS),
)


def load_test(name: str) -> type[Test]:
    """Import a test's class when it is first named, so that a start pays only for the tests that it uses."""
    module = import_module(f"{__name__}.{'breaks.' * (name in _BREAKS)}{name}")
    return next(each for each in vars(module).values() if isinstance(each, type) and vars(each).get("name") == name)
