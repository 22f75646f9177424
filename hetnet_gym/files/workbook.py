"""The rows of an .xlsx workbook, streamed from its XML.

Spreadsheet libraries build every style and every row as objects, which lets a file of a few
kilobytes take a gigabyte. Only the values are needed here.
"""

import posixpath
import re
import zipfile
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from xml.parsers import expat

from hetnet_gym.files.arrays import check_deflated
from hetnet_gym.files.limits import (
    BLOCK,
    MAX_COLUMNS,
    MAX_LINE,
    check_bytes,
    check_rows,
    check_variables,
)
from hetnet_gym.files.messages import FileError, parsing
from hetnet_gym.files.text import Block, first_rows
from hetnet_gym.files.values import as_field

MAX_SHEET_BYTES = 2**29  # all sheets together
MAX_SHARED_TEXT_BYTES = 2**26  # which is held in memory
MAX_DEPTH = 50

_KIND = ".xlsx workbook"

# An element's name without its prefix, then its attributes where it opens or its text where it
# closes.
Event = tuple[str, dict[str, str] | str]


class Workbook:
    """A workbook that is within the limits."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._open() as archive, parsing(_KIND):
            if "xl/workbook.xml" not in archive.namelist():
                raise FileError("it is a zip archive but no .xlsx workbook; unpack it first")
            check_deflated(archive.infolist())
            sheets, shared = {}, []
            for link in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship"):
                part = posixpath.normpath(posixpath.join("/xl", link["Target"]))[1:]
                if link["Type"].endswith("/worksheet"):
                    sheets[link["Id"]] = part
                elif link["Type"].endswith("/sharedStrings"):
                    shared = [part]
            for parts, limit, what in (
                (sheets.values(), MAX_SHEET_BYTES, "a workbook's sheets; save it as CSV"),
                (shared, MAX_SHARED_TEXT_BYTES, "a workbook's text; save it as CSV"),
            ):
                # zipfile never unpacks more than a part's declared size.
                check_bytes(sum(archive.getinfo(part).file_size for part in parts), limit, what)
            self._parts = {
                sheet["name"]: sheets[value]
                for sheet in _elements(archive, "xl/workbook.xml", "sheet")
                for key, value in sheet.items()
                if key.endswith(":id") and value in sheets
            }
            self._shared = [text for part in shared for text in _shared_text(archive, part)]

    @property
    def sheets(self) -> list[str]:
        return list(self._parts)

    def head(self, sheet: str) -> Block:
        return first_rows(self.blocks(sheet))

    def blocks(
        self, sheet: str, columns: Collection[int] = (), below: int = 0
    ) -> Generator[Block, None, None]:
        """A sheet's rows. Cells merged down one of `columns`, `below` that row, are refused."""
        part = self._parts[sheet]
        with self._open() as archive, closing(self._rows(archive, part, columns, below)) as rows:
            while True:
                block, size = Block([], []), 0
                with parsing(_KIND):
                    for number, row in rows:
                        block.numbers.append(number)
                        block.rows.append(row)
                        size += 100 + len(row) + sum(map(len, row))
                        if size > BLOCK:
                            break
                if not block.rows:
                    return
                yield block

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        with parsing(_KIND):
            archive = zipfile.ZipFile(self._path)
        with archive:
            yield archive

    def _rows(
        self, archive: zipfile.ZipFile, part: str, columns: Collection[int], below: int
    ) -> Generator[tuple[int, list[str]], None, None]:
        """Each row that is not empty, with its number."""
        row: list[str] = []
        number, count, kind, value, formula = 0, 0, "", "", ""
        for name, content in _events(archive, part, "row"):
            if isinstance(content, dict):
                if name == "c":
                    kind, value, formula = content.get("t", "n"), "", ""
                    row += [""] * (_column(content.get("r", "")) - len(row))
                elif name == "row":
                    row, number, count = [], int(content.get("r", number + 1)), count + 1
                    check_rows(count)
                elif name == "mergeCell":
                    _check_merge(content.get("ref", ""), columns, below)
            elif name in ("v", "t"):
                value += content
            elif name == "f":
                formula = f"={content}"
            elif name == "c":
                # A formula that no spreadsheet has calculated must not pass for an empty field.
                row.append(self._field(kind, value) if value or kind == "str" else formula)
            elif name == "row" and any(map(str.strip, row)):
                yield number, row

    def _field(self, kind: str, value: str) -> str:
        if kind == "s":
            return self._shared[int(value)]
        if kind == "b":
            return "TRUE" if value == "1" else "FALSE"
        return as_field(float(value)) if kind == "n" and not value.isdigit() else value


def _column(reference: str) -> int:
    """0 for "A7", 26 for "AA7"; -1 if there is no reference."""
    column = 0
    for letter in reference.rstrip("0123456789")[:4]:
        column = 26 * column + ord(letter) - ord("A") + 1
    if column > MAX_COLUMNS:
        raise FileError(f"it is past the limit of {MAX_COLUMNS:,} columns")
    return column - 1


def _check_merge(cells: str, columns: Collection[int], below: int) -> None:
    """Only the first of merged cells holds their value, so the others would pass for empty."""
    ends = re.fullmatch(r"[A-Z]+(\d+):[A-Z]+(\d+)", cells)
    if ends and below < int(ends[1]) < int(ends[2]) and _column(cells.split(":")[0]) in columns:
        raise FileError(f"the cells {cells} are merged; unmerge them, and give each row its value")


def _shared_text(archive: zipfile.ZipFile, part: str) -> Iterator[str]:
    text, count = "", 0
    for name, content in _events(archive, part, "si"):
        if isinstance(content, str) and name == "t":
            text += content
        elif isinstance(content, str) and name == "si":
            yield text
            text, count = "", count + 1
            check_rows(count)


def _elements(archive: zipfile.ZipFile, part: str, wanted: str) -> list[dict[str, str]]:
    """The attributes of each such element."""
    check_bytes(archive.getinfo(part).file_size, 8 * MAX_LINE, "a workbook's list of sheets")
    found = []
    for name, content in _events(archive, part, wanted):
        if name == wanted and isinstance(content, dict):
            found.append(content)
            check_variables(len(found))
    return found


def _events(archive: zipfile.ZipFile, part: str, unit: str) -> Iterator[Event]:
    """A part's XML, in which each `unit` element must end within a limit of the last."""
    events: list[Event] = []
    text: list[str] = []
    parents: list[str] = []
    pending = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        parents.append(name.rpartition(":")[2])
        events.append((parents[-1], attributes))
        text.clear()

    def end(_: str) -> None:
        nonlocal pending
        name = parents.pop()
        if name != "t" or parents[-1] != "rPh":  # a guide to pronunciation is no part of the text
            events.append((name, "".join(text)))
        text.clear()
        if name == unit:
            pending = 0

    def refuse_entities(*_: object) -> None:
        raise FileError("it declares an XML document type, which no workbook does")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text.append
    parser.StartDoctypeDeclHandler = refuse_entities
    with archive.open(part) as stream:
        while data := stream.read(BLOCK // 8):
            pending += len(data)
            parser.Parse(data)
            if pending > 4 * MAX_LINE or len(parents) > MAX_DEPTH:
                raise FileError(f"it is past the limit of {4 * MAX_LINE // 2**20} MiB for one row")
            yield from events
            events.clear()
        parser.Parse(b"", True)
        yield from events
