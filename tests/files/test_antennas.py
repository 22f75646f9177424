"""Azimuths and heights in layout files."""

import json

import numpy as np
import pytest

from hetnet_agents.cli import main
from hetnet_gym import make_network
from hetnet_gym.files import LayoutNotice, read_layout
from hetnet_gym.scenarios import describe, layout_scenario, make_scenario
from hetnet_gym.scenarios.path_loss import UMA, loss_38901_db

MASTS = """x,y,Azimuth (°),Antenna height [m],power_w,tier
0,0,90°,40,20,macro
0,0,-90,40 m,10,macro
600,0,,,30,macro
300,300,,6,1,pico
"""


@pytest.fixture
def masts(tmp_path):
    (tmp_path / "masts.csv").write_text(MASTS, encoding="utf-8")
    return tmp_path / "masts.csv"


def test_they_are_read_only_when_asked_for(masts):
    with pytest.warns(LayoutNotice, match="into 3 sites") as notices:
        plain = read_layout(masts)
    assert (plain.azimuth_deg, plain.height_m, len(notices)) == (None, None, 1)
    layout = read_layout(masts, antennas=True)
    np.testing.assert_array_equal(layout.azimuth_deg, [90, 270, np.nan, np.nan])
    np.testing.assert_array_equal(layout.height_m, [40, 40, np.nan, 6])
    assert read_layout(masts, columns="azimuth=3,height_m=4") == layout
    assert read_layout(masts, columns="azimuth=3").height_m is None


def test_rows_that_face_the_same_way_are_one_cell(tmp_path):
    point = {"type": "Point", "coordinates": [13.4, 52.5]}
    features = [
        {"type": "Feature", "geometry": point, "properties": {"bearing": bearing}}
        for bearing in (0, 120, 360)
    ]
    path = tmp_path / "masts.json"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.warns(LayoutNotice, match="2 cells, one for each position and azimuth"):
        assert read_layout(path, antennas=True).azimuth_deg.tolist() == [0, 120]


def test_sectors_face_their_azimuth_and_share_their_sites_shadowing(masts, tmp_path):
    (tmp_path / "users.csv").write_text("x,y\n200,0\n-200,0\n0,200\n")
    network = make_network(
        "3gpp-urban", 0, cells=masts, users=tmp_path / "users.csv", antennas=True
    )
    behind_db = 30 - 12 * (np.degrees(np.arctan(38.5 / 200)) / 65) ** 2
    ratio_db = 10 * np.log10(network.gain[0] / network.gain[1])
    np.testing.assert_allclose(ratio_db, [behind_db, -behind_db, 0], atol=1e-9)


def test_a_height_enters_the_path_loss(tmp_path):
    (tmp_path / "cells.csv").write_text("x_m,y_m,height\n0,0,60\n")
    (tmp_path / "users.csv").write_text("x,y\n15,0\n")
    files = {name: tmp_path / f"{name}.csv" for name in ("cells", "users")}
    network = make_network("3gpp-urban", 0, antennas=True, shadowing_db=0, **files)
    loss_db = loss_38901_db(UMA._replace(cell_height_m=60), 15, True, 3.5e9)
    assert 10 * np.log10(network.gain[0, 0]) == pytest.approx(14 - loss_db)


def test_the_setting_splits_the_macro_sites_that_have_no_azimuth(masts):
    scenario = layout_scenario(masts, antennas=True, sectors=3)
    network = make_network(scenario, 0)
    np.testing.assert_array_equal(network.azimuth_deg, [90, 270, 30, 150, 270, np.nan])
    assert network.max_power.tolist() == [20, 10, 30, 30, 30, 1]
    assert network.cell_xy[:, 0].tolist() == [0, 0, 600, 600, 600, 300]
    assert make_scenario(scenario, sectors=1) == layout_scenario(masts, antennas=True)
    record = describe(make_scenario("3gpp-uma", cells=masts, antennas=True))
    assert (record["n_cells"], record["antennas"], record.get("wrap_around")) == (6, True, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,0\n", "found no column of azimuths or heights"),
        ("x,y,azimuth\n0,0,400\n", "row 2, column 'azimuth': '400' is not within 360"),
        ("x,y,azimuth\n0,0,inf\n", "is not within 360"),
        ("x,y,azimuth\n0,0,north\n", "is not a number"),
        ("x,y,height\n0,0,-3\n", "is negative"),
        ("x,y,height\n0,0,30 ft\n", "is not a number"),
    ],
)
def test_bad_values_are_refused(text, message, tmp_path):
    (tmp_path / "cells.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_layout(tmp_path / "cells.csv", antennas=True)


def test_they_are_refused_where_they_would_do_nothing(masts):
    with pytest.raises(ValueError, match="do not apply to paper-cdma"):
        make_scenario("paper-cdma", cells=masts, antennas=True)
    with pytest.raises(ValueError, match="only the hexagonal grid wraps"):
        layout_scenario(masts, antennas=True, wrap_around=True)


def test_the_flag(masts, capsys):
    assert main(["solve", "--cells", str(masts), "--antennas", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["cells"]) == 4
