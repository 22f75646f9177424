"""Scenarios on layout files, and scenario files in TOML."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from hetnet_gym import make_network
from hetnet_gym.files import LayoutNotice
from hetnet_gym.scenarios import describe, is_layout, layout_scenario, make_scenario
from reference import reference_file


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def cells(write):
    return write("cells.csv", "x,y\n0,0\n1000,0\n0,2000\n")


def test_the_default_recipe(cells):
    network = make_network(layout_scenario(cells), 0)
    assert (network.n_users, network.n_channels, network.tier) == (9, 10, ("macro",) * 3)
    assert network.max_power == pytest.approx(39.81, abs=0.01)
    assert ((network.demand >= 1) & (network.demand <= 4)).all()
    distance = cdist(network.cell_xy, network.user_xy)
    assert distance.min(axis=0).max() < 289
    mean = make_network(layout_scenario(cells, shadowing_db=0), 0).gain
    loss = 128.1 + 37.6 * np.log10(np.maximum(distance, 35) / 1000) + 20 - 14
    np.testing.assert_allclose(-10 * np.log10(mean), loss)
    assert 4 < np.std(10 * np.log10(network.gain / mean)) < 12
    assert make_network(layout_scenario(cells, n_channels=None), 0).n_channels is None
    assert is_layout({"cells": cells})
    assert not is_layout({"cells": None})


def test_at_most_a_thousand_users_are_drawn_unless_asked(write):
    many = write("many.csv", "x,y\n" + "".join(f"{100 * i},0\n" for i in range(400)))
    assert layout_scenario(many).n_users == 1000
    assert layout_scenario(many, n_users=1500).n_users == 1500
    assert make_scenario(make_scenario("3gpp-urban", n_users=7), cells=many).n_users == 7


def test_columns_come_first_and_settings_fill_their_gaps(write):
    cells = write(
        "cells.csv",
        "x,y,tier,power_dbm,backhaul_mbps\n0,0,pico,,1.8\n900,0,,40,\n0,900,femto,,\n500,500,kiosk,,\n",
    )
    users = write("users.csv", "x,y,demand_mbps,weight\n300,10,0.9,\n200,400,,3\n")
    with pytest.warns(LayoutNotice, match="'kiosk' take a macro cell's values"):
        scenario = layout_scenario(cells, users)
    network = make_network(scenario, 0, max_power_dbm={"kiosk": 10, "macro": 0}, demand=2)
    assert network.tier == ("pico", "macro", "femto", "kiosk")
    assert network.max_power == pytest.approx([1, 10, 0.1, 0.01])
    assert network.backhaul == pytest.approx([10, np.inf, np.inf, np.inf])
    assert network.demand == pytest.approx([5, 2])
    assert network.weight.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"n_cells": 4}, "the layout has 3"),
        ({"n_users": 4}, "the layout has 2"),
        ({"demand_range": (1, 2)}, "in every row"),
        ({"hotspot_share": 1}, "positions are given"),
        ({"placement": print}, "only one of placement and cells"),
        ({"radius": 5}, "did you mean 'radius_m'"),
    ],
)
def test_what_the_files_settle_cannot_be_overridden(write, cells, overrides, message):
    users = write("users.csv", "x,y,demand_mbps\n300,10,0.9\n200,400,1\n")
    with pytest.raises(ValueError, match=message):
        layout_scenario(cells, users, **overrides)


@pytest.mark.parametrize("name", ["paper-ofdma", "3gpp-urban"])
def test_a_named_scenario_keeps_its_model_on_a_layout(cells, name):
    network = make_network(name, 0, cells=cells)
    assert network.cell_xy.tolist() == [[0, 0], [1000, 0], [0, 2000]]
    assert (network.noise, network.n_users) == (make_network(name, 0).noise, 9)


def test_a_layout_is_read_once_and_compared_by_content(write, cells):
    scenario = layout_scenario(cells)
    assert scenario == layout_scenario(write("copy.csv", cells.read_text()))
    assert scenario != layout_scenario(write("other.csv", "x,y\n0,0\n1000,0\n0,2001\n"))
    with pytest.warns(LayoutNotice):
        assert make_scenario(scenario, around=(0, 0), radius_m=1500).n_cells == 2
    assert json.loads(json.dumps(describe(scenario)))["cells"] == str(cells)
    cells.unlink()
    assert make_network(pickle.loads(pickle.dumps(scenario)), 1, n_users=4).n_users == 4


def test_melbourne():
    files = reference_file("melbourne_sites.csv"), reference_file("melbourne_users.csv")
    network = make_network(layout_scenario(*files), 0)
    assert network.gain.shape == (125, 816)
    assert 1e9 < (network.gain.T * network.max_power).max() / network.noise < 1e11


def test_a_toml_file_equals_its_overrides(write):
    text = 'scenario = "3gpp-urban"\nn_channels = "none"\ndemand = 2\n[backhaul]\nmicro = 5\n'
    path = write("mine.toml", "\ufeff" + text)
    settings = {"n_channels": None, "backhaul": {"micro": 5}}
    assert make_scenario(str(path)) == make_scenario("3gpp-urban", demand=2, **settings)
    changed = make_scenario(path, demand_mbps=1)
    assert changed == make_scenario("3gpp-urban", demand_mbps=1, **settings)
    assert changed.name == "mine"


def test_paths_are_relative_to_the_toml_file(write, cells):
    path = write("city.toml", 'format_version = 1\ncells = "cells.csv"\nn_users = 5\n')
    assert make_scenario(path) == layout_scenario(cells, n_users=5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs cells, or a scenario"),
        ("scenario = ", "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("#" * (5 << 20), "at most 4 MiB"),
        ('scenario = "bad.toml"', "unknown scenario"),
        ('scenario = "paper-cdma"\nformat_version = 2', "format_version is 2"),
        ('scenario = "paper-cdma"\nnoize = 2', "did you mean 'noise'"),
        ('scenario = "paper-cdma"\nnoise = 2020-01-01', "noise"),
        ('scenario = "paper-cdma"\npropagation = "os:system"', "only Python code"),
        ('cells = "missing.csv"', "missing.csv"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_toml_file_is_named_with_the_cause(write, text, message):
    with pytest.raises(ValueError, match=rf"bad\.toml: .*{message}"):
        make_scenario(write("bad.toml", text))


def test_a_missing_toml_file(tmp_path):
    with pytest.raises(ValueError, match="cannot read"):
        make_scenario(tmp_path / "missing.toml")


def test_the_example_runs(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_scenario.py"))
    assert capsys.readouterr().out.count("of demand") == 2
