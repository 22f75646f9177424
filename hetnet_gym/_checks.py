"""Checks on arguments. Each raises a ValueError that names the argument."""

import difflib
import sys
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LARGEST: Any = sys.float_info.max


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = sorted(known)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f"did you mean {close[0]!r}? Choose" if close else "choose"
    return ValueError(f"unknown {kind} {name!r}; {hint} from: {', '.join(choices)}")


def one_of(kind: str, name: object, known: Iterable[str]) -> str:
    """`name`, if it is among `known`."""
    if not isinstance(name, str) or name not in known:
        raise unknown_name(kind, name, known)
    return name


def integer(name: str, value: object, minimum: int = 1) -> int:
    """`value` as an int of at least `minimum`."""
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not whole or value < minimum:  # type: ignore[operator]
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}")
    return int(value)  # type: ignore[call-overload, no-any-return]


def number(name: str, value: object, *, positive: bool = False, signed: bool = False) -> float:
    """`value` as a finite float: zero or more, unless it must be `positive` or may be `signed`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < _LARGEST:
        raise ValueError(f"{name} must be one finite number, not {value!r}")
    result = float(value)
    if (positive and result <= 0) or (not signed and result < 0):
        raise ValueError(f"{name} must be {'above' if positive else 'at least'} 0, not {value!r}")
    return result


def as_array(name: str, value: object, kinds: str, what: str) -> NDArray[Any]:
    """`value` as an array, not copied, whose dtype is of one of NumPy's `kinds`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of {what}") from None
    if array.dtype.kind not in kinds:
        found = "None" if value is None else f"values of type {array.dtype}"
        raise ValueError(f"{name} must hold {what}, not {found}")
    return array


def require_shape(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")


def real_array(
    name: str,
    value: object,
    shape: tuple[int, ...],
    *,
    signed: bool = False,
    unlimited: bool = False,
) -> NDArray[np.float64]:
    """A read-only float copy: finite and at least 0, unless `signed` or `unlimited` (inf)."""
    given = as_array(name, value, "iuf", "real numbers")
    require_shape(name, given, shape)
    array = np.array(given, dtype=np.float64, order="C")
    good = ~np.isnan(array) if unlimited else np.isfinite(array)
    if not signed:
        good &= array >= 0
    if not good.all():
        where = np.unravel_index(np.argmin(good), shape)
        rule = "finite" if signed else "at least 0" if unlimited else "finite and at least 0"
        index = ", ".join(map(str, where))
        raise ValueError(f"{name} must be {rule}, but {name}[{index}] is {array[where]}")
    array.setflags(write=False)
    return array
