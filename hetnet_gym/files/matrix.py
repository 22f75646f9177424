"""A matrix in delimited text, with or without labels for its rows and columns."""

import re
from array import array
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from hetnet_gym.files.columns import simplify
from hetnet_gym.files.limits import MAX_HEAD_ROWS
from hetnet_gym.files.messages import FileError, notify, option, quoted
from hetnet_gym.files.text import DELIMITERS, Text
from hetnet_gym.files.values import BadValue, Numbers, is_number, tidy
from hetnet_gym.model.limits import MAX_GAINS, MAX_USERS
from hetnet_gym.model.tables import Floats

Row = tuple[int, list[str]]

_INDEX_NAME = re.compile("(?:cell|site|bs|tx|user|ue|rx)*(?:id|name|index|no)?|unnamed0")
_VALUE_NAME = re.compile("(?:path|channel)?(?:gain|loss)(?:db|linear)?")


@dataclass(frozen=True)
class Matrix:
    values: Floats
    row_numbers: list[int]  # where each row stands in the file
    first_column: int  # likewise, from 1
    labels: list[str]  # of the columns; none without a header


def read_matrix(text: Text, header: bool | None, index: bool | None, decimal: str | None) -> Matrix:
    if text.is_json:
        raise FileError("it is JSON; save the gains as .npy or CSV")
    delimiter = _delimiter(text, decimal)
    with closing(_rows(text, delimiter)) as rows:
        head = _head(rows)
        labels, body = _split_header(text, head, header)
        width = len(body[0][1])
        if any(_VALUE_NAME.fullmatch(simplify(label)) for label in labels[1:]):
            raise FileError("it lists one link a row; make it a matrix of cells by users")
        if index is None:
            index = _has_index(text, labels, body)
        if labels and len(labels) not in (width, width - index):
            if delimiter != " " and len(labels) > width > 1:
                raise FileError(
                    f"row {body[0][0]} has {width} fields, but the header has {len(labels)}"
                )
            labels = []  # a title
        _check_length(text, width - index)
        samples = (field for _, row in body for field in row[index:][:100])
        numbers = Numbers.detect(decimal, delimiter, samples)

        values, row_numbers = array("d"), []
        for number, row in chain(body, rows):
            if len(row) != width:
                raise FileError(f"row {number} has {len(row)} fields, but the first has {width}")
            row_numbers.append(number)
            _check_size(len(row_numbers), width - index)
            values.frombytes(_parse(numbers, number, row, index).tobytes())
    matrix = np.frombuffer(values).reshape(len(row_numbers), width - index)
    return Matrix(matrix, row_numbers, 1 + index, labels[index - width :])


def _check_size(n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_USERS or n_rows * n_columns > MAX_GAINS:
        raise FileError(
            f"it is past the limit of {MAX_USERS:,} rows or {MAX_GAINS:,} gains for one network"
        )


def _check_length(text: Text, n_columns: int) -> None:
    """Refuse too many gains before parsing any, from the lines long enough to be rows."""
    if n_columns * MAX_USERS > MAX_GAINS:
        with text.open() as stream:
            for n_rows, _ in enumerate(line for line in stream if len(line) >= 2 * n_columns):
                _check_size(n_rows - MAX_HEAD_ROWS, n_columns)


def _delimiter(text: Text, decimal: str | None) -> str:
    """The one that splits the last of the first rows into numbers."""

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = [row[:200] for row in text.head(delimiter).rows[:20] if not _is_comment(row)]
        splits = any(len(row) > 1 and any(map(is_number, row)) for row in rows[-2:])
        return splits, -DELIMITERS.index(delimiter)

    choices = [delimiter for delimiter in DELIMITERS if delimiter != decimal]
    merits = {delimiter: merit(delimiter) for delimiter in choices}
    best = max(merits, key=merits.__getitem__)
    # "0,1 0,2" is split at its spaces, and "1, 2" at its commas.
    if best == "," and merits[" "][0] and decimal is None:
        last = text.head(" ").rows[:20][-1][:200]
        if all(is_number(field) and not field.endswith(",") for field in last):
            return " "
    return best


def _rows(text: Text, delimiter: str) -> Generator[Row, None, None]:
    """Without comments, and without empty fields at the end."""
    for block in text.blocks(delimiter):
        for number, row in zip(*block, strict=True):
            while not row[-1].strip():
                row.pop()
            if not _is_comment(row):
                yield number, row


def _is_comment(row: list[str]) -> bool:
    """As NumPy and MATLAB write them, but neither #N/A nor a label such as #1 before values."""
    first = row[0]
    return first.startswith(("#", "%")) and (not first[1:2].strip() or not any(map(is_number, row)))


def _head(rows: Iterator[Row]) -> list[Row]:
    head: list[Row] = []
    for number, row in islice(rows, MAX_HEAD_ROWS):
        head.append((number, row))
        if len(row) > MAX_USERS + 1:
            raise FileError(f"row {number} is past the limit of {MAX_USERS:,} users")
    return head


def _split_header(text: Text, head: list[Row], header: bool | None) -> tuple[list[str], list[Row]]:
    """The columns' labels, if any, and the first rows of values. Rows without a number lead."""
    start = next((i for i, (_, row) in enumerate(head) if any(map(_is_value, row))), None)
    if start is None:
        raise FileError("it holds no numbers")
    width = len(head[-1][1])
    while len(head[start][1]) < width - 1 and not all(map(_is_value, head[start][1][1:])):
        start += 1  # a title with a number in it
    above = head[start - 1][1] if start else []
    first, below = head[start][1], head[start + 1 :]
    if len(above) >= max(width - 1, min(width, 2)) and header is not False:
        return above, head[start:]
    if header is None and below:
        others = [field for _, row in below for field in row[1:][:100]]
        fields = first if _is_value(first[0]) else first[1:]
        header = _are_labels(text, "header", fields, others, _names_index(first[0]))
    if header and not below:
        raise FileError("it has no rows below its header")
    return (first, below) if header else ([], head[start:])


def _has_index(text: Text, labels: list[str], body: list[Row]) -> bool:
    column = [row[0] for _, row in body]
    width = len(body[0][1])
    if width == 1:
        return False
    if not any(map(_is_value, column)):
        return True
    marked = len(labels) == width - 1 > 1
    if len(labels) == width:
        numbered = [any(map(str.isdigit, label)) for label in labels]
        marked = _names_index(labels[0]) or (not numbered[0] and all(numbered[1:]))
    others = [field for _, row in body for field in row[1:100]]
    return _are_labels(text, "index", column, others, marked)


def _is_value(field: str) -> bool:
    return is_number(field) or field.strip().lower() == "nan"


def _names_index(corner: str) -> bool:
    """Whether the top left field is empty or a name such as "cell"."""
    return _INDEX_NAME.fullmatch(simplify(corner)) is not None


def _are_labels(text: Text, name: str, fields: list[str], others: list[str], marked: bool) -> bool:
    """Whether the numbers of the first row or column are labels, as the corner may have `marked`.

    Otherwise they are if they count from 0 or 1 while the other values are not whole numbers.
    """
    fields = [tidy(field) for field in fields]
    what = f"the first {'row' if name == 'header' else 'column'}, {quoted(', '.join(fields[:9]))},"
    unclear = FileError(
        f"{what} may be labels or gains; say which with {option(name)} or {option(name, False)}"
    )
    if marked:
        if all(map(str.isdigit, fields)) and len(set(fields)) == len(fields):
            return True
        raise unclear
    counts = any(fields == [str(i + start) for i in range(len(fields))] for start in (0, 1))
    if not counts or fields in ([], ["1"]):
        return False
    if len(fields) == 1 or all(tidy(field).isdigit() for field in others):
        raise unclear
    notify(text.path, f"read {what} as labels; if it holds gains, use {option(name, False)}")
    return True


def _parse(numbers: Numbers, number: int, row: list[str], start: int) -> Floats:
    values = numbers.parse_plain(row[start:])
    if values is None:
        values = np.empty(len(row) - start)
        for i in range(start, len(row)):
            try:
                values[i - start] = numbers.parse(row[i])
            except BadValue as problem:
                raise FileError(
                    f"row {number}, column {i + 1}: {quoted(row[i])} {problem}"
                ) from None
    return values
