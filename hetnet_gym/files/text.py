"""Text files, gzipped or not and in any encoding, as a stream of rows in bounded memory."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, NamedTuple, cast

from hetnet_gym.files.limits import BLOCK, MAX_HEAD_ROWS, MAX_LINE, check_bytes, check_rows
from hetnet_gym.files.messages import FileError, option

DELIMITERS = ("\t", ";", "|", ",", " ")
LEGACY_ENCODING = "cp1252"

_JSON = re.compile(r"(?:(?://|```).*\s*)?(?:\{|\[\s*[\[{])")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Block(NamedTuple):
    """Some consecutive rows that are not empty."""

    numbers: list[int]  # where each stands in the file, from 1
    rows: list[list[str]]


@dataclass(frozen=True)
class Text:
    """A text file that is within the limits."""

    path: Path
    encoding: str
    guessed: bool  # nothing in the file, and no option, says that this is its encoding
    is_json: bool

    def open(self) -> IO[str]:
        return io.TextIOWrapper(open_bytes(self.path), self.encoding, errors="replace")

    def head(self, delimiter: str) -> Block:
        """The first rows, as far as this delimiter can split them."""
        try:
            return first_rows(self.blocks(delimiter, strict=False))
        except FileError:
            return Block([], [])

    def blocks(self, delimiter: str, strict: bool = True) -> Generator[Block, None, None]:
        pending = 0  # characters read since the last block

        def lines(stream: IO[str]) -> Iterator[list[str]]:
            nonlocal pending
            while batch := stream.readlines(BLOCK // 8):
                if pending > MAX_LINE + 2 * BLOCK:
                    raise csv.Error(f"it is past the limit of {MAX_LINE:,} characters")
                pending += sum(map(len, batch))
                if delimiter == " ":
                    batch = [" ".join(line.split()) for line in batch]
                yield batch

        with self.open() as stream:
            source = chain.from_iterable(lines(stream))
            reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
            numbers: list[int] = []
            rows: list[list[str]] = []
            last = 0
            try:
                for row in reader:
                    if row and (row[0].strip() or "".join(row).strip()):
                        numbers.append(last + 1)
                        rows.append(row)
                    last = reader.line_num
                    if pending > BLOCK:
                        if rows:
                            yield Block(numbers, rows)
                        numbers, rows, pending = [], [], 0
            except csv.Error as error:
                if rows:
                    yield Block(numbers, rows)
                raise FileError(
                    f"row {last + 1} has a stray quotation mark or an endless field ({error})"
                ) from None
            if rows:
                yield Block(numbers, rows)


def first_rows(blocks: Generator[Block, None, None]) -> Block:
    """Enough rows to find a header in. A fault below the first is left for the full reading."""
    head = Block([], [])
    with closing(blocks):
        try:
            for numbers, rows in islice(blocks, 3):
                head.numbers.extend(numbers[:MAX_HEAD_ROWS])
                head.rows.extend(rows[:MAX_HEAD_ROWS])
                if len(head.rows) >= MAX_HEAD_ROWS:
                    break
        except FileError:
            if not head.rows:
                raise
    return head


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, unpacked if it is gzipped."""
    with path.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if packed else path.open("rb")


def first_bytes(path: Path, count: int = 1024) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(count)


def check_encoding(encoding: str | None) -> None:
    try:
        if encoding is not None:
            b"a\xff".decode(encoding, "replace")
    except (LookupError, TypeError, ValueError):
        raise FileError(f"encoding must be a name such as 'cp1250', not {encoding!r}") from None


def scan_text(path: Path, encoding: str | None = None) -> Text:
    """Settle the encoding and check the limits, in one quick pass that parses nothing."""
    check_bytes(path.stat().st_size)
    marked = _marked_encoding(first_bytes(path))
    chosen = marked or encoding or "utf-8"
    try:
        return Text(path, chosen, False, _scan(path, chosen, "replace" if marked else "strict"))
    except UnicodeError:
        if encoding is not None:
            raise FileError(f"it is not text in {option('encoding', encoding)}") from None
    return Text(path, LEGACY_ENCODING, True, _scan(path, LEGACY_ENCODING, "replace"))


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of digits and delimiters.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _scan(path: Path, encoding: str, errors: str) -> bool:
    """Refuse text that is past a limit; return whether it is JSON."""
    n_rows = line = 0
    first = ""
    raw = open_bytes(path)
    with io.TextIOWrapper(raw, encoding, errors) as stream:
        while text := stream.read(BLOCK):
            check_bytes(raw.tell())
            if "\0" in text and text.count("\0") > 1 + len(text) // 500:
                raise FileError("it holds binary data, not text")
            first = first or text.lstrip("\ufeff \t\n\x1e")[:100]
            is_json = _JSON.match(first) is not None
            separator = "{" if is_json else "\n"
            end = text.find(separator)
            if line + (len(text) if end < 0 else end) > MAX_LINE:
                what = "a feature" if is_json else f"row {n_rows + 1}"
                raise FileError(f"{what} is past the limit of {MAX_LINE:,} characters")
            line = line + len(text) if end < 0 else len(text) - 1 - text.rfind(separator)
            n_rows += text.count('"Feature"' if is_json else "\n")
            check_rows(n_rows)
    if not first:
        raise FileError("the file is empty")
    return is_json
