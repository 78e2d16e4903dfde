"""Compile kernels with numba's public interface alone. `tuned` gives the same answers sooner, on tested versions."""

from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import lower_builtin, type_callable, typeof_impl

from monitor.jit.compiled import Kernel, popcount
from monitor.jit.fingerprint import digest, fingerprint, named_by

typeof_impl.register(Kernel, lambda kernel, context: numba.typeof(kernel.callee))
type_callable(popcount)(lambda context: lambda word: numba.int64)
lower_builtin(popcount, numba.types.Integer)(lambda context, builder, signature, args: builder.ctpop(args[0]))


@cache
def _last_edit() -> int:
    """Find when the package last changed. numba would miss an edit to the fields of an argument's class."""
    return max(path.stat().st_mtime_ns for path in Path(__file__).parents[1].rglob("*.py"))


def entry_point(kernel: Kernel) -> Any:
    options = {name: value for name, value in kernel.options.items() if not name.startswith("_")}
    function = named_by(kernel, digest((fingerprint(kernel), _last_edit())))
    return numba.njit(function, cache=True, error_model="numpy", **options)


def callee(kernel: Kernel) -> Any:
    return kernel.entry
