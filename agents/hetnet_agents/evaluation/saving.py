"""Writing results to disk, in the format that a file's suffix names."""

import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from hetnet_agents.evaluation.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE_FORMATS: dict[str, Callable[[Table], str]] = {
    ".csv": Table.to_csv,
    ".md": Table.to_markdown,
    ".tex": Table.to_latex,
    ".txt": Table.to_text,
}
PICTURE_FORMATS = (".png", ".pdf", ".svg")
FORMATS = (".json", *TABLE_FORMATS, *PICTURE_FORMATS)


class Report(Protocol):
    def to_json(self) -> str: ...

    def table(self) -> Table: ...

    def plot(self) -> "Figure": ...


def save_report(report: Report, path: str | os.PathLike[str]) -> None:
    from hetnet_gym.toolkit import atomic_path

    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise ValueError(f"cannot write {path}: its name must end in {', '.join(FORMATS)}")
    if suffix in PICTURE_FORMATS:
        from hetnet_gym.toolkit.drawing import save_figure

        save_figure(report.plot(), path)
        return
    text = report.to_json() + "\n" if suffix == ".json" else TABLE_FORMATS[suffix](report.table())
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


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
