"""The formats in which results are saved."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

from hetnet_agents.evaluation.tables import Table

TABLE_FORMATS: dict[str, Callable[[Table], str]] = {
    ".csv": Table.to_csv,
    ".md": Table.to_markdown,
    ".tex": Table.to_latex,
    ".txt": Table.to_text,
}
PICTURE_FORMATS = (".png", ".pdf", ".svg")
FORMATS = (".json", *TABLE_FORMATS, *PICTURE_FORMATS)


def strict_json(data: Any) -> str:
    """JSON that any parser reads: NumPy's values become plain ones, NaN and infinity null."""
    return json.dumps(_plain(data), allow_nan=False)


def _plain(data: Any) -> Any:
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
