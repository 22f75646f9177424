"""Features of a map, or records, as a table: each has properties, and perhaps a geometry."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hetnet_gym.files.columns import Naming, with_geometry
from hetnet_gym.files.geography import declared_crs
from hetnet_gym.files.limits import MAX_COLUMNS, check_rows
from hetnet_gym.files.messages import FileError, counted, quoted
from hetnet_gym.files.tables import Table, no_position
from hetnet_gym.files.text import in_blocks
from hetnet_gym.files.values import as_field

DEGREES = "EPSG:4326"

_NO_POINT = [None, None]


class Feature(NamedTuple):
    geometry: Any  # as in GeoJSON
    properties: dict[str, Any]


@dataclass
class Features:
    """Those of one file."""

    read: Callable[[], Iterable[Feature]]
    crs: str | None = DEGREES  # None if unknown; `read` may set it
    word: str = "feature"


def feature_table(features: Features, naming: Naming, guessed_encoding: bool = False) -> Table:
    """One pass finds the names of all properties, and a second gives the rows."""
    names: dict[str, None] = {}
    placed, n_outlines = False, 0
    for geometry, properties in features.read():
        names.update(dict.fromkeys(properties))
        if len(names) > MAX_COLUMNS:
            raise FileError(f"it is past the limit of {MAX_COLUMNS:,} property names")
        placed |= geometry is not None
        n_outlines += isinstance(geometry, dict) and "Point" not in str(geometry.get("type"))
    if not (names or placed):
        raise FileError(f"it has no {features.word}s")

    crs = declared_crs(features.crs)
    keys = list(names)
    skipped = 2 * (not placed)  # the coordinates, if there are none
    header = ["geometry x", "geometry y", *keys][skipped:]
    axes = ("lon", "lat") if crs == DEGREES else ("x", "y")
    found = (with_geometry(naming, *axes) if placed else naming).resolve(header)
    if not naming.position(found):
        raise no_position([header], naming)
    places = [column.at + skipped for column in found.values()]
    places += [] if placed else [2]  # where a row of totals has its label

    def rows() -> Iterator[tuple[int, list[str]]]:
        count = 0
        for number, (geometry, values) in enumerate(features.read(), 1):
            for point in _points(geometry, number):
                check_rows(count := count + 1)
                fields = (point[i] if i < 2 else values.get(keys[i - 2]) for i in places)
                yield number, list(map(as_field, fields))

    notices = naming.overlooked(header, found)
    if n_outlines:
        notices.append(f"took the centre of {counted(n_outlines, 'outline')} as the position")
    return Table(
        {quantity: column._replace(at=i) for i, (quantity, column) in enumerate(found.items())},
        in_blocks(rows()),
        notices,
        row_word=features.word,
        crs=None if crs == DEGREES else crs,
        guessed_encoding=guessed_encoding,
    )


def _points(geometry: Any, number: int) -> list[Any]:
    """A geometry's points. An outline, such as a mast's foot or its building, gives its centre."""
    if geometry is None:
        return [_NO_POINT]
    kind = geometry.get("type") if isinstance(geometry, dict) else geometry
    coordinates = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if kind in ("Point", "MultiPoint"):
        if coordinates in ([], ()):
            return [_NO_POINT]
        points = [coordinates] if kind == "Point" else coordinates
        if isinstance(points, list | tuple) and all(
            isinstance(point, list | tuple) and len(point) >= 2 for point in points
        ):
            return list(points)
    elif kind in ("Polygon", "MultiPolygon", "LineString"):
        try:
            nested = {"LineString": [[coordinates]], "Polygon": [coordinates]}
            shapes: Any = nested.get(kind, coordinates)
            rings = [np.array([point[:2] for point in shape[0]], float) for shape in shapes]
            if kind != "LineString" or (rings[0][0] == rings[0][-1]).all():
                return [_centre(rings)]
        except (TypeError, ValueError, LookupError, OverflowError):
            pass
        else:
            raise FileError(f"feature {number} is a line, not a point or an outline")
    else:
        raise FileError(f"feature {number} is a {quoted(str(kind))}, not a point or an outline")
    raise FileError(f"feature {number} has no longitude and latitude as its coordinates")


def _centre(rings: list[Any]) -> list[float]:
    """The centroid of the area within some rings, as a sum over triangles with one corner."""
    corner = rings[0][0]
    area, moment = 0.0, np.zeros(2)
    with np.errstate(all="ignore"):
        for ring in rings:
            a = ring - corner
            b = np.vstack([a[1:], a[:1]])
            cross = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
            area += abs(cross.sum())
            moment += np.sign(cross.sum()) * cross @ (a + b) / 3
        centre = corner + moment / area if area else rings[0].mean(axis=0)
    return [round(value, 9) for value in centre.tolist()]
