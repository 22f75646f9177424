"""What a layout file means: projection, columns, merging, windows, and what is refused."""

import gzip
import pickle
import re

import numpy as np
import pyproj
import pytest
from pyproj import Geod, Transformer

from hetnet_gym.files import LAYOUT_OPTIONS, LayoutNotice, read_layout
from reference import reference_file

pytestmark = pytest.mark.filterwarnings("error::hetnet_gym.files.LayoutNotice")

BERLIN = "lat,lon\n52.52,13.40\n52.53,13.41\n52.51,13.42\n52.50,13.39\n"


def pairwise(xy):
    i, j = np.triu_indices(len(xy), 1)
    return np.linalg.norm(xy[i] - xy[j], axis=1)


def geodesic(lat, lon):
    i, j = np.triu_indices(len(lat), 1)
    return Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2]


def table(header, *columns):
    return (
        header
        + "\n"
        + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    )


def suggested_window(error):
    lat, lon, radius = re.search(r"--around (\S+),(\S+) --radius (\d+)", str(error)).groups()
    return {"around": (float(lat), float(lon)), "radius_m": float(radius)}


def test_paris_has_geodesic_distances():
    path = reference_file("paris_antennes-relais.csv")
    lines = path.read_text("utf-8-sig").splitlines()[1:]
    lat, lon = np.array([line.rsplit(";", 1)[1].split(",") for line in lines], float).T
    xy = read_layout(path).cell_xy
    assert len(xy) == 2014
    np.testing.assert_allclose(pairwise(xy[::4]), geodesic(lat[::4], lon[::4]), rtol=1e-6)


def test_melbourne_cells_and_users_share_a_projection():
    sites, users = reference_file("melbourne_sites.csv"), reference_file("melbourne_users.csv")
    layout = read_layout(sites, users)
    assert (len(layout.cell_xy), len(layout.user_xy)) == (125, 816)
    lat, lon = np.vstack(
        [
            np.loadtxt(sites, delimiter=",", skiprows=1, usecols=(1, 2), max_rows=3),
            np.loadtxt(users, delimiter=",", skiprows=1, max_rows=50),
        ]
    ).T
    xy = np.vstack([layout.cell_xy[:3], layout.user_xy[:50]])
    np.testing.assert_allclose(pairwise(xy), geodesic(lat, lon), rtol=1e-6)


def test_opencellid_export_needs_a_window_with_or_without_its_header(write):
    path = reference_file("cell_towers.csv.gz")
    headless = write(gzip.decompress(path.read_bytes()).split(b"\n", 1)[1])
    layouts = []
    for file in (path, headless):
        with pytest.raises(ValueError, match=r"span several countries.*--around") as error:
            read_layout(file)
        with pytest.warns(LayoutNotice) as notices:
            layouts.append(read_layout(file, **suggested_window(error.value)))
        assert re.search(r"of 999 rows; left out \d+", str(notices[0].message))
        assert re.search(r"merged \d+ rows into \d+ sites", str(notices[1].message))
    assert layouts[0] == layouts[1]
    assert layouts[0].origin == pytest.approx((52.5, 13.35), abs=0.1)


def test_a_degree_has_its_known_length_east_and_north(write):
    xy = read_layout(write("lat,lon\n0,0\n0,0.1\n0.1,0\n")).cell_xy
    np.testing.assert_allclose(xy - xy[0], [[0, 0], [11131.95, 0], [0, 11057.43]], atol=0.02)


@pytest.mark.parametrize(("lat", "lon"), [(-16.8, 180), (89.9, 0), (60, 25), (-34, -58)])
def test_the_widest_window_keeps_distances_within_half_a_percent(write, lat, lon):
    rng = np.random.default_rng(0)
    azimuth, distance = rng.uniform(0, 360, 200), 999_999 * rng.random(200) ** 0.1
    lons, lats, _ = Geod(ellps="WGS84").fwd([lon] * 200, [lat] * 200, azimuth, distance)
    layout = read_layout(write(table("lat,lon", lats, lons)), around=(lat, lon), radius_m=1e6)
    true = geodesic(np.array(lats), np.array(lons))
    np.testing.assert_allclose(pairwise(layout.cell_xy), true, rtol=0.005)


def test_the_antimeridian_is_no_border(write):
    lat, lon = (
        np.array([-16.8, -16.81, -16.79, -16.8]),
        np.array([179.99, -179.99, 179.98, -179.97]),
    )
    xy = read_layout(write(table("lat,lon", lat, lon))).cell_xy
    np.testing.assert_allclose(pairwise(xy), geodesic(lat, lon), rtol=1e-6)


def test_metres_stay_as_they_are_and_kilometres_convert(write):
    layout = read_layout(write("x,y\n0,0\n80.5,-20\n"), write("X (km),Y (km)\n0.5,0.25\n"))
    assert layout.cell_xy.tolist() == [[0, 0], [80.5, -20]]
    assert layout.user_xy.tolist() == [[500, 250]]
    assert layout.origin is layout.tier is layout.max_power_w is layout.demand is None


def test_degrees_and_metres_mix_only_with_a_coordinate_system(write):
    cells = write(BERLIN)
    x, y = Transformer.from_crs(4326, 25833, always_xy=True).transform(13.41, 52.53)
    users = write(f"easting,northing\n{x},{y}\n")
    with pytest.raises(ValueError, match=r"x and y, but .* latitude.*--crs"):
        read_layout(cells, users)
    layout = read_layout(cells, users, crs="EPSG:25833")
    np.testing.assert_allclose(layout.user_xy[0], layout.cell_xy[1], atol=1e-3)


def test_a_coordinate_system_is_used_without_network_access(write, monkeypatch):
    calls = []
    monkeypatch.setattr(pyproj.network, "is_network_enabled", lambda: True)
    monkeypatch.setattr(pyproj.network, "set_network_enabled", calls.append)
    read_layout(write("x,y\n391000,5820000\n"), crs="EPSG:25833")
    assert calls == [False, True]


def test_x_and_y_that_look_like_degrees_are_settled_by_an_option(write):
    path = write(BERLIN.replace("lat,lon", "y,x"))
    with pytest.raises(ValueError, match=r"look like degrees.*EPSG:4326.*x_m=x,y_m=y"):
        read_layout(path)
    np.testing.assert_allclose(
        read_layout(path, crs="EPSG:4326").cell_xy, read_layout(write(BERLIN)).cell_xy, atol=1e-6
    )
    assert read_layout(path, columns="x_m=x,y_m=y").cell_xy[0].tolist() == [13.4, 52.52]


def test_a_small_square_in_metres_is_not_taken_for_degrees(write):
    x, y = np.random.default_rng(0).uniform(0, 50, (2, 9))
    assert read_layout(write(table("x,y", x, y))).cell_xy[:, 0].tolist() == x.tolist()


def test_swapped_latitude_and_longitude_are_reported_and_never_undone(write):
    path = write("lat,lon\n144.96,-37.81\n144.97,-37.82\n")
    with pytest.raises(ValueError, match=r"row 2, column 'lat'.*--columns lat=lon,lon=lat"):
        read_layout(path)
    assert read_layout(path, columns="lat=lon,lon=lat").origin[0] == pytest.approx(-37.815)

    users = write("lat,lon\n13.4,52.52\n")
    with pytest.raises(ValueError, match=r"seem swapped.*--user-columns lat=lon,lon=lat"):
        read_layout(write(BERLIN), users)
    layout = read_layout(write(BERLIN), users, user_columns={"lat": "lon", "lon": "lat"})
    assert (layout.user_xy[0] == layout.cell_xy[0]).all()


def test_a_pair_under_a_name_that_gives_no_order_is_announced(write):
    path = write('Coordinates\n"52.52, 13.40"\n')
    with pytest.warns(LayoutNotice, match="latitude, then longitude.*lonlat=Coordinates"):
        assert read_layout(path).origin == (52.52, 13.4)
    assert read_layout(path, columns="lonlat=Coordinates").origin == (13.4, 52.52)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("power_w", "0.1"),
        ("Tx Power (dBm)", "20"),
        ("max_power_dbm", "20"),
        ("power [mW]", "100"),
        ("Power in dBW", "-10"),
        ("power", "20 dBm"),
        ("power", "0.1W"),
    ],
)
def test_power_takes_its_unit_from_the_name_or_the_value(write, name, value):
    assert read_layout(write(f"x,y,{name}\n0,0,{value}\n")).max_power_w == pytest.approx([0.1])


def test_a_bare_power_column_is_ambiguous(write):
    path = write("x,y,power\n0,0,30\n")
    with pytest.raises(ValueError, match=r"dBm or in watts.*power_dbm=power.*power_w=power"):
        read_layout(path)
    assert read_layout(path, columns="power_dbm=power").max_power_w == pytest.approx([1])
    assert read_layout(path, columns="power_w=3").max_power_w == pytest.approx([30])
    assert read_layout(path, columns="power=").max_power_w is None


def test_optional_columns_and_their_empty_fields(write):
    layout = read_layout(
        write("x,y,Tier,backhaul_gbps\n0,0,Macro Cell,inf\n9,9,,\n50,0,Relay,0.1\n"),
        write("x,y,demand,weight\n1,1,2.5,\n1,1,3 Mbit/s,2\n"),
    )
    assert layout.tier == ("macro", "", "Relay")
    np.testing.assert_equal(layout.backhaul_mbps, [np.inf, np.nan, 100])
    np.testing.assert_equal(layout.demand, [2.5, np.nan])
    np.testing.assert_equal(layout.demand_mbps, [np.nan, 3])
    np.testing.assert_equal(layout.weight, [np.nan, 2])
    copy = pickle.loads(pickle.dumps(layout))
    assert (copy, hash(copy)) == (layout, hash(layout))
    assert not copy.weight.flags.writeable


def test_a_column_that_seems_meant_but_is_not_read_is_announced(write):
    with pytest.warns(LayoutNotice, match="'power_level' is not read"):
        assert read_layout(write("x,y,power_level\n0,0,3\n")).max_power_w is None
    for name, value in ("Type", "Pico cell"), ("teir", "roof"), ("eirp_dbm", "24"):
        with pytest.warns(LayoutNotice, match=f"'{name}' is not read"):
            read_layout(write(f"x,y,{name}\n0,0,{value}\n"))


def test_rows_at_one_position_become_one_site(write):
    path = write("x,y,tier,power_w,backhaul\n0,0,pico,1,7\n5,5,,2,\n0,0,macro,40,\n5,5,femto,,3\n")
    with pytest.warns(LayoutNotice, match="merged 4 rows into 2 sites.*differ in power, tier"):
        layout = read_layout(path)
    assert layout.cell_xy.tolist() == [[0, 0], [5, 5]]
    assert layout.tier == ("macro", "femto")
    assert (layout.max_power_w.tolist(), layout.backhaul.tolist()) == ([40, 2], [7, 3])


def test_a_window_cuts_cells_and_users(write):
    path = write(BERLIN)
    with pytest.warns(LayoutNotice, match="kept 2 of 4 rows; left out 2") as notices:
        layout = read_layout(path, path, around="52.52,13.40", radius_m=1400)
    assert len(notices) == 2
    assert layout.cell_xy[0].tolist() == layout.user_xy[0].tolist() == [0, 0]
    with pytest.raises(ValueError, match=r"no site is inside.*--around 52"):
        read_layout(path, around=(13.4, 52.52), radius_m=1000)


@pytest.mark.parametrize("stray", ["0,0", "13.4,52.5", "53.55,10.0", "52.9,13.4"])
@pytest.mark.parametrize("role", ["site", "user"])
def test_a_stray_row_is_named_with_a_window_that_keeps_the_rest(write, stray, role):
    files = [write(BERLIN)] * (role == "user") + [write(BERLIN + stray)]
    with pytest.raises(ValueError, match=rf"1 stray {role} .*\(row 6\)") as error:
        read_layout(*files)
    with pytest.warns(LayoutNotice, match="kept 4 of 5"):
        read_layout(*files, **suggested_window(error.value))


def test_rows_without_a_position_are_left_out_only_on_request(write):
    path = write("name,x,y\na,0,0\nb,,\nc,10,10\n")
    with pytest.raises(ValueError, match=r"row 3, column 'x'.*--skip-unplaced"):
        read_layout(path)
    with pytest.warns(LayoutNotice, match="left out 1 row without a position"):
        assert len(read_layout(path, skip_unplaced=True).cell_xy) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("lat,lon\n", "no rows of data"),
        ("a,b\n1,2\n", "among 'a', 'b'.*--columns lat=1,lon=2"),
        ("lat,lon\n52,13\n\n52,east\n", "row 4, column 'lon': 'east' is not a number"),
        ("lat,lon\n52,13\n95,95\n", "row 3, column 'lat': '95' is not a latitude"),
        ("lat,lon\n5820000,391000\n", "for metres, use --columns x_m=lon,y_m=lat"),
        ("lat,lon\n52.5E,13.4N\n", "is not a longitude"),
        ("x,y,power_w\n0,0,-1\n", "row 2, column 'power_w': '-1' is negative"),
        ("x,y,power_dbm\n0,0,1e9\n", "is too large"),
        ("lat,latitude,lon\n1,1,1\n", "'lat', 'latitude' all give lat"),
        ("x,y\n1,5,2,5\n", "row 2 has 4 fields, but the header has 2"),
        ('x,y,name\n1,2,"a\n3,4,b\n', "row 2 has a stray quotation mark"),
        ('x,y\n"1,200",3.5\n', "thousands separator.*--decimal"),
        ("x;y\n850;1.200\n", "thousands separator.*--decimal"),
        ("lat,lon\n52,13\n48,2\n41,12\n40,-3\n", "several countries.*--around"),
        ('{"a": 1}', "neither GeoJSON"),
        ('{"features": [{"geometry": {"type": "Circle"}}]}', "feature 1 is a 'Circle'"),
        ('{"features": [\n{"geometry": nul', "line 2 is not valid JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as .xlsx"),
        (b"\x1f\x8b\x08" + bytes(9), "damaged or cut short"),
        (bytes(99), "binary data"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(write, content, message):
    path = write(content)
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))}: .*{message}"):
        read_layout(path)


def test_a_path_that_is_no_file(tmp_path):
    for path, message in [
        (tmp_path, "folder"),
        (tmp_path / "x", "no such file"),
        (3, "cells must"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_layout(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"around": (52, 13)}, "--radius"),
        ({"radius_m": 10}, "--around"),
        ({"around": (52,), "radius_m": 1}, "around must"),
        ({"around": (152, 13), "radius_m": 1}, "around must"),
        ({"around": (52, 13), "radius_m": -1}, "radius_m"),
        ({"around": (52, 13), "radius_m": 1e7}, "at most 1,000,000"),
        ({"columns": "lat"}, "columns must"),
        ({"columns": "latt=a"}, "did you mean 'lat'"),
        ({"columns": "tier=kind"}, "names no column"),
        ({"columns": "lat=a,lon=b"}, "found no latitude"),
        ({"user_columns": "lat=1"}, "need users"),
        ({"sheet": "a"}, "needs an .xlsx"),
        ({"crs": "EPSG:25833"}, "is for x and y"),
        ({"crs": "nonsense", "columns": "x=lon,y=lat"}, "not a known coordinate system"),
        ({"decimal": ";"}, "decimal must"),
        ({"encoding": "klingon"}, "encoding must"),
        ({"skip_unplaced": "no"}, "skip_unplaced must"),
    ],
)
def test_a_bad_option_is_named(write, options, message):
    assert set(options) <= set(LAYOUT_OPTIONS)
    with pytest.raises(ValueError, match=message):
        read_layout(write(BERLIN), **options)


def test_a_window_in_degrees_on_a_file_in_metres(write):
    path = write("x,y\n391000,5820000\n")
    with pytest.raises(ValueError, match=r"file is in metres.*--crs"):
        read_layout(path, around=(52.52, 13.39), radius_m=2000)
    assert len(read_layout(path, around=(52.52, 13.39), radius_m=2000, crs="EPSG:25833").cell_xy)
