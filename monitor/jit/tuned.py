"""Compile kernels in half of numba's usual time. No other module uses its private parts.

Left to itself, numba optimises every function that a kernel calls, wraps it for Python and makes machine code of it,
and then does all that again in each caller. Here only a kernel that Python calls gets that treatment, once, with all
that it calls linked in. When tests/jit/ passes on a new version of numba, add it to `compiled.TUNED_VERSIONS`.
"""

import ctypes
import inspect
import operator
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from llvmlite.binding import Linkage, create_new_function_pass_manager, parse_assembly
from numba.core.callconv import excinfo_ptr_t
from numba.core.cgutils import unpack_tuple
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, CompileResult, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.postproc import PostProcessor, VariableLifetime
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.transforms import canonicalize_cfg
from numba.core.types.functions import BaseFunction, Function
from numba.extending import lower_builtin, type_callable

from monitor.core.arrays import Ints
from monitor.jit.cache import CacheEntry
from monitor.jit.chain import Call
from monitor.jit.compiled import WATCHERS, Kernel
from monitor.jit.fingerprint import digest, fingerprint, named_by

rtsys.initialize(cpu_target.target_context)  # all that cached code needs

_CACHE_FORMAT = 1  # raise it when a change to this module makes cached code wrong
_NATIVE: dict[Any, tuple[int, tuple[Any, ...]]] = {}  # the address and signature of a kernel, by it and its arguments
_POST_PROCESS = PostProcessor.run
_COMMON = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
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
    """Make quick passes that remove numba's copying of tuples and arrays, before the thorough ones meet it."""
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
        """Optimise each function that has a body. numba would set up its passes for mere declarations too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith("_ZN7cpython"):
                passes, builder = self._codegen._function_pass_manager()
                _tidying().run(function, self._codegen._pass_builder())
                passes.run(function, builder)

    def _finalize_final_module(self) -> None:
        """Make what the kernel calls private. numba's names are unique only in a process, and a cache is shared."""
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._finalize_final_module()

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """Save the machine code with only the names of its functions, since their source takes long to load."""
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
        """Do nothing, where the code generator would write to machine code."""


@cache
def _operator_signature(function: Function, context: Any, args: tuple[Any, ...]) -> Any:
    return BaseFunction.get_call_type(function, context, args, {})


def _signature(function: Function, context: Any, args: Any, kws: Any) -> Any:
    """Type a call, remembering the answers for operators, for each of which numba would try every kind anew."""
    if not kws and (function.typing_key is bool or getattr(function.typing_key, "__module__", None) == "_operator"):
        return _operator_signature(function, context, tuple(args))
    return BaseFunction.get_call_type(function, context, args, kws)


def _post_process(own: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
    """Work out when each variable is live only where that is used, and not after each of several passes."""
    if emit_dels or own.func_ir.is_generator:
        _POST_PROCESS(own, emit_dels, extend_lifetimes)
    else:
        own.func_ir.blocks = canonicalize_cfg(own.func_ir.blocks)
        own.func_ir.variable_lifetime = VariableLifetime(own.func_ir.blocks)


@contextmanager
def _compiling_only(name: str) -> Iterator[None]:
    """Make a `_Part` of whatever else numba compiles in the block. Its lock is held, so no other thread is affected."""
    codegen = cpu_target.target_context.codegen()
    codegen.create_library = lambda own: (_Whole if own == name else _Part)(codegen, own)
    cast(Any, Function).get_call_type, PostProcessor.run = _signature, _post_process
    try:
        yield
    finally:
        del codegen.create_library, Function.get_call_type
        PostProcessor.run = _POST_PROCESS


def _extreme(compare: Any) -> Callable[..., Any]:
    """Make a `min` or `max` of numbers, or of a tuple, that is a few instructions. numba's compiles a function."""

    def extreme(*numbers: Any) -> Any: ...

    @type_callable(extreme)  # type: ignore[untyped-decorator]
    def _(context: Any) -> Any:
        return lambda a, b=None, c=None, d=None: context.unify_types(*filter(None, (a, b, c, d)) if b else a.types)

    @lower_builtin(extreme, numba.types.VarArg(numba.types.Any))  # type: ignore[untyped-decorator]
    def _lower(context: Any, builder: Any, signature: Any, numbers: Any) -> Any:
        from numba.cpython.builtins import do_minmax  # which cached code does not need

        if len(numbers) == 1:
            return do_minmax(context, builder, signature.args[0].types, unpack_tuple(builder, numbers[0]), compare)
        return do_minmax(context, builder, signature.args, numbers, compare)

    return extreme


_BUILTINS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


def _classes_in(kind: Any) -> Any:
    """List the named tuples in a signature with their fields, which its repr leaves out."""
    if not isinstance(kind, tuple | numba.types.BaseTuple):
        return None
    own = getattr(kind, "instance_class", None)
    return own and (own.__module__, own.__qualname__, own._fields), [_classes_in(each) for each in kind]


class _EntryPoint(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it."""

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile(self, signature: tuple[Any, ...]) -> Any:
        if signature not in self.overloads and not self._load(signature, entry := self._cache_entry(signature)):
            with ExitStack() as stack:
                for watcher in [*WATCHERS, entry.claimed]:
                    stack.enter_context(watcher())
                if not self._load(signature, entry):
                    self._compile_into(entry, signature)
        return self.overloads[signature].entry_point

    def _cache_entry(self, signature: tuple[Any, ...]) -> CacheEntry:
        function, machine = self.py_func, self.targetctx.codegen().magic_tuple()
        tools = _CACHE_FORMAT, numba.__version__, sys.implementation.cache_tag, machine
        key = digest((function.__qualname__, signature, _classes_in(signature), tools))
        return CacheEntry(Path(function.__code__.co_filename), f"{function.__name__}.{key}", numba.config.CACHE_DIR)

    def _load(self, signature: tuple[Any, ...], entry: CacheEntry) -> bool:
        if data := entry.read():
            self._cache_hits[signature] += 1
            self.add_overload(CompileResult._rebuild(self.targetctx, *pickle.loads(data)))
        return bool(data)

    def _compile_into(self, entry: CacheEntry, signature: tuple[Any, ...]) -> None:
        self.targetctx.refresh()
        with _compiling_only(self.py_func.__qualname__):
            super().compile(signature)
        result = self.overloads[signature]
        if not result.library.has_dynamic_globals:  # which are addresses in this process
            # The last item has the globals of the functions that it calls. None uses them, and they are slow to import.
            entry.write(dumps((*result._reduce()[:-1], ())))


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """A kernel as another calls it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Forget the values of constant arguments, for each of which it would be compiled again."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def entry_point(kernel: Kernel) -> Any:
    options = _COMMON | kernel.options
    return _EntryPoint(
        named_by(kernel, fingerprint(kernel), **_BUILTINS), targetoptions=options, pipeline_class=_Pipeline
    )


def callee(kernel: Kernel) -> Any:
    options = _COMMON | kernel.options | {"no_cpython_wrapper": True, "nogil": False}
    return _Callee(named_by(kernel, fingerprint(kernel), **_BUILTINS), targetoptions=options, pipeline_class=_Pipeline)


def link(steps: Sequence[Sequence[Call]], results: Ints) -> Callable[[], int]:
    """Make a `Chain`'s `run`: machine code that calls the kernels' own, past their wrappers for Python.

    It reads each call's address, its result's address, its usual result and its arguments from a table of words.
    """
    words, addresses = list[Any](), count(results.ctypes.data, results.itemsize)

    def lay_out(call: Call) -> tuple[Any, ...]:
        arguments: list[Any] = []
        key = call.bound.func, _flatten(call.bound.args, arguments)
        if key not in _NATIVE:
            entry = cast(Kernel, call.bound.func).entry
            entry.compile(signature := tuple(map(entry.typeof_pyval, call.bound.args)))
            compiled = entry.overloads[signature]
            address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
            _NATIVE[key] = address, (compiled.fndesc.restype, compiled.fndesc.argtypes)
        words.extend([_NATIVE[key][0], next(addresses), call.usual, *arguments])
        return _NATIVE[key][1]

    runner = _runner(tuple(tuple(map(lay_out, calls)) for calls in steps))
    table = np.array([word % 2**64 for word in words], np.uint64)
    run = partial(runner, table.ctypes.data)  # ctypes takes longer over anything but a number
    vars(run)["table"] = table
    return run


def _flatten(value: Any, words: list[int]) -> Any:
    """Add the words in which numba passes a value to machine code, and give all that decides its type there."""
    if isinstance(value, tuple):
        return type(value), *(_flatten(each, words) for each in value)
    if isinstance(value, np.ndarray):  # with no owner whose references would be counted
        words += 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        return value.dtype, value.ndim, value.flags.num
    number = np.array(value)
    assert number.dtype.kind in "biuf", f"a chain cannot pass {value!r}"
    words.append(int.from_bytes(number.tobytes(), "little"))
    return type(value)


@cache
@global_compiler_lock  # type: ignore[untyped-decorator]
def _runner(steps: tuple[tuple[Any, ...], ...]) -> Any:
    context, word, name = cpu_target.target_context, ir.IntType(64), f"chain_{digest(steps)}"
    module = context.create_module(name)
    function = ir.Function(module, ir.FunctionType(word, [word.as_pointer()]), name)
    code, places = ir.IRBuilder(function.append_basic_block()), count()

    def read(kind: Any) -> Any:
        return code.load(code.bitcast(code.gep(function.args[0], [word(next(places))]), kind.as_pointer()))

    exception = code.alloca(excinfo_ptr_t)
    for number, calls in enumerate(steps):
        is_unusual = ir.IntType(1)(0)
        for signature in calls:
            kind = context.call_conv.get_function_type(*signature)
            target, result, usual = read(kind.as_pointer()), read(kind.args[0]), read(word)
            status = code.call(target, [result, exception, *map(read, kind.args[2:])])
            with code.if_then(context.call_conv._get_return_status(code, status, code.load(exception)).is_error):
                context.get_python_api(code).err_set_string("PyExc_RuntimeError", "a kernel raised an exception")
                code.ret(word(-1))
            given = code.load(code.bitcast(result, word.as_pointer()))
            is_unusual = code.or_(is_unusual, code.icmp_signed("!=", given, usual))
        with code.if_then(is_unusual):
            code.ret(word(number))
    code.ret(word(len(steps)))
    library = context.codegen().create_library(name)
    library.add_ir_module(module)
    return ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(library.get_pointer_to_function(name))
