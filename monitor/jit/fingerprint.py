"""Hash all that a kernel's machine code is made from, which includes the kernels and constants of other files."""

import hashlib
from enum import EnumType
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from monitor.jit.compiled import Kernel


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


def fingerprint(kernel: Kernel) -> str:
    """Hash a kernel and all those that it may call."""
    reached = [kernel]
    for each in reached:
        reached += [callee for callee in _own_part(each)[1] if callee not in reached]
    return digest([_own_part(each)[0] for each in reached])


@cache
def _own_part(kernel: Kernel) -> tuple[str, list[Kernel]]:
    """Hash a kernel's bytecode, options, defaults and the outer values that it names, and list the kernels in those."""
    function = kernel.function
    names = _names_in(function.__code__)
    outer = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    constants = [each for each in function.__code__.co_consts if not each or each is not function.__doc__]
    code = function.__code__.replace(co_consts=tuple(constants))  # so that a new docstring compiles nothing
    parts = (function.__module__, code, function.__defaults__, list(kernel.options.items()), outer, cells)
    callees: list[Kernel] = []
    return digest(_spelt(parts, names, callees)), callees


def named_by(kernel: Kernel, suffix: str, **builtins: Any) -> FunctionType:
    """Copy a kernel's function under a longer name, by which numba names its machine code and its cache's files."""
    own = kernel.function
    copy = FunctionType(own.__code__, builtins | own.__globals__, own.__name__, own.__defaults__, own.__closure__)
    copy.__qualname__ = f"{own.__name__}_{suffix}"
    return copy


def _names_in(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names_in(each))
    return [*code.co_names, *inner]


def _spelt(value: Any, names: list[str], callees: list[Kernel]) -> Any:
    """Give a value whose repr is whole, and the same in every process. Of a module, only `names` can be in use."""
    match value:
        case Kernel():
            callees.append(value)
            return _spelt(value.function, names, callees)
        case CodeType():
            return value.co_code, value.co_names, value.co_argcount, _spelt(value.co_consts, names, callees)
        case np.ndarray():
            return value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
        case tuple() | list():
            return [_spelt(each, names, callees) for each in (type(value), *value)]
        case set() | frozenset():
            return sorted(value)
        case ModuleType() if value.__name__.startswith("monitor."):
            return [_spelt(vars(value).get(name), [], callees) for name in names]
        case EnumType():
            return list(value)
        case type() | FunctionType():
            return value.__module__, value.__qualname__, getattr(value, "__match_args__", ())
        case int() | float() | str() | np.generic() | np.dtype():
            return value
    return getattr(value, "__name__", type(value).__name__)  # a library or its function, or nothing that numba can use
