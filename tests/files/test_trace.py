"""Traces in every form give the tracks that were written."""

import datetime as dt
import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from hetnet_gym.files import LayoutNotice, read_layout, read_trace

pytestmark = pytest.mark.filterwarnings("error::hetnet_gym.files.LayoutNotice")

ORDINARY = Path(__file__).parent / "data" / "ordinary"
ROWS = [("b", 0, 200.5, 300), ("a", 2, 700, 260), ("b", 10, 300.5, 400), ("a", 1, 690, 250)]
TRACKS = {"b": [[0, 200.5, 300], [10, 300.5, 400]], "a": [[1, 690, 250], [2, 700, 260]]}
NOON = dt.datetime(2025, 3, 14, 12, tzinfo=dt.UTC)
BERLIN = "lat,lon\n52.52,13.40\n52.53,13.41\n52.51,13.42\n"


def text(header="id,time,x,y", row="{0},{1},{2},{3}", rows=ROWS):
    return (
        header
        + "\n"
        + "".join(row.format(*r, at=NOON + dt.timedelta(0, r[1])) + "\n" for r in rows)
    )


def fcd(kinds=("vehicle", "person"), rows=ROWS, top=""):
    steps = (
        f'<timestep time="{t}"><{kinds[who == "a"]} id="{who}" x="{x}" y="{y}"/></timestep>'
        for who, t, x, y in rows
    )
    return f'{top}<fcd-export><timestep time="-1"/>{"".join(steps)}</fcd-export>'


def tracks(trace, since=0):
    samples = np.column_stack([trace.time_s - since, trace.xy]).tolist()
    return {
        who: samples[a:b]
        for who, a, b in zip(trace.ids, trace.first, trace.first[1:], strict=False)
    }


FORMS = {
    "plain": text(),
    "gzip": gzip.compress(text().encode("utf-16")),
    "german": "Fahrten\n\n"
    + text("Fahrzeug-ID;Zeit (s);X;Y", "{0};{1},0;{2};{3}").replace(".", ","),
    "row ids": text("id,Vehicle ID,t,pos_x,pos_y", "{1},{0},{1},{2},{3}"),
    "milliseconds": text("node,time_ms,x,y", "{0},{1}000,{2},{3}"),
    "clock": text(row="{0},00:00:{1:02},{2},{3}"),
    "repeated rows": text(rows=ROWS + ROWS),
    "records": json.dumps([dict(zip(("user", "t", "x", "y"), r, strict=True)) for r in ROWS]),
    "sumo": fcd(),
    "sumo, gzip": gzip.compress(fcd().encode()),
    "sumo's csv": text("vehicle_id;timestep_time;vehicle_x;vehicle_y\n;-1;;", "{0};{1};{2};{3}"),
    "sumo's csv with persons": "timestep_time;person_id;person_x;person_y;"
    "vehicle_id;vehicle_x;vehicle_y\n"
    + "".join(f"{t};{';;;' * (who == 'b')}{who};{x};{y}\n" for who, t, x, y in ROWS),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_form_gives_the_tracks(write, name):
    trace = read_trace(write(FORMS[name]))
    assert (trace.ids, trace.start_s, trace.end_s) == (("b", "a"), 0, 10)
    assert tracks(trace) == TRACKS


@pytest.mark.parametrize("name", FORMS)
def test_a_trace_is_no_file_of_users(write, name):
    with pytest.raises(ValueError, match=r"it is a trace.*--trace"):
        read_layout(write("x,y\n0,0\n"), write(FORMS[name]))


def test_users_with_times_that_are_no_trace(write):
    cells = write("x,y\n0,0\n")
    assert len(read_layout(cells, write(text(rows=ROWS[:2]))).user_xy) == 2
    assert len(read_layout(cells, write(text()), user_columns="id=").user_xy) == 4
    with pytest.warns(LayoutNotice, match="--trace"):
        read_layout(cells, write(text("time,x,y", "{1},{2},{3}")))


def test_the_ordinary_traces_agree():
    table, *others = (
        read_trace(ORDINARY / f"movers{end}") for end in (".csv", "_sumo.csv", "_fcd.xml")
    )
    assert others == [table, table]
    assert tracks(table)["veh1"][:2] == [[0, 700, 260], [1, 691, 272]]
    copy = pickle.loads(pickle.dumps(table))
    assert (copy, hash(copy), copy.xy.flags.writeable) == (table, hash(table), False)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d 13:%M:%S.000+01:00",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S PM",
        "%d-Mar-%Y %H:%M:%S UTC",
        "%Y%m%d%H%M%S",
    ],
)
def test_dates(write, form):
    path = write(text(row=f"{{0}},{{at:{form}}},{{2}},{{3}}"))
    assert tracks(read_trace(path), NOON.timestamp()) == TRACKS
    for span in ("2025-03-14 12:00:05,", (NOON + dt.timedelta(0, 5), np.datetime64("2026-01-01"))):
        assert tracks(read_trace(path, span=span), NOON.timestamp()) == {
            "b": [[5, 250.5, 350], [10, 300.5, 400]]
        }


def test_other_forms_of_dates(write, workbook):
    since = NOON.timestamp()
    apart = text("id,date,time,x,y", "{0},{at:%Y-%m-%d,%H:%M:%S},{2},{3}")
    cells = [(w, NOON.replace(tzinfo=None, second=t), x, y) for w, t, x, y in ROWS]
    for content in (apart, workbook(A=[("id", "time", "x", "y"), *cells])):
        assert tracks(read_trace(write(content)), since) == TRACKS
    epoch = [(w, int(1000 * (since + t)), x, y) for w, t, x, y in ROWS]
    content = "id,time,x,y\n" + "".join(",".join(map(str, row)) + "\n" for row in epoch)
    with pytest.warns(LayoutNotice, match="as ms since 1970"):
        assert tracks(read_trace(write(content)), since) == TRACKS

    path = write("id,time,x,y\na,3/4/2025 23:00,0,0\na,4/4/2025 1:00,900,0\n")
    with pytest.raises(ValueError, match=r"row 3.*--trace-columns time_dmy=time"):
        read_trace(path)
    assert np.ptp(read_trace(path, columns="time_dmy=time").time_s) == 7200


@pytest.mark.parametrize("seed", range(8))
def test_a_span_is_the_whole_trace_interpolated_there(write, seed):
    rng = np.random.default_rng(seed)
    count = 30_000 if seed == 0 else 40  # several blocks, once
    times = rng.permutation(count) * 40 / count
    rows = [(f"u{rng.integers(8)}", t, *rng.uniform(0, 999, 2)) for t in times.tolist()]
    start, end = sorted(rng.choice(np.arange(10, 30, 0.5), 2, replace=False))
    expected = {}
    for who in dict.fromkeys(row[0] for row in rows):
        t, x, y = np.array(sorted(row[1:] for row in rows if row[0] == who)).T
        if t[0] <= end and t[-1] >= start:
            at = np.unique(t.clip(start, end))
            expected[who] = np.column_stack([at, np.interp(at, t, x), np.interp(at, t, y)])
    found = tracks(read_trace(write(text(rows=rows)), span=(start, end)))
    assert list(found) == list(expected)
    for who, samples in expected.items():
        np.testing.assert_allclose(found[who], samples)


def test_degrees_are_projected_as_users_are(write):
    rows = [("a", 0, 13.401, 52.521), ("a", 5, 13.415, 52.512)]
    layout = read_layout(write(BERLIN), write(text("lon,lat", "{2},{3}", rows)))
    geo = '<!-- <fcd-output.geo value="true"/> -->'
    for content in (text("id,time,lon,lat", rows=rows), fcd(rows=rows, top=geo)):
        assert (
            read_trace(write(content), layout=layout, crs="EPSG:25833").xy == layout.user_xy
        ).all()
    with pytest.warns(LayoutNotice, match="x and y as longitude and latitude"):
        assert (read_trace(write(fcd(rows=rows)), layout=layout).xy == layout.user_xy).all()
    utm = write("id,t,x,y\na,0,391510.39,5820180.88\n")
    np.testing.assert_allclose(
        read_trace(utm, layout=layout, crs="EPSG:25833").xy,
        read_layout(write(BERLIN), utm, crs="EPSG:25833").user_xy,
    )


@pytest.mark.parametrize(
    ("cells", "content", "message"),
    [
        (BERLIN, text(), "x and y, but the cells have latitude.*--crs"),
        ("x,y\n0,0\n", "id,t,lat,lon\na,0,52.5,13.4", "but the cells have x and y.*--crs"),
        ("x,y\n0,0\n900,0", "id,t,x,y\na,0,13.4,52.5\na,1,13.401,52.5", "look like degrees"),
        (BERLIN, "id,t,lat,lon\na,0,13.4,52.5", "swapped.*--trace-columns lat=lon,lon=lat"),
        ("x,y\n1e6,0\n", text(), "km from the nearest site"),
        (BERLIN, "id,t,lat,lon\na,0,52.5,13.4\na,1,0,0\na,2,52.5,13.4", "'a' at 1 s is 5,9"),
    ],
)
def test_a_trace_that_is_not_where_the_cells_are(write, cells, content, message):
    with pytest.raises(ValueError, match=message):
        read_trace(write(content), layout=read_layout(write(cells)))


def test_a_window_keeps_whole_tracks(write):
    with pytest.warns(LayoutNotice, match="kept 1 of 2 users"):
        trace = read_trace(write(text()), around=(300, 400), radius_m=10)
    assert tracks(trace) == {"b": TRACKS["b"]}


def test_a_person_and_a_vehicle_with_one_id(write):
    content = fcd().replace('id="a"', 'id="b"')
    assert tracks(read_trace(write(content))) == {"b": TRACKS["b"], "b (person)": TRACKS["a"]}


def test_what_is_left_out_or_assumed_is_announced(write):
    for content, options, message in [
        (text() + "a,1,0,0\n", {}, "1 row with another position"),
        (text() + "a,3,,\n", {"skip_unplaced": True}, "1 row without a position"),
        (text() + "Mean,3.25,472.75,302.5\n", {}, "row 6, 'Mean'"),
    ]:
        with pytest.warns(LayoutNotice, match=message):
            assert tracks(read_trace(write(content), **options)) == TRACKS
    with pytest.warns(LayoutNotice, match="one user's track"):
        assert read_trace(write(text("time,x,y", "{1},{2},{3}"))).first.tolist() == [0, 4]
    assert tracks(read_trace(write(text("")), columns="id=1,time=2,x=3,y=4")) == TRACKS


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,x,y\na,1,2\n", {}, "no column of times.*--trace-columns"),
        ("t,x,y\n0,1,2\n0,300,4\n", {}, "no column of ids"),
        (text() + "a,soon,1,2\n", {}, "row 6, column 'time': 'soon' is not a number"),
        (text() + "a,,1,2\n", {}, "row 6, column 'time': an empty field is no time"),
        (text() + ",3,1,2\n", {}, "row 6, column 'id': an empty field names no user"),
        ("id,t,x,y\na,2025-02-30 10:00,1,2\n", {}, "no date in the calendar"),
        ("id,t,x,y\na,45730.4270833,1,2\n", {}, "may count days.*time_days=t"),
        (text(), {"span": (20, 30)}, "nobody is there.*--span 0,10"),
        (text(), {"span": (3, 1)}, "--span .* must end after"),
        (text(), {"span": "soon"}, "--span .* must be FROM,TO"),
        (text(), {"layout": "sites.csv"}, "layout must be a Layout"),
        (text(), {"columns": "tim=2"}, "did you mean 'time'"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + fcd(), {}, "never expanded"),
    ],
)
def test_a_bad_trace_is_named_with_its_cause(write, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_trace(write(content), **options)
