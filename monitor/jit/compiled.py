"""The decorators that compile hot loops with numba, which is loaded when the first of them is called."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, cached_property, partial
from importlib import import_module
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast, overload

from monitor.jit.interpreted import interpreted

F = TypeVar("F", bound=Callable[..., Any])

# The tuned compiler compiles each kernel inside a block of each of these.
WATCHERS: list[Callable[[], AbstractContextManager[None]]] = []

# The versions of numba whose private parts CI has tested. Any other is used as its manual shows.
TUNED_VERSIONS = ("0.68.",)

_IS_OFF = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"


@cache
def compiler() -> ModuleType:
    """Load numba, and give the module through which it is used: `tuned` or `plain`."""
    plain = import_module("monitor.jit.plain")
    is_tuned = plain.numba.__version__.startswith(TUNED_VERSIONS) and not os.environ.get("EFFMON_PLAIN_NUMBA")
    return import_module("monitor.jit.tuned") if is_tuned else plain


class Kernel:
    """A function that is compiled at its first call, from Python or from another kernel."""

    def __init__(self, function: FunctionType, options: dict[str, Any]) -> None:
        self.function, self.options = function, options

    @cached_property
    def entry(self) -> Any:
        return compiler().entry_point(self)

    @cached_property
    def callee(self) -> Any:
        return compiler().callee(self)

    __call__ = property(attrgetter("entry"))  # a method would cost as much as a short kernel does


def _compile(function: Any, **options: Any) -> Any:
    if function is None:
        return partial(_compile, **options)
    return interpreted(function) if _IS_OFF else Kernel(function, options)


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, nogil: bool = False, fastmath: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, nogil: bool = False, fastmath: bool = False) -> Any:
    """Compile a function that may make arrays.

    `nogil` frees the GIL, which costs more than a short loop. `fastmath` may reorder sums, in order to vectorise.
    """
    return _compile(function, nogil=nogil, forceinline=False, fastmath=fastmath and {"reassoc", "contract"})


@overload
def step(function: F, /) -> F: ...
@overload
def step(*, nogil: bool = False, inline: bool = False, fastmath: bool = False) -> Callable[[F], F]: ...
def step(function: Any = None, /, *, nogil: bool = False, inline: bool = False, fastmath: bool = False) -> Any:
    """Compile a function that makes no arrays. Counting references to them would double its cost.

    `inline` is for one that takes arrays, which a call would copy, or that is part of a vectorised loop.
    `fastmath` may reorder sums, and assumes that no value is NaN.
    """
    loosest = {"reassoc", "contract", "nsz", "nnan"}
    return _compile(function, _nrt=False, nogil=nogil, forceinline=inline, fastmath=fastmath and loosest)


@cache
def specialised(loop: F, **steps: Any) -> F:
    """Compile a copy of `loop` in which these global names are these kernels. It is a `step` that frees the GIL.

    numba can cache that. It cannot cache a loop that is passed a kernel, or that closes over one.
    """
    copy = FunctionType(loop.__code__, loop.__globals__ | steps)
    return step(nogil=True)(cast(F, copy))


def load_numba() -> None:
    """Load all that a cached kernel needs, ahead of its first call."""
    if not _IS_OFF:
        compiler()


def popcount(word: Any) -> int:
    """Count the set bits of a 64-bit integer. In a kernel it is one instruction."""
    return int(word).bit_count()
