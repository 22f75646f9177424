"""Access to the reference data, whose folder HETNET_REFERENCE_DATA names."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from hetnet_gym import Network

PAPER_SCENARIOS = ("paper-cdma", "paper-backhaul", "paper-ofdma")


def reference_file(name):
    """The path of one reference file; skips the calling test where there is no such data."""
    folder = os.environ.get("HETNET_REFERENCE_DATA")
    if not folder:
        pytest.skip("HETNET_REFERENCE_DATA is not set")
    return Path(folder) / name


def reference_networks(scenario):
    """Pairs of a Network and its record, which holds `nearest`, `best` and `lower_bound`."""
    data = json.loads(reference_file("reference_networks.json").read_text())[scenario]
    pairs = []
    for record in data["networks"]:
        cell_xy, user_xy = np.array(record["cell_xy"]), np.array(record["user_xy"])
        distance = np.linalg.norm(cell_xy[:, None] - user_xy, axis=2)
        network = Network(
            np.maximum(distance, 1) ** -2,
            data["noise"],
            data["max_power"],
            record["demand"],
            backhaul=data["backhaul"],
            n_channels=data["n_channels"],
            cell_xy=cell_xy,
            user_xy=user_xy,
        )
        pairs.append((network, record))
    return pairs
