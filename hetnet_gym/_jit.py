"""Decorators for compiled code: serial, free of the GIL, and cached on disk where possible.

A kernel is what Python calls. A subroutine is what only compiled code calls; it has no Python
wrapper, and must never be called from Python. Code that creates no arrays is spared all reference
counting, which makes it quicker both to compile and to call.
"""

import gc
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler

F = TypeVar("F", bound=Callable[..., Any])

# The shortcuts below lean on Numba's internals, so other releases compile the ordinary, slower way.
_KNOWN_NUMBA = numba.version_info.short == (0, 68)
# Passes for closures, `with` blocks and array expressions, which no compiled code here has.
_IDLE_PASSES = ("InlineClosureLikes", "WithLifting", "NopythonRewrites")

_source_digests: dict[str, str] = {}


class _Unemitted(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A subroutine's code, left as it is until a kernel links it in.

    Numba would optimise each subroutine and emit machine code for it, and then do both again in
    every caller. That is a quarter of the time from a cold start to the first step.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        whole: Any = self._final_module
        self._final_module: Any = whole.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()
        self._declarations, self._final_module = self._final_module, whole


class _NotUnrolled(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code. Its loops are short, so unrolling them costs time and gains none."""

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_unrolling = options.loop_interleaving = options.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        if _KNOWN_NUMBA:
            pipeline.passes = [
                one for one in pipeline.passes if one[0].__name__ not in _IDLE_PASSES
            ]
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        if _KNOWN_NUMBA:
            kind = _Unemitted if self.state.flags.no_cpython_wrapper else _NotUnrolled
            self.state.library = kind(self.state.targetctx.codegen(), function.__name__)
            self.state.library.enable_object_caching()
        # Compiling makes millions of objects that stay alive, and collecting is a tenth of it.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    # CPython maps and unmaps a small piece of its frame stack whenever a call crosses the end of
    # the last piece. This oversized frame opens one with room for all of the compiler's recursion.
    compile_extra.__code__ = compile_extra.__code__.replace(co_stacksize=1 << 16)


def _source_digest(function: Callable[..., Any]) -> str:
    """A digest of the function's file and of every file that it imports compiled code from."""
    module = function.__module__
    if module not in _source_digests:
        imported = {
            value.py_func.__module__
            for value in function.__globals__.values()
            if isinstance(value, numba.core.dispatcher.Dispatcher)
        }
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        for name in sorted(imported):
            digest.update(_source_digests.get(name, "").encode())
        _source_digests[module] = digest.hexdigest()
    return _source_digests[module]


def _compile(function: F, *, from_python: bool, allocates: bool) -> F:
    compiled = numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath=False,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=not from_python,
        _nrt=allocates,
        pipeline_class=_Compiler,
    )(function)
    # RuntimeError: no cache folder is writable. OSError: the source is not a file.
    with suppress(RuntimeError, OSError):
        digest = _source_digest(function)
        if from_python:
            compiled.enable_caching()
            # Numba's own stamp covers one file, and so misses a change in an imported subroutine.
            compiled._cache._cache_file._source_stamp = digest
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return _compile(function, from_python=True, allocates=True)


def lean_kernel(function: F) -> F:
    """Compile a function that Python calls, and that neither creates nor returns arrays."""
    return _compile(function, from_python=True, allocates=False)


def subroutine(function: F) -> F:
    """Compile a function that creates no arrays and that only compiled code may call."""
    return _compile(function, from_python=False, allocates=False)


def allocating_subroutine(function: F) -> F:
    """Compile a function that creates arrays and that only compiled code may call."""
    return _compile(function, from_python=False, allocates=True)
