"""The features of a JSON file: GeoJSON, a list of records, or an answer of Overpass."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from hetnet_gym.files.columns import Naming
from hetnet_gym.files.features import DEGREES, Feature, Features
from hetnet_gym.files.jsontext import TOP, JsonStream
from hetnet_gym.files.limits import MAX_COLUMNS, check_variables
from hetnet_gym.files.messages import FileError
from hetnet_gym.files.osm import osm_features
from hetnet_gym.files.tables import choose_part, no_position
from hetnet_gym.files.text import Text

_SAMPLE = 100  # records of a list in which a position is looked for


def json_features(text: Text, naming: Naming, sheet: str | None) -> Features:
    chosen, first = _choose_list(text, naming, sheet)

    def items() -> Iterator[Any]:
        with text.open() as stream:
            walk = JsonStream(stream)
            yield from (item for name, item in walk.entries() if name == chosen)
        if is_geojson:
            features.crs = _crs(walk.crs)

    def read() -> Iterator[Feature]:
        for number, item in enumerate(items(), 1):
            yield _feature(item, number) if is_geojson else _record(item, number)

    is_geojson = chosen == "features" or _is_feature(first)
    features = Features(read, word="feature" if is_geojson else "record")
    return osm_features(items) if _is_osm(chosen, first) else features


def _choose_list(text: Text, naming: Naming, sheet: str | None) -> tuple[str, Any]:
    """The name of the list that holds positions, and its first item."""
    samples: dict[str, int] = {}
    placed: dict[str, Any] = {}
    names: list[str] = []
    with text.open() as stream:
        for name, item in JsonStream(stream).entries():
            if name == "features" or _is_osm(name, item) or (name == TOP and _is_feature(item)):
                return name, item
            samples[name] = samples.get(name, 0) + 1
            check_variables(len(samples))
            if samples[name] > _SAMPLE and name == TOP:
                break
            if samples[name] <= _SAMPLE and name not in placed and isinstance(item, dict):
                geometry, properties = _record(item, samples[name])
                keys = list(islice(properties, MAX_COLUMNS))
                names = names or keys
                lists = (v for v in properties.values() if isinstance(v, list) and len(v) > 3)
                by_column = name == TOP and len(list(lists)) > 1
                if geometry or (naming.position(naming.candidates(keys)) and not by_column):
                    placed[name] = item
    if not placed and sum(samples.values()) > 1 and names:
        raise no_position([names], naming)
    if not placed:
        raise FileError(
            "it is neither GeoJSON nor an answer of Overpass with anything in it, nor a list of "
            "records with positions, "
            'as in [{"lat": 52.5, "lon": 13.4}]'
        )
    name = choose_part(list(placed), naming, sheet, "lists")
    return name, placed[name]


def _is_osm(name: str, item: Any) -> bool:
    kind = item.get("type") if isinstance(item, dict) else None
    return name == "elements" and kind in ("node", "way", "relation", "count", "area")


def _is_geometry(item: Any) -> bool:
    return isinstance(item, dict) and "coordinates" in item and _is_shape(item.get("type"))


def _is_shape(kind: Any) -> bool:
    return isinstance(kind, str) and kind.endswith(("Point", "Polygon", "LineString"))


def _is_feature(item: Any) -> bool:
    if not isinstance(item, dict) or "geometry" not in item:
        return _is_geometry(item)
    return "properties" in item or item.keys() <= {"type", "id", "bbox", "crs", "geometry"}


def _feature(item: Any, number: int) -> Feature:
    if _is_geometry(item) and "geometry" not in item:
        return Feature(item, {})
    if not isinstance(item, dict) or "geometry" not in item:
        raise FileError(f"feature {number} has no geometry")
    properties = item.get("properties") or {}
    if not isinstance(properties, dict):
        raise FileError(f"the properties of feature {number} are not an object")
    return Feature(item["geometry"], properties)


def _record(item: Any, number: int) -> Feature:
    """The members of objects within it, such as {"location": {"lat": ...}}, count as its own."""
    if not isinstance(item, dict):
        raise FileError(f"record {number} is not an object")
    geometry = None
    properties = {key: value for key, value in item.items() if not isinstance(value, dict)}
    inner = [(key, value) for key, value in item.items() if isinstance(value, dict)]
    for key, value in inner:  # which grows
        if _is_geometry(value):
            geometry = geometry or value
            continue
        for name, member in value.items():
            if isinstance(member, dict):
                inner.append((name, member))
            else:
                properties[f"{key}.{name}" if name in properties else name] = member
    return Feature(geometry, properties)


def _crs(member: Any) -> str:
    if member is None:
        return DEGREES
    try:
        crs = str(member["properties"]["name"])
    except (KeyError, TypeError):
        raise FileError("its member 'crs' does not name a coordinate system") from None
    return DEGREES if crs.upper().endswith(("CRS84", ":4326")) else crs
