"""A layout file of any format as a table: its columns, then its rows a block at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from hetnet_gym.files.columns import Column, Naming, simplify, with_geometry
from hetnet_gym.files.geojson import feature_blocks, survey
from hetnet_gym.files.limits import BLOCK, MAX_COLUMNS, MAX_HEAD_ROWS
from hetnet_gym.files.messages import FileError, listed, option, quoted
from hetnet_gym.files.text import DELIMITERS, Block, Text, first_bytes, scan_text
from hetnet_gym.files.workbook import Workbook

OPENCELLID_HEADER = (
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"
)
_RADIOS = frozenset({"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"})
_NUMERIC = re.compile(r"[-+(\[ ]*[.,]?\d|POINT ?\(")


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    blocks: Iterator[Block]  # every row is wide enough for `columns`
    notices: list[str] = field(default_factory=list)
    delimiter: str = ""
    row_word: str = "row"
    crs: str | None = None  # that the file itself declares
    country: int | None = None  # the column of mobile country codes
    guessed_encoding: bool = False
    has_users: bool = False  # it is in a workbook with a sheet of that name


class Header(NamedTuple):
    merit: tuple[int, ...]  # higher is more surely the header
    names: list[str]
    number: int  # data follows this row
    sample: Sequence[list[str]] = ()  # the first rows of data


def open_table(path: Path, naming: Naming, encoding: str | None, sheet: str | None) -> Table:
    start = first_bytes(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError("it is an .xls or a password-protected workbook; save it as .xlsx or CSV")
    if start.startswith(b"PK\x03\x04"):
        return _workbook_table(path, naming, sheet)
    if sheet is not None:
        raise FileError(f"{option(naming.argument('sheet'), sheet)} needs an .xlsx workbook")
    text = scan_text(path, encoding)
    return _geojson_table(text, naming) if text.is_json else _text_table(text, naming)


def _text_table(text: Text, naming: Naming) -> Table:
    headers = {}
    widest: list[str] = []
    for delimiter in DELIMITERS:
        head = text.head(delimiter)
        if header := _find_header(head, naming):
            headers[delimiter] = header
        if delimiter != " ":
            widest = max([widest, *head.rows[:10]], key=len)
    if len(headers) > 1:
        headers.pop(" ", None)  # a title's words may look like names
    if not headers:
        raise _no_position(widest, naming)
    delimiter = max(headers, key=lambda delimiter: headers[delimiter].merit)
    return _table(headers[delimiter], text.blocks(delimiter), naming, delimiter, text.guessed)


def _workbook_table(path: Path, naming: Naming, sheet: str | None) -> Table:
    workbook = Workbook(path)
    argument = naming.argument("sheet")
    if sheet is not None and sheet not in workbook.sheets:
        known = listed(map(quoted, workbook.sheets))
        raise FileError(f"{option(argument, sheet)} is none of its sheets: {known}")
    headers = {}
    widest: list[str] = []
    for name in workbook.sheets if sheet is None else [sheet]:
        head = workbook.head(name)
        if header := _find_header(head, naming):
            headers[name] = header
        widest = max([widest, *head.rows[:10]], key=len)
    if not headers:
        raise _no_position(widest, naming)
    usual = ("cells", "sites") if naming.kind == "cells" else ("users",)
    names = [name for name in headers if simplify(name) in usual] or list(headers)
    if len(names) > 1:
        raise FileError(
            f"the sheets {listed(map(quoted, names))} all hold positions; "
            f"choose one, as in {option(argument, names[0])}"
        )
    header = headers[names[0]]
    read = {column.at for column in naming.resolve(header.names).values()}
    table = _table(header, workbook.blocks(names[0], read, header.number), naming)
    return replace(table, has_users="users" in map(simplify, workbook.sheets))


def _geojson_table(text: Text, naming: Naming) -> Table:
    properties, crs = survey(text)
    header = ["geometry x", "geometry y", *properties]
    found = with_geometry(naming, *(("x", "y") if crs else ("lon", "lat"))).resolve(header)
    if not naming.position(found):
        raise _no_position(header, naming)
    places = [column.at for column in found.values()]
    return Table(
        {quantity: column._replace(at=i) for i, (quantity, column) in enumerate(found.items())},
        feature_blocks(text, properties, places),
        naming.overlooked(header, found),
        row_word="feature",
        crs=crs,
        guessed_encoding=text.guessed,
    )


def _table(
    header: Header,
    blocks: Iterable[Block],
    naming: Naming,
    delimiter: str = "",
    guessed_encoding: bool = False,
) -> Table:
    columns = naming.resolve(header.names)
    names = [simplify(name) for name in header.names]
    return Table(
        columns,
        _data(header, blocks, is_text=bool(delimiter)),
        naming.overlooked(header.names, columns, header.sample),
        delimiter,
        country=names.index("mcc") if "mcc" in names else None,
        guessed_encoding=guessed_encoding,
    )


def _find_header(head: Block, naming: Naming) -> Header | None:
    """The row that best names a position, among the first; what stands above it is a title."""
    numbered = [name for name, _ in naming.given.values() if name.isdecimal()]
    best: Header | None = None
    for i, row in enumerate(head.rows[:MAX_HEAD_ROWS]):
        names, number = row, head.numbers[i]
        if len(row) > MAX_COLUMNS:
            continue
        if len(row) == 14 and row[0].strip().upper() in _RADIOS and row[1].strip().isdigit():
            return best or Header((2,), OPENCELLID_HEADER.split(","), 0)
        sample = head.rows[i + 1 : i + 20]
        if _has_row_names(row, sample):
            names = ["", *row]
        found = naming.candidates(names)
        position = naming.position(found)
        if not position:
            continue
        if numbered and all(_NUMERIC.match(found[q][0].name) for q in position):
            return best or Header((len(position), 0, len(row)), [""] * len(row), number - 1)
        header = Header((len(position), len(found), len(names)), names, number, sample)
        if best is None or header.merit > best.merit:
            best = header
    return best


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """Whether each row starts with its own number, for which the header has no field, as in R."""
    return len(rows) > 1 and all(
        len(row) == len(header) + 1 and row[0] == str(i) and row[-1].strip()
        for i, row in enumerate(rows, 1)
    )


def _data(header: Header, blocks: Iterable[Block], is_text: bool) -> Iterator[Block]:
    """The rows below the header, each as wide as it, without comments or repeats of it."""
    names, width = header.names, len(header.names)
    repeats = [names, ["\ufeff" + names[0], *names[1:]]] if any(names) else []
    for numbers, rows in blocks:
        plain = set(map(len, rows)) == {width} and not any(row in rows for row in repeats)
        if plain and numbers[0] > header.number:
            yield Block(numbers, rows)
            continue
        kept = Block([], [])
        for number, row in zip(numbers, rows, strict=True):
            comment = row[0].startswith("#") and not "".join(row[1:]).strip()
            if number <= header.number or row in repeats or comment:
                continue
            if is_text and "".join(row[width:]).strip():
                raise FileError(
                    f"row {number} has {len(row)} fields, but the header has {width}; "
                    "a field that holds the delimiter needs quotation marks around it"
                )
            kept.numbers.append(number)
            kept.rows.append(row + [""] * (width - len(row)))
            if len(kept.rows) * width > BLOCK:  # padding to a very wide header takes memory
                yield kept
                kept = Block([], [])
        if kept.rows:
            yield kept


def _no_position(row: list[str], naming: Naming) -> FileError:
    names = listed(map(quoted, row)) or "its rows"
    return FileError(
        f"found no latitude and longitude, or x and y, among {names}; "
        f"give their names or numbers, as in {naming.advice('lat=1,lon=2')}"
    )
