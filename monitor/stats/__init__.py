"""The statistical tests. They know nothing of symbols, time or configuration files."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from monitor.stats.base import Test

# Each test is in the module of its name.
_BREAKS = ("cusum", "fluctuation", "wald_break", "bai")
_NAMES = (
    *("qs", "gr", "si", "lo_mackinlay", "chow_denning", "wright", "ljung_box", "durbin_watson", "runs"),
    *("permutation_entropy", "bds", "kernel_entropy", "auto_portmanteau", "auto_variance_ratio", "chen_deo"),
    *("dominguez_lobato", "generalized_spectral", "hurst", *_BREAKS),
)


class _Registry(Mapping[str, type[Test]]):
    """Imports a test when it is first named, so that a start pays only for the tests that it uses."""

    def __getitem__(self, name: str) -> type[Test]:
        if name not in _NAMES:
            raise KeyError(name)
        module = import_module(f"{__name__}.{'breaks.' * (name in _BREAKS)}{name}")
        return next(each for each in vars(module).values() if isinstance(each, type) and vars(each).get("name") == name)

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES)

    def __len__(self) -> int:
        return len(_NAMES)


TESTS: Mapping[str, type[Test]] = _Registry()
