"""How hot loops are compiled.

numba notices a change only in a kernel's own file. After editing a kernel that others call,
delete the ``__pycache__`` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from monitor.arrays import Ints
from monitor.cache import cache_dir

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options["error_model"] = "numpy"
    for attempt in range(2):
        try:
            return cast(F, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # neither the install nor the home directory is writable
            if attempt == 0:
                numba.config.CACHE_DIR = str(cache_dir() / "compiled")
    return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """A short loop. It keeps the GIL, since handing that over costs more than the loop."""
    return _compile(function)


def long_kernel(function: F) -> F:
    """A loop over a whole sample. It frees the GIL and may reorder sums in order to vectorise."""
    return _compile(function, nogil=True, fastmath={"reassoc", "contract"})


def _popcount(_: Any, word: Any) -> Any:
    return numba.int64(word), lambda context, builder, signature, args: builder.ctpop(args[0])


def _move(_: Any, array: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        ends = [builder.gep(data, [offset]) for offset in args[1:3]]
        cgutils.raw_memmove(builder, *ends, args[3], array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return numba.void(array, numba.intp, numba.intp, numba.intp), generate


# For use inside kernels: the number of set bits, and memmove(array, target, source, count).
popcount: Callable[[Any], int] = intrinsic(_popcount)
move: Callable[[Ints, int, int, int], None] = intrinsic(_move)
