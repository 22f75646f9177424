"""A file of positions in any format as a table. The format is recognised from the content."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetnet_gym.files.arrays import Stored
from hetnet_gym.files.columns import Naming
from hetnet_gym.files.features import Features, feature_table
from hetnet_gym.files.geojson import json_features
from hetnet_gym.files.gis import SHAPEFILE_MAGIC, SQLITE_MAGIC, gis_features
from hetnet_gym.files.kml import placemarks
from hetnet_gym.files.limits import MAX_COLUMNS, ONE_FILE, Extent, check_rows
from hetnet_gym.files.messages import FileError, listed, option, quoted
from hetnet_gym.files.osm import osm_features, xml_elements
from hetnet_gym.files.sumo import FCD_HEADER, fcd_rows, is_geographic
from hetnet_gym.files.tables import Table, choose_part, named_table, text_table, workbook_table
from hetnet_gym.files.text import Text, first_bytes, in_blocks, scan_text
from hetnet_gym.files.values import as_field
from hetnet_gym.files.variables import list_arrays
from hetnet_gym.files.workbook import Workbook, is_workbook
from hetnet_gym.files.xmltext import events
from hetnet_gym.files.zipped import data_members, is_zip
from hetnet_gym.model.limits import MAX_GAINS

TRACE_ADVICE = "give it as --trace (in Python, trace=) to hetnet/Online-v0"

_ARRAY_NAMES = {
    "cells": re.compile("(?<![a-z])(?:bs|ap|tx|[eg]nb|cell|site)"),
    "users": re.compile("(?<![a-z])(?:ue|ms|rx|user)"),
    "trace": re.compile("tra[cj]"),
}


def open_table(
    path: Path, naming: Naming, encoding: str | None, sheet: str | None, extent: Extent = ONE_FILE
) -> Table:
    """`sheet` chooses among a file's sheets, layers, members, lists or arrays."""
    if is_workbook(path):
        return workbook_table(Workbook(path, dates=naming.kind == "trace"), naming, sheet)
    if (arrays := list_arrays(path, sheet)) is not None:
        return _array_table(arrays, naming, sheet)
    member = None
    if is_zip(path):
        names = data_members(path)
        if len(names) == 1 and names[0].lower().endswith(".gpkg"):
            member = names[0]  # and `sheet` is its layer
        else:
            member, sheet = choose_part(names, naming, sheet, "files"), None
    start = first_bytes(path, member)
    if start.startswith((SHAPEFILE_MAGIC, SQLITE_MAGIC)):
        return feature_table(gis_features(path, member, start, naming, sheet), naming)
    text = scan_text(path, encoding, member, extent)
    if text.syntax == "json":
        return feature_table(json_features(text, naming, sheet), naming, text.guessed)
    if sheet is not None:
        raise FileError(
            f"{option(naming.argument('sheet'), sheet)} needs an .xlsx workbook, "
            "or another file of several parts"
        )
    return _xml_table(text, naming) if text.syntax == "xml" else text_table(text, naming)


def _xml_table(text: Text, naming: Naming) -> Table:
    with text.open() as stream:
        root, _ = next(events(stream))
    if root in ("kml", "Document", "Folder"):
        return feature_table(Features(partial(placemarks, text)), naming, text.guessed)
    if root == "osm":
        return feature_table(osm_features(partial(xml_elements, text)), naming, text.guessed)
    if root != "fcd-export":
        raise FileError(
            f"it is XML of the kind {quoted(root)}, not KML, OpenStreetMap or the floating-car "
            "data that SUMO writes with --fcd-output"
        )
    if naming.kind != "trace":
        raise FileError(f"it is a trace from SUMO; {TRACE_ADVICE}")
    header = ("time", "id", "lon", "lat") if is_geographic(text) else FCD_HEADER
    return replace(named_table(header, in_blocks(fcd_rows(text)), naming), row_word="sample")


def _array_table(arrays: dict[str, Stored], naming: Naming, sheet: str | None) -> Table:
    """Vectors named as columns are, or else a matrix with a row for each position."""
    numeric = {n: a for n, a in arrays.items() if a.is_numeric and 0 < len(a.shape) < 3}
    vectors = {n: a for n, a in numeric.items() if max(a.shape) == math.prod(a.shape)}
    if sheet is not None:
        vectors = {n: a for n, a in vectors.items() if n.startswith(f"{sheet}.")}
    names = [name.rpartition(".")[2] for name in vectors]
    notices = []
    if naming.position(naming.candidates(names)):
        found = naming.resolve(names)
        stored = [list(vectors.values())[column.at] for column in found.values()]
        names = [column.name for column in found.values()]
        if len({max(array.shape) for array in stored}) > 1:
            raise FileError(f"its arrays {listed(map(quoted, names))} differ in length")
        values = np.column_stack([_read(array).ravel() for array in stored])
    else:
        name = _choose_array(numeric, naming, sheet)
        values = np.atleast_2d(_read(numeric[name]))
        what = f"the array {quoted(name)}" if name else "the array"
        if values.dtype.kind == "c" and 1 in values.shape:
            values = np.column_stack([values.real.ravel(), values.imag.ravel()])
        elif values.shape[0] in (2, 3) and values.shape[1] > 3 and not naming.given:
            values = values.T
            notices.append(f"read the first two rows of {what} as x and y")
        elif values.shape[1] == 3 and not naming.given:
            notices.append(f"read the first two columns of {what} as x and y")
        if values.shape[1] > MAX_COLUMNS:
            raise FileError(f"it is past the limit of {MAX_COLUMNS:,} columns")
        width = values.shape[1]
        names = ["x", "y", ""][:width] if width < 4 else [""] * width
    table = named_table(names, in_blocks(_rows(values)), naming)
    return replace(table, notices=table.notices + notices)


def _choose_array(numeric: dict[str, Stored], naming: Naming, sheet: str | None) -> str:
    names = [name for name, array in numeric.items() if math.prod(array.shape) > 1]
    if not names:
        raise FileError("it holds no array of positions")
    if sheet is None:
        names = [n for n in names if {2, 3} & set(numeric[n].shape)] or names
        names = [n for n in names if _ARRAY_NAMES[naming.kind].search(n.lower())] or names
    return choose_part(names, naming, sheet, "arrays")


def _read(array: Stored) -> NDArray[Any]:
    check_rows(max(array.shape))
    if min(array.shape) < 1 or math.prod(array.shape) > MAX_GAINS:
        raise FileError(f"an array of shape {array.shape} is empty or past the limits")
    return array.read()


def _rows(values: NDArray[Any]) -> Iterator[tuple[int, list[str]]]:
    for number, row in enumerate(values, 1):
        yield number, list(map(as_field, row.tolist()))
