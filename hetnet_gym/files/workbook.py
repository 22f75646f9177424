"""The rows of an .xlsx workbook."""

import re
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from hetnet_gym.files.arrays import check_deflated
from hetnet_gym.files.limits import BLOCK, MAX_LINE, check_bytes, check_rows, check_variables
from hetnet_gym.files.messages import FileError, parsing
from hetnet_gym.files.text import Block
from hetnet_gym.files.values import as_field

# openpyxl streams a sheet by rows, but holds the shared text and the other parts in memory.
MAX_SHEET_BYTES = 2**29
MAX_SHARED_TEXT_BYTES = 2**26
MAX_OTHER_BYTES = 2**23
MAX_SHEET_ROWS = 2**20

_KIND = ".xlsx workbook"
_UNREAD = re.compile("^xl/(?:media/|embeddings/|pivotCache/|calcChain)")
_ROW = re.compile(rb"<(?:\w{1,20}:)?row[ >/]")


def sheet_heads(path: Path) -> dict[str, Block]:
    """The first rows of every sheet, after checking the limits."""
    with parsing(_KIND), zipfile.ZipFile(path) as archive:
        _check_parts(archive)
    with _workbook(path) as workbook:
        return {s.title: next(_blocks(s, 200), Block([], [])) for s in workbook.worksheets}


def sheet_blocks(path: Path, name: str) -> Iterator[Block]:
    with _workbook(path) as workbook:
        yield from _blocks(workbook[name], 2000)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    with path.open("rb") as stream:
        with parsing(_KIND):
            workbook = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(workbook):
            yield workbook


def _blocks(sheet: Any, most_rows: int) -> Generator[Block, None, None]:
    sheet.reset_dimensions()  # some programs record too small a size
    source = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        block, size = Block([], []), 0
        with parsing(_KIND):
            for number, values in source:
                check_rows(number)
                row = list(map(as_field, values))
                if text := "".join(row).strip():
                    block.numbers.append(number)
                    block.rows.append(row)
                    size += len(row) + len(text)
                    if size > BLOCK or len(block.rows) == most_rows:
                        break
        if not block.rows:
            return
        yield block


def _check_parts(archive: zipfile.ZipFile) -> None:
    """zipfile never unpacks more than a part's declared size, so those sizes can be trusted."""
    parts = [part for part in archive.infolist() if not _UNREAD.search(part.filename)]
    if not any(part.filename.startswith("xl/") for part in parts):
        raise FileError("it is a zip archive but no .xlsx workbook; unpack it, or save it as CSV")
    check_variables(len(parts))
    check_deflated(parts)
    sheets = [part for part in parts if re.match(r"xl/worksheets/[^/]*$", part.filename)]
    shared = [part for part in parts if "sharedstrings" in part.filename.lower()]
    others = [part for part in parts if part not in sheets + shared]
    for group, limit, what in (
        (sheets, MAX_SHEET_BYTES, "a workbook's sheets; save it as CSV"),
        (shared, MAX_SHARED_TEXT_BYTES, "a workbook's text; save it as CSV"),
        (others, MAX_OTHER_BYTES, "a workbook's formatting; save it as CSV"),
    ):
        check_bytes(sum(part.file_size for part in group), limit, what)
    for part in sheets:
        n_rows = since_row = 0
        with archive.open(part) as stream:
            while data := stream.read(BLOCK):
                found = len(_ROW.findall(data))
                n_rows, since_row = n_rows + found, 0 if found else since_row + len(data)
                if n_rows > MAX_SHEET_ROWS or since_row > 4 * MAX_LINE:
                    raise FileError(
                        f"a sheet is past the limit of {MAX_SHEET_ROWS:,} rows, "
                        f"or of {4 * MAX_LINE // 2**20} MiB for one row"
                    )
