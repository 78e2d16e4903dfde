"""How hot loops are compiled.

A kernel's machine code also holds kernels and constants that came from other files. So each entry in the cache is named
after every module that the kernel's module can reach.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, cached_property, partial
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from monitor.jit import interpreted

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# Whatever is compiled, is compiled inside a block of each of these.
WATCHERS: list[Callable[[], AbstractContextManager[None]]] = []

_IS_OFF = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
_COMPILER = "monitor.jit.compiler"
_LOOSEST = {"reassoc", "contract", "nsz", "nnan"}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (monitor[\w.]*) import (\([^)]*|.*)", re.M)


@cache
def _source(module: str) -> bytes:
    """Empty for a name that is not a module."""
    if file := getattr(sys.modules.get(module), "__file__", None):
        return Path(file).read_bytes() if os.path.isfile(file) else b""
    path = _ROOT.joinpath(*module.split("."))
    return next((file.read_bytes() for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), b"")


@cache
def _imports(module: str) -> list[str]:
    found = []
    for parent, names in _IMPORT.findall(_source(module)):
        found += [parent, *(parent + b"." + name for name in re.findall(rb"\b[a-z]\w*", names))]
    return [name.decode() for name in found]


@cache
def _fingerprint(module: str) -> str:
    reached, waiting = set(), [module, __name__, _COMPILER]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _imports(name)
    return hashlib.sha256(b"".join(map(_source, sorted(reached)))).hexdigest()[:12]


@contextmanager
def _watched() -> Iterator[None]:
    with ExitStack() as stack:
        for watcher in WATCHERS.copy():
            stack.enter_context(watcher())
        yield


class _Kernel:
    """numba is loaded when the first of these is called."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self.__qualname__ = function.__qualname__ = f"{function.__qualname__}_{_fingerprint(function.__module__)}"

    @cached_property
    def entry(self) -> Any:
        return import_module(_COMPILER).EntryPoint(self._function, self._options, _watched)

    @cached_property
    def _callee(self) -> Any:
        return import_module(_COMPILER).Callee(self._function, self._options)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the name in another kernel."""
        return self._callee._numba_type_

    __call__ = property(attrgetter("entry"))  # a method would cost as much as a short kernel does


class _Popcount:
    @property
    def _numba_type_(self) -> Any:
        compiler = import_module(_COMPILER)
        return compiler.type_of(compiler.popcount)


def _compile(function: F, **options: Any) -> F:
    return cast(F, interpreted.interpreted(function) if _IS_OFF else _Kernel(function, options))


def kernel(function: F) -> F:
    """A short loop. It keeps the GIL, since handing that over costs more than the loop."""
    return _compile(function)


def step(function: F) -> F:
    """A loop, or one step of it, that makes no arrays. Counting references to them would double its cost."""
    return _compile(function, _nrt=False)


def batch_step(function: F) -> F:
    """A `step` that may run for long, and so frees the GIL."""
    return _compile(function, _nrt=False, nogil=True)


def inlined_step(function: F) -> F:
    """A `step` that takes arrays or tuples of them, which a real call would copy each time."""
    return _compile(function, _nrt=False, forceinline=True)


def long_step(function: F) -> F:
    """A `long_kernel` that makes no arrays."""
    return _compile(function, _nrt=False, nogil=True, fastmath=_LOOSEST)


def inlined_long_step(function: F) -> F:
    """Part of a `long_step`, which could not be vectorised across a call."""
    return _compile(function, _nrt=False, forceinline=True, fastmath=_LOOSEST)


def long_kernel(function: F) -> F:
    """A loop over a whole sample. It frees the GIL and may reorder sums in order to vectorise."""
    return _compile(function, nogil=True, fastmath={"reassoc", "contract"})


@cache
def specialised(loop: F, **steps: Callable[..., Any]) -> F:
    """A `batch_step`: a copy of `loop` in which these global names are these kernels.

    numba can cache that. It cannot cache a loop that is passed a kernel, or that closes over one.
    """
    copy = FunctionType(loop.__code__, loop.__globals__ | steps)
    copy.__qualname__ = "_".join([loop.__name__, *(each.__qualname__ for each in steps.values())])
    return batch_step(cast(F, copy))


def direct(call: "partial[T]") -> Callable[[], T]:
    """A kernel's call with fixed arguments, without the look-up by their types that costs more than a short kernel."""
    if _IS_OFF:
        return call
    entry = cast(_Kernel, call.func).entry
    return partial(entry.compile(tuple(map(entry.typeof_pyval, call.args))), *call.args)


def load_numba() -> None:
    if not _IS_OFF:
        import_module(_COMPILER).get_ready()


# For use inside kernels: the number of set bits.
popcount: Callable[[Any], int] = interpreted.popcount if _IS_OFF else cast(Any, _Popcount())
