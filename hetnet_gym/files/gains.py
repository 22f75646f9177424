"""Gain matrices from a ray tracer or a measurement."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetnet_gym.files.arrays import NPY_MAGIC, ZIP_MAGIC, Declared, npy_header, open_npz, read_npy
from hetnet_gym.files.columns import simplify
from hetnet_gym.files.matlab import MatFile, is_matlab
from hetnet_gym.files.matrix import read_matrix
from hetnet_gym.files.messages import (
    FileError,
    PathLike,
    check_flags,
    listed,
    notify,
    option,
    quoted,
    reading,
)
from hetnet_gym.files.text import check_encoding, first_bytes, open_bytes, scan_text
from hetnet_gym.files.values import check_decimal
from hetnet_gym.model.limits import check_size
from hetnet_gym.model.tables import Floats

_CELL_LABEL = re.compile(r"(?:cell|site|bs|tx|enb|gnb)\d+")


def read_gains(
    path: PathLike,
    *,
    db: bool = False,
    loss: bool | None = None,
    transpose: bool = False,
    variable: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Floats:
    """Linear power gains, (cells, users) or (cells, users, subchannels), for `Network`.

    Args:
        path: An .npy, .npz or .mat file, or delimited text, gzipped or not.
        db: The values are in dB; -inf is no link.
        loss: True if they are path losses in dB; False if they are gains although positive.
        transpose: The file's first axis is the users.
        variable: The array to read, where an .npz or .mat file has several.
        header: Whether the first row of text holds labels; by default the file shows it.
        index: The same for the first column.
        decimal: "." or ",", where a number such as 1,234 has two readings.
        encoding: The code page of a file that is not Unicode.

    Raises:
        ValueError: The file is missing, ambiguous or past a limit, or holds a bad value.
    """
    check_flags(db=db, loss=loss, transpose=transpose, header=header, index=index)
    check_decimal(decimal)
    check_encoding(encoding)
    with reading(path) as file:
        stored = _read_binary(file, variable, transpose)
        if stored is not None:
            if header is not None or index is not None:
                raise FileError("--header and --index (header, index) are for text files")
            values = stored.astype(np.float64, order="C", copy=not stored.flags.writeable)
            del stored
            _make_linear(file, values, db, loss, lambda at: f"index {list(at)}")
        else:
            matrix = read_matrix(scan_text(file, encoding), header, index, decimal)
            values, rows, left = matrix.values, matrix.row_numbers, matrix.first_column
            _check_declared(Declared(values.shape, values.dtype), transpose)
            _make_linear(
                file, values, db, loss, lambda at: f"row {rows[at[0]]}, column {left + at[1]}"
            )
            if (
                not transpose
                and matrix.labels
                and _CELL_LABEL.fullmatch(simplify(matrix.labels[0]))
            ):
                notify(file, f"read columns as users; if they are cells, use {option('transpose')}")
    return np.ascontiguousarray(values.swapaxes(0, 1)) if transpose else values


def _read_binary(file: Path, variable: str | None, transpose: bool) -> NDArray[Any] | None:
    """The array as it is stored, or None for a text file."""
    start = first_bytes(file)
    if start.startswith(ZIP_MAGIC):
        with open_npz(file) as archive:
            return archive.read(_choose(archive.declared, variable, transpose))
    if is_matlab(start):
        mat = MatFile(file)
        return mat.read(_choose(mat.declared, variable, transpose))
    if variable is not None:
        raise FileError(f"{option('variable', variable)} needs an .npz or .mat file")
    if start.startswith(NPY_MAGIC):
        with open_bytes(file) as stream:
            _check_declared(npy_header(stream), transpose)
            stream.seek(0)
            return read_npy(stream)
    if file.suffix.lower() == ".mat":
        raise FileError("it is not a MATLAB file of version 5 to 7; save it again with '-v7'")
    return None


def _choose(declared: Mapping[str, Declared], variable: str | None, transpose: bool) -> str:
    """The named variable, or else the only matrix."""
    known = listed(f"{quoted(name)} {array.shape}" for name, array in declared.items())
    if not declared:
        raise FileError("it holds no arrays; save a sheet of gains as CSV")
    if variable is None:
        names = [n for n, a in declared.items() if len(a.shape) > 1 and a.dtype.kind in "iufc"]
        # MATLAB stores a single number as a 1 x 1 matrix.
        names = [n for n in names if math.prod(declared[n].shape) > 1] or names or list(declared)
        if len(names) > 1:
            raise FileError(
                f"it holds several arrays: {known}; "
                f"choose one, as in {option('variable', names[0])}"
            )
        variable = names[0]
    elif not isinstance(variable, str) or variable not in declared:
        raise FileError(f"{option('variable', variable)} is none of its arrays: {known}")
    _check_declared(declared[variable], transpose)
    return variable


def _check_declared(declared: Declared, transpose: bool) -> None:
    shape, dtype = declared
    if dtype.kind == "c":
        raise FileError("it holds complex numbers; save power gains, abs(h) ** 2")
    if dtype.kind not in "iuf":
        raise FileError(
            "it must hold a full array of numbers, not text, a sparse matrix, a struct or objects"
        )
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise FileError(
            f"its shape must be (cells, users) or (cells, users, subchannels), not {shape}"
        )
    n_cells, n_users = (shape[1], shape[0]) if transpose else shape[:2]
    try:
        check_size(n_cells, n_users, shape[2] if len(shape) == 3 else None, len(shape) == 3)
    except ValueError as error:
        swap = f"; if its rows are users, use {option('transpose')}"
        raise FileError(f"{error}{swap if n_cells > n_users and not transpose else ''}") from None


def _make_linear(
    file: Path, values: Floats, db: bool, loss: bool | None, place: Callable[[tuple[int, ...]], str]
) -> None:
    """Check the values and convert them in place. `place` says where one stands in the file."""

    def refuse(bad: NDArray[np.bool_], problem: str) -> None:
        if bad.any():
            at = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
            raise FileError(f"{place(at)}: {values[at]:g} {problem}")

    refuse(np.isnan(values), "or an empty field is no gain; for no link write 0, or -inf in dB")
    if not db and not loss:
        refuse(values < 0, f"is negative; for values in dB, use {option('db')}")
        refuse(np.isinf(values), "is not finite")
        if loss is None and values.min() >= 20 and values.max() <= 300:
            notify(file, f"read as linear gains; for path losses in dB, use {option('loss')}")
        return
    if loss is None and np.count_nonzero(values > 0) > np.count_nonzero(np.isfinite(values)) / 2:
        raise FileError(
            f"most of its dB values are positive, as path losses are; use {option('loss')}, "
            f"or {option('loss', False)} if they are gains"
        )
    if loss and np.count_nonzero(values < 0) > values.size / 2:
        raise FileError(f"most of its values are negative, so they are gains; use {option('db')}")
    refuse(values < -3000 if loss else values > 3000, "dB is too large a gain")
    values /= -10 if loss else 10
    np.power(10.0, values, out=values)
