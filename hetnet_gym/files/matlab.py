"""Numeric arrays in MATLAB files of versions 5 to 7.

SciPy's reader takes whatever memory a file's tags claim, whatever the array's shape, so the few
tags of a numeric array are read here.
"""

import math
import struct
import zlib
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetnet_gym.files.arrays import Declared
from hetnet_gym.files.limits import BLOCK, check_variables
from hetnet_gym.files.messages import FileError, quoted

_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX = 0x800
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_DAMAGED = "it is a damaged MATLAB file"


def is_matlab(start: bytes) -> bool:
    marked = start[124:128] in (b"\0\1IM", b"\0\2IM", b"\1\0MI")
    return marked or start.startswith((b"MATLAB 5.0", b"\x89HDF"))


class _Variable(NamedTuple):
    name: str
    declared: Declared
    rest: "_Element"  # positioned at the values


class MatFile:
    """A .mat file's variables. Those that are not plain numeric arrays are declared as objects."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offsets: dict[str, int] = {}
        self.declared: dict[str, Declared] = {}
        with path.open("rb") as stream:
            start = stream.read(128)
            if start.startswith(b"\x89HDF") or start[124:126] == b"\0\2":
                raise FileError(
                    "it is an HDF5 or MATLAB v7.3 file, which is not read; "
                    "in MATLAB, save it again with save('gains.mat', 'gain', '-v7')"
                )
            self._order = "<" if start.endswith(b"IM") else ">"
            offset, count = 128, 0
            while offset < path.stat().st_size:
                name, declared, element = self._variable(stream, offset)
                if name:
                    self._offsets[name], self.declared[name] = offset, declared
                offset, count = element.end, count + 1
                check_variables(count)

    def read(self, name: str) -> NDArray[Any]:
        """A real array, whose declared shape the caller has checked."""
        with self._path.open("rb") as stream:
            _, declared, element = self._variable(stream, self._offsets[name])
            count = math.prod(declared.shape)
            code, data = element.field(8 * count)
            element.finish()
        if code not in _TYPES or len(data) != count * int(_TYPES[code][1]):
            raise FileError(f"{_DAMAGED}: {quoted(name)} does not have its declared size")
        return np.frombuffer(data, self._order + _TYPES[code]).reshape(declared.shape, order="F")

    def _variable(self, stream: IO[bytes], offset: int) -> _Variable:
        stream.seek(offset)
        element = _Element(stream, self._order)
        _, flags = element.field(8)
        if len(flags) != 8:
            raise FileError(_DAMAGED)
        (bits,) = struct.unpack(self._order + "I", flags[:4])
        sizes, name = element.field(256)[1], element.field(256)[1]
        if bits & 0xFF == 17:  # a table or another object has its name in place of a shape
            sizes, name = bytearray(), sizes
        shape = struct.unpack_from(f"{self._order}{len(sizes) // 4}I", sizes)
        kind = (
            object if bits & 0xFF not in _NUMERIC_CLASSES else complex if bits & _COMPLEX else float
        )
        return _Variable(name.decode("latin-1"), Declared(shape, np.dtype(kind)), element)


class _Element:
    """One variable's bytes, unpacked only as far as they are asked for."""

    def __init__(self, stream: IO[bytes], order: str) -> None:
        self._stream, self._order = stream, order
        self._inflater = None
        self.end = stream.tell() + 8
        code, size = struct.unpack(order + "II", self._read(8))
        self.end += size
        if code == _COMPRESSED:
            self._inflater = zlib.decompressobj()
            code, size = struct.unpack(order + "II", self._read(8))
        if code != _MATRIX:
            raise FileError(_DAMAGED)

    def field(self, most_bytes: int) -> tuple[int, bytearray]:
        """The next field's type code and content."""
        tag = self._read(8)
        code, size = struct.unpack(self._order + "II", tag)
        if code >> 16:  # up to four bytes stand in the tag itself
            return code & 0xFFFF, tag[4 : 4 + (code >> 16)]
        if size > most_bytes:
            raise FileError(f"{_DAMAGED}: a field is larger than its array")
        data = self._read(size)
        self._read(-size % 8)
        return code, data

    def finish(self) -> None:
        """Read to the end of packed data, where zlib compares its checksum."""
        if self._inflater is not None and (self._some(8) or not self._inflater.eof):
            raise FileError(_DAMAGED)

    def _read(self, count: int) -> bytearray:
        data = bytearray(count)
        filled = 0
        while filled < count:
            part = self._some(min(count - filled, BLOCK))
            if not part:
                raise FileError(f"{_DAMAGED}, cut short")
            data[filled : filled + len(part)] = part
            filled += len(part)
        return data

    def _some(self, count: int) -> bytes:
        """Up to `count` bytes; none only at the end."""
        left = self.end - self._stream.tell()
        if self._inflater is None:
            return self._stream.read(min(count, left))
        while not self._inflater.eof:
            left = self.end - self._stream.tell()
            packed = self._inflater.unconsumed_tail or self._stream.read(min(BLOCK, left))
            part = self._inflater.decompress(packed, count)
            if part or not packed:
                return part
        return b""
