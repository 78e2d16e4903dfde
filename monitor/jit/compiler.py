"""numba, set up to do no more than a kernel needs.

Left to itself, it optimises every function that a kernel calls, wraps it for Python and makes machine code of it, and
then does all that again in each caller. Here only a kernel that Python calls gets that treatment, once, with all that
it calls linked in. This leans on numba's private parts, and tests/jit/ says if a new version has moved them.
"""

import gc
import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, cast

import numba
from llvmlite.binding import Linkage, create_new_function_pass_manager, parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.types.functions import BaseFunction, Function
from numba.extending import intrinsic

from monitor.jit.cache import KernelCache

# A kernel that leaves out the last two would take them from whichever caller happened to be compiled first.
_COMMON = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False, "forceinline": False}
# Passes for what a plain kernel does not have, such as `with` blocks and inner functions.
_NEEDLESS = {
    "with_lifting",
    "rewrite_semantic_constants",
    "dead_branch_prune",
    "Rewrite dynamic raises",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_rewrites",
    "dump_parfor_diagnostics",
    "make_function_op_code_to_jit_function",
    "inline_closure_likes",
}


class _Pipeline(CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS]
            pipeline.finalize()
        return [pipeline]


def _tidying() -> Any:
    """Quick passes, which leave the thorough ones little of numba's copying of tuples and arrays to pore over."""
    passes = create_new_function_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.add_jump_threading_pass()
    passes.add_simplify_cfg_pass()
    return passes


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        """numba would also set up its passes for each mere declaration. Without them, loops vectorise worse."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith("_ZN7cpython"):
                passes, builder = self._codegen._function_pass_manager()
                _tidying().run(function, self._codegen._pass_builder())
                passes.run(function, builder)

    def _finalize_final_module(self) -> None:
        """What it calls is made private. numba's names are unique only within a process, and a cache is shared."""
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._finalize_final_module()

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """Its source takes long to load. Nothing is linked to it, so numba needs only its functions' names."""
        names = "\n".join(f'define void @"{each.name}"() {{ ret void }}' for each in self.get_defined_functions())
        return self.name, "object", (self._get_compiled_object(), parse_assembly(names).as_bitcode())


class _Part(_Whole):
    """The code of a function that only other code calls. It never becomes machine code by itself."""

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> "_Part":
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """In place of the code generator's, which would write to that machine code."""


@cache
def _operator_signature(function: Function, context: Any, args: tuple[Any, ...]) -> Any:
    return BaseFunction.get_call_type(function, context, args, {})


def _signature(function: Function, context: Any, args: Any, kws: Any) -> Any:
    """For each `+`, `if` or index, numba tries strings, lists and the rest anew. An operator's answer never changes."""
    if not kws and (function.typing_key is bool or getattr(function.typing_key, "__module__", None) == "_operator"):
        return _operator_signature(function, context, tuple(args))
    return BaseFunction.get_call_type(function, context, args, kws)


@contextmanager
def _compiling_only(name: str) -> Iterator[None]:
    """Whatever else numba compiles in the block is a part. Its lock is held, so no other thread can be affected."""
    codegen, was_collecting = cpu_target.target_context.codegen(), gc.isenabled()
    codegen.create_library = lambda own: (_Whole if own == name else _Part)(codegen, own)
    cast(Any, Function).get_call_type = _signature
    gc.disable()  # what the compiler makes stays in use until it ends
    try:
        yield
    finally:
        del codegen.create_library, Function.get_call_type
        if was_collecting:
            gc.enable()


def get_ready() -> None:
    """All that cached code needs."""
    rtsys.initialize(cpu_target.target_context)


class EntryPoint(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it. Any compiling is done inside `watched()`."""

    def __init__(
        self, function: Callable[..., Any], options: dict[str, Any], watched: Callable[[], AbstractContextManager[None]]
    ) -> None:
        super().__init__(function, targetoptions=_COMMON | options, pipeline_class=_Pipeline)
        self._cache, self._watched = KernelCache(function), watched

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile(self, signature: tuple[Any, ...]) -> Any:
        get_ready()
        if not self._is_at_hand(signature):
            with self._watched(), self._cache.claimed(signature, self.targetctx):
                if not self._is_at_hand(signature):
                    self.targetctx.refresh()
                    with _compiling_only(self.py_func.__qualname__):
                        return super().compile(signature)
        return self.overloads[signature].entry_point

    def _is_at_hand(self, signature: tuple[Any, ...]) -> bool:
        if signature not in self.overloads and (cached := self._cache.load(signature, self.targetctx)):
            self._cache_hits[signature] += 1
            self.add_overload(cached)
        return signature in self.overloads


class Callee(CPUDispatcher):  # type: ignore[misc]
    """A kernel as another calls it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(
            function,
            targetoptions=_COMMON | options | {"no_cpython_wrapper": True, "nogil": False},
            pipeline_class=_Pipeline,
        )

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Or it would be compiled again for each constant that it is passed."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


@intrinsic  # type: ignore[untyped-decorator]
def popcount(_: Any, word: Any) -> Any:
    return numba.int64(word), lambda context, builder, signature, args: builder.ctpop(args[0])


def type_of(value: Any) -> Any:
    return cpu_target.typing_context.resolve_value_type(value)
