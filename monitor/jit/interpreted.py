"""Kernels as plain Python, under NUMBA_DISABLE_JIT=1, so that a debugger and coverage can see inside them."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numpy as np


class _Record(np.void):  # type: ignore[misc]
    """Its fields are attributes, as they are in compiled code. `np.record` would let numpy's own `flags` win."""

    def __getattribute__(self, name: str) -> Any:
        if name in np.void.__getattribute__(self, "dtype").fields:
            return self[name]
        return np.void.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


@cache
def _of_records(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype((_Record, dtype))


def _adapted(argument: Any) -> Any:
    if isinstance(argument, np.ndarray) and argument.dtype.names:
        return argument.view(_of_records(argument.dtype))
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(_adapted, argument))
    return argument


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # compiled code overflows and divides by zero in silence too
            return function(*map(_adapted, arguments))

    return run
