"""What companies reported for the calibration of TR 38.901, from a user's CSV file."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hetnet_gym.toolkit import Floats

SCENARIOS = {"3gpp-uma": "UMa-6GHz", "3gpp-umi": "UMi-6GHz"}  # and the file's names for them
QUANTITIES = {"coupling_gain_db": "coupling gain", "sinr_db": "SINR"}
PERCENTILES = tuple(range(5, 100, 5))

_PARTS = ("min", "mean", "max")
_NUMBERS = ("cdf_percent", *(f"{quantity}_{part}" for quantity in QUANTITIES for part in _PARTS))
_MAX_BYTES = 4 << 20


class Reported(NamedTuple):
    """One quantity in one scenario, in dB at each of the rising percentiles."""

    percent: Floats
    least: Floats
    mean: Floats
    most: Floats


Companies = dict[tuple[str, str], Reported]  # by our scenario's name and the quantity


def read_companies(path: Path) -> Companies:
    """The file has a row for each scenario and percentile; docs/calibration.md has its columns."""
    try:
        rows = _rows(path)
        return {
            (scenario, quantity): reported
            for scenario, label in SCENARIOS.items()
            for quantity, reported in _curves(label, rows.get(label, {})).items()
        }
    except OSError as error:
        problem = f"cannot read it: {error.strerror}"
    except (UnicodeDecodeError, csv.Error):
        problem = "it is not CSV text in UTF-8"
    except ValueError as error:
        problem = str(error)
    raise ValueError(f"--companies {path}: {problem}")


def _rows(path: Path) -> dict[str, dict[float, list[float]]]:
    """For each scenario and percentile, the other numbers of its row."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"it is larger than {_MAX_BYTES >> 20} MiB")
    reader = csv.DictReader(content.decode("utf-8-sig").splitlines(), restval="")
    for name in ("scenario", *_NUMBERS):
        if name not in (reader.fieldnames or ()):
            raise ValueError(f"it has no column {name}")
    rows: dict[str, dict[float, list[float]]] = {label: {} for label in SCENARIOS.values()}
    for row in reader:
        if (found := rows.get(row["scenario"].strip())) is None:
            continue
        percent, *values = (_number(row[name], name, reader.line_num) for name in _NUMBERS)
        if percent in found or not 0 <= percent <= 100:
            raise ValueError(f"row {reader.line_num}: cdf_percent is repeated, or not 0 to 100")
        if (np.diff(np.reshape(values, (-1, len(_PARTS)))) < 0).any():
            raise ValueError(f"row {reader.line_num}: a mean is not between its min and its max")
        found[percent] = values
    return rows


def _number(text: str, column: str, row: int) -> float:
    try:
        if abs(value := float(text)) < 1000:
            return value
    except ValueError:
        pass
    raise ValueError(f"row {row}, column {column}: {text[:20]!r} is not a number within 1000 of 0")


def _curves(label: str, rows: dict[float, list[float]]) -> dict[str, Reported]:
    for wanted in PERCENTILES:
        if wanted not in rows:
            raise ValueError(f"it has no row for scenario {label} at cdf_percent {wanted}")
    percent = np.array(sorted(rows))
    columns = np.array([rows[one] for one in percent]).T.reshape(len(QUANTITIES), len(_PARTS), -1)
    return {name: Reported(percent, *own) for name, own in zip(QUANTITIES, columns, strict=True)}
