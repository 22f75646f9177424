"""The points of a GeoJSON file, one feature at a time."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from hetnet_gym.files.limits import BLOCK, MAX_COLUMNS, MAX_LINE, check_rows
from hetnet_gym.files.messages import FileError, quoted
from hetnet_gym.files.text import Block, Text
from hetnet_gym.files.values import as_field

_SPACE = re.compile("[ \t\n\ufeff\x1e]*")
_NOT_GEOJSON = "it is JSON but not GeoJSON: it has no 'features'"
_DECODER = json.JSONDecoder(strict=False)


def survey(text: Text) -> tuple[list[str], str | None]:
    """The names of all properties, and the coordinate system if it is not the standard one."""
    names: dict[str, Any] = {}
    members: dict[str, Any] = {}
    for _, _, properties in _features(text, members):
        names.update(dict.fromkeys(properties))
        if len(names) > MAX_COLUMNS:
            raise FileError(f"it is past the limit of {MAX_COLUMNS:,} property names")
    if members.get("crs") is None:
        return list(names), None
    try:
        crs = str(members["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        raise FileError("its member 'crs' does not name a coordinate system") from None
    return list(names), None if crs.upper().endswith(("CRS84", ":4326")) else crs


def feature_blocks(text: Text, properties: list[str], places: list[int]) -> Iterator[Block]:
    """Rows that hold these `places` of: first coordinate, second coordinate, `properties`."""
    block, size = Block([], []), 0
    for number, point, values in _features(text, {}):
        row = [as_field(point[i] if i < 2 else values.get(properties[i - 2])) for i in places]
        block.numbers.append(number)
        block.rows.append(row)
        size += 100 + sum(map(len, row))
        if size > BLOCK:
            yield block
            block, size = Block([], []), 0
    if block.rows:
        yield block


def _features(text: Text, members: dict[str, Any]) -> Iterator[tuple[int, Any, dict[str, Any]]]:
    """Each point, with its feature's number and properties."""
    n_points = 0
    with text.open() as stream:
        for number, feature in enumerate(_Stream(stream).features(members), 1):
            if not isinstance(feature, dict) or "geometry" not in feature:
                raise FileError(f"feature {number} has no geometry")
            properties = feature.get("properties") or {}
            if not isinstance(properties, dict):
                raise FileError(f"the properties of feature {number} are not an object")
            for point in _points(feature["geometry"], number):
                n_points += 1
                check_rows(n_points)
                yield number, point, properties


def _points(geometry: Any, number: int) -> list[Any]:
    if geometry is None:
        return [[None, None]]
    kind = geometry.get("type") if isinstance(geometry, dict) else geometry
    if not isinstance(geometry, dict) or kind not in ("Point", "MultiPoint"):
        raise FileError(f"feature {number} is a {quoted(str(kind))}, not a Point")
    coordinates = geometry.get("coordinates")
    if coordinates == []:
        return [[None, None]]
    points = [coordinates] if kind == "Point" else coordinates
    if isinstance(points, list) and all(isinstance(p, list) and len(p) >= 2 for p in points):
        return points
    raise FileError(f"feature {number} has no longitude and latitude as its coordinates")


class _Stream:
    """Walks the outermost object itself, and leaves each value in it to `json`."""

    def __init__(self, stream: IO[str]) -> None:
        self.stream = stream
        self.text = ""
        self.at = 0
        self.lines_before = 0

    def features(self, members: dict[str, Any]) -> Iterator[Any]:
        """Of a collection, or of features one after another. `members` receives the `crs`."""
        if self.peek() == "[":
            raise FileError(_NOT_GEOJSON)
        while self.peek():
            own: dict[str, Any] = {}
            for _ in self.items("{", "}"):
                key = self.value()
                self.expect(":")
                if key == "features":
                    own["features"] = None
                    yield from (self.value() for _ in self.items("[", "]"))
                else:
                    value = self.value()
                    if key in ("crs", "type", "geometry", "properties", "coordinates"):
                        own[key] = value
            if "crs" in own:
                members["crs"] = own["crs"]
            if "geometry" in own or "coordinates" in own:
                yield own if "geometry" in own else {"geometry": own}
            elif "features" not in own:
                raise FileError(_NOT_GEOJSON)

    def items(self, opening: str, closing: str) -> Iterator[None]:
        """Stop at the start of each item between two brackets."""
        self.expect(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self.expect(",")
        self.at += 1

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self.text, self.at)
            except json.JSONDecodeError as error:
                fault = self.fault(error.pos, error.msg.removesuffix(" at"))
                if len(self.text) - self.at > MAX_LINE:
                    limit = f"or a feature is past the limit of {MAX_LINE:,} characters"
                    raise FileError(f"{fault}, {limit}") from None
                if not self.refill():
                    raise fault from None
            except (RecursionError, ValueError):
                raise self.fault(self.at, "a value is too deep or too long") from None
            else:
                # A number near the end of the text may go on in the next block.
                if end + 2 < len(self.text) or not self.refill():
                    self.at = end
                    return value

    def peek(self) -> str:
        """The next character that is not space; "" at the end."""
        while True:
            space = _SPACE.match(self.text, self.at)
            self.at = space.end() if space else self.at
            if self.at < len(self.text) or not self.refill():
                return self.text[self.at : self.at + 1]

    def expect(self, character: str) -> None:
        if self.peek() != character:
            raise self.fault(self.at, f"expecting {character!r}")
        self.at += 1

    def refill(self) -> bool:
        more = self.stream.read(BLOCK)
        if more:
            self.lines_before += self.text.count("\n", 0, self.at)
            self.text, self.at = self.text[self.at :] + more, 0
        return bool(more)

    def fault(self, at: int, cause: str) -> FileError:
        line = self.lines_before + self.text.count("\n", 0, at) + 1
        return FileError(f"line {line} is not valid JSON ({cause})")
