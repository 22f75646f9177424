"""Decorators for compiled code: serial, free of the GIL, and cached on disk where possible.

`kernel` marks what Python calls. `subroutine` marks what only compiled code calls; it has no
Python wrapper, which shortens compilation. A subroutine cannot allocate unless it says so, which
spares it all reference counting.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_source_digests: dict[str, str] = {}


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


def _compile(function: F, **options: Any) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    # RuntimeError: no cache folder is writable. OSError: the source is not a file.
    with suppress(RuntimeError, OSError):
        digest = _source_digest(function)
        compiled.enable_caching()
        # Numba's own stamp covers one file, and so misses a change in an imported subroutine.
        compiled._cache._cache_file._source_stamp = digest
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return _compile(function, _nrt=True, fastmath=False)


def subroutine(function: F) -> F:
    """Compile a function that allocates nothing and that only compiled code may call."""
    return _compile(function, _nrt=False, fastmath=False, no_cpython_wrapper=True)


def allocating_subroutine(function: F) -> F:
    """Compile a function that creates arrays and that only compiled code may call."""
    return _compile(function, _nrt=True, fastmath=False, no_cpython_wrapper=True)
