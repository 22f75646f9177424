"""How the time and memory of a window grow with the file: `python benchmarks/files.py`."""

import argparse
import gzip
import json
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import openpyxl

from hetnet_gym.files import LayoutNotice, read_layout

WINDOW = {"around": (52.5, 13.4), "radius_m": 3000}
HEADER = ("radio", "mcc", "net", "area", "cell", "lon", "lat", "range")
ROWS = {"csv.gz": 100_000, "geojson": 20_000, "xlsx": 5_000}


def write_export(path: Path, n_rows: int) -> None:
    """Sites all over a country, 500 of them in the window."""
    rng = np.random.default_rng(0)
    points = rng.uniform((6, 47), (13, 55), (n_rows, 2))
    points[rng.choice(n_rows, 500, replace=False)] = rng.normal((13.4, 52.5), 0.004, (500, 2))
    rows = [
        ("LTE", 262, 2, 801, i, *point, 900) for i, point in enumerate(points.round(6).tolist())
    ]
    if path.suffix == ".gz":
        with gzip.open(path, "wt", compresslevel=1) as stream:
            stream.writelines(",".join(map(str, row)) + "\n" for row in [HEADER, *rows])
    elif path.suffix == ".geojson":
        features = [
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": row[5:7]},
                "properties": dict(zip(HEADER[:5], row, strict=False)),
            }
            for row in rows
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        workbook = openpyxl.Workbook()
        for row in [HEADER, *rows]:
            workbook.active.append(row)
        workbook.save(path)


def seconds(path: Path) -> float:
    start = time.process_time()
    read_layout(path, **WINDOW)
    return time.process_time() - start


def peak_bytes(path: Path) -> int:
    tracemalloc.start()
    read_layout(path, **WINDOW)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(repeats: int = 3) -> dict[str, float]:
    """For each format, the ratios of time and of peak memory at ten times the rows."""
    ratios = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=LayoutNotice),
    ):
        for form, n_rows in ROWS.items():
            short, long = Path(folder, f"short.{form}"), Path(folder, f"long.{form}")
            write_export(short, n_rows)
            write_export(long, 10 * n_rows)
            seconds(short)  # imports
            times = np.min([(seconds(short), seconds(long)) for _ in range(repeats)], axis=0)
            ratios[f"{form}: time at 10x the rows"] = float(times[1] / times[0])
            ratios[f"{form}: memory at 10x the rows"] = peak_bytes(long) / peak_bytes(short)
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    for name, ratio in measure(parser.parse_args().repeats).items():
        print(f"{name:<36}{ratio:6.2f}")


if __name__ == "__main__":
    main()
