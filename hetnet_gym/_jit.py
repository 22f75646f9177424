"""Decorators for compiled code: serial, free of the GIL, and cached on disk where possible.

Python calls a kernel. Compiled code calls subroutines, and other kernels.
"""

import hashlib
import os
import pickle
import re
import shutil
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy"}
# What a full disk and a cut-off file raise. Both come before the kernel runs.
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)
_OWN_IMPORT = re.compile(rb"^from (hetnet_[\w.]+) import", re.MULTILINE)


def subroutine(function: F) -> F:
    """Compile a function into each caller, which lets Numba drop its reference counting."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def procedure(function: F) -> F:
    """Compile a long function once, for compiled code to call from several places."""
    return cast(F, register_jitable(forceinline=False, **_OPTIONS)(function))


def record_type(fields: list[Any]) -> np.dtype[Any]:
    """A structured dtype. Kernels read its fields as attributes, under NUMBA_DISABLE_JIT too."""
    dtype = np.dtype(fields, align=True)
    return np.dtype((np.record, dtype)) if numba.config.DISABLE_JIT else dtype


def kernel(function: F) -> F:
    """Compile a function that Python calls. A fault of the cache costs time, and nothing else."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    compiled, folder = _cached(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except _CACHE_FAULTS as fault:
            if folder is None:
                raise
            return recover(fault, folder, arguments)

    def recover(fault: Exception, folder: str, arguments: tuple[Any, ...]) -> Any:
        nonlocal compiled
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(fault, OSError):
            warnings.warn(f"compiled code cannot be cached: {fault.strerror}", stacklevel=1)
        with suppress(*_CACHE_FAULTS):
            return compiled(*arguments)
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
        return compiled(*arguments)

    overload(call, jit_options=_OPTIONS, strict=False)(lambda *_: function)
    return cast(F, call)


def _cached(function: Callable[..., Any]) -> tuple[Any, str | None]:
    """The function for Numba to compile, and the folder that caches it, if any can.

    Numba notices a change only in the kernel's own file, and after a failed write its index can
    point at older code. So each digest of the source gets a folder of its own.
    """
    source, chosen = Path(function.__code__.co_filename), numba.config.CACHE_DIR
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (chosen, source.with_name("__pycache__"), users)):
        # RuntimeError: Numba can write nowhere. OSError: the source is not a file.
        with suppress(RuntimeError, OSError):
            folder = os.path.join(root, "hetnet-gym", _digest(source), function.__name__)
            numba.config.CACHE_DIR = folder
            try:
                compiled = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
            finally:
                numba.config.CACHE_DIR = chosen
            if compiled.stats.cache_path.startswith(folder):  # or else Numba chose another
                return compiled, folder
    return numba.njit(nogil=True, **_OPTIONS)(function), None


@cache
def _digest(source: Path) -> str:
    """Of Numba's version, a file, and every file of ours that it imports, directly or not."""
    digest, files = hashlib.sha256(numba.__version__.encode()), [source]
    for file in files:
        content, imported = _read(file)
        digest.update(content)
        files += [other for other in imported if other not in files]
    return digest.hexdigest()[:16]


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """A file's content as this process first saw it, and the files that it imports."""
    content = file.read_bytes()
    imported: list[Path] = []
    for module in _OWN_IMPORT.findall(content):
        package, *inner = module.decode().split(".")
        path = Path(sys.modules[package].__path__[0], *inner)
        imported += sorted(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]
    return content, list(dict.fromkeys(imported))
