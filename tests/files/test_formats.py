"""Files as people save them give the same layout as a clean one."""

import gzip
import json
import unicodedata

import numpy as np
import openpyxl
import pytest

from hetnet_gym.files import LayoutNotice, read_layout

pytestmark = pytest.mark.filterwarnings("error::hetnet_gym.files.LayoutNotice")

HEADER = ["name", "lat", "lon", "tier", "power_w"]
ROWS = [
    ["Café", 48.875, 2.325, "macro", 40.0],
    ["Süd", 48.85, 2.35, "pico", 1.125],
    ["Gare", 48.8625, 2.3375, "femto", 0.1],
]


def text(header="name,lat,lon,tier,power_w", row="{0},{1},{2},{3},{4}"):
    return header + "\n" + "".join(row.format(*r, i=i) + "\n" for i, r in enumerate(ROWS, 1))


def features(**members):
    points = [
        {
            "type": "Feature",
            "properties": {"lat": 0, "tier": tier, "power_w": power},
            "geometry": {"type": "Point", "coordinates": [lon, lat, 35.0]},
        }
        for _, lat, lon, tier, power in ROWS
    ]
    return {"type": "FeatureCollection", "features": points, **members}


CLEAN = text()
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{code: CLEAN.encode(code) for code in ("utf-16-le", "cp1252", "cp850", "mac-roman")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "gzip": gzip.compress(SEMICOLONS.encode("utf-16")),
    "spellings": text("Name, Latitude (°) ,LNG,Cell Type,Tx-Power [W]"),
    "german": text("Name,Breitengrad,Längengrad,Tier,Power (Watt)"),
    "order": text("power_w,lon,tier,lat", "{4},{2},{3},{1}"),
    "pair": text('"lat, lon",tier,power_w', '"{1}, {2}",{3},{4}'),
    "pair reversed": text("lon/lat;tier;power_w", "({2},{1});{3};{4}"),
    "wkt": text("WKT,tier,power_w", "POINT ({2} {1}),{3},{4}"),
    "hemispheres": text(row="{0},{1}° N,E{2},{3},{4}"),
    "minutes": CLEAN.replace("48.875", "48°52'30\"N"),
    "unnamed index": text(",lat,lon,tier,power_w", "{i},{1},{2},{3},{4}"),
    "row names": text("lat,lon,tier,power_w", "{i},{1},{2},{3},{4}"),
    "title": "Location\nSites, by lat and lon; 2024\n\n" + CLEAN,
    "empty rows": ",,,,\n" + CLEAN.replace("\n", "\n\n ,,,,\n"),
    "trailing delimiters": text(row="{0},{1},{2},{3},{4},,"),
    "comments": CLEAN.replace("Gare", "# moved\n#3"),
    "joined exports": CLEAN.replace("Gare", ",".join(HEADER) + "\nGare"),
    "line break in a field": CLEAN.replace("Gare", '"Gare\ndu Nord"'),
    "full-width digits": CLEAN.replace("40.0", "\uff14\uff10\uff0e\uff10"),
    "geojson": json.dumps(features()),
    "geojson, gzip": gzip.compress(json.dumps(features(), indent=2).encode("utf-8-sig")),
    "geojson lines": "\n".join(map(json.dumps, features()["features"])),
}


@pytest.fixture
def clean(write):
    layout = read_layout(write(CLEAN))
    assert layout.tier == ("macro", "pico", "femto")
    assert layout.max_power_w.tolist() == [40, 1.125, 0.1]
    return layout


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_equals_the_clean_file(write, clean, name):
    assert read_layout(write(VARIANTS[name])) == clean


def test_columns_by_number_with_and_without_a_header(write, clean):
    for content in (text("a,b,c,d,e"), text("A title"), text("")):
        assert read_layout(write(content), columns="lat=2,lon=3,tier=4,power_w=5") == clean


def test_merged_cells_are_refused_where_a_value_would_be_lost(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "sites.xlsx"
    for row in ["Sites"], [], ["x", "y", "tier", "town"], [0, 0, "pico", "Ulm"], [9, 9, "pico"]:
        book.active.append(row)
    for harmless in "A1:D2", "D4:D5":
        book.active.merge_cells(harmless)
    book.save(path)
    assert list(read_layout(path).tier) == ["pico", "pico"]
    book.active.merge_cells("C4:C5")
    book.save(path)
    with pytest.raises(ValueError, match="C4:C5 are merged"):
        read_layout(path)


def test_a_workbook_with_a_title_and_other_sheets(write, workbook, clean):
    sites = [["Sites"], [], [None, *HEADER], *([None, *row] for row in ROWS)]
    assert read_layout(write(workbook(Notes=[["hello"]], Data=sites), ".xlsx")) == clean

    path = write(workbook(A=[["x", "y"], [5, 5]], B=sites), ".xlsx")
    with pytest.raises(ValueError, match=r"'A', 'B' all hold positions.*--sheet A"):
        read_layout(path)
    assert read_layout(path, sheet="B") == clean


def test_shared_and_formatted_text_and_formulas(write, raw_workbook, workbook):
    shared = (
        "<si><t>x</t></si><si><t>y</t></si>"
        "<si><r><t>ti</t></r><r><rPr><b/></rPr><t>er</t></r><rPh><t>tia</t></rPh></si>"
    )
    rows = (
        '<row r="2"><c t="s"><v>0</v></c><c t="s"><v>1</v></c><c r="AB2" t="s"><v>2</v></c></row>'
        '<x:row><c><f>1+1</f><v>2</v></c><c><v>-1.5E3</v></c><c r="AB3" t="str"><v>pico</v></c>'
        "</x:row>"
    )
    layout = read_layout(write(raw_workbook(rows, shared)))
    assert (layout.cell_xy.tolist(), layout.tier) == ([[2, -1500]], ("pico",))
    with pytest.raises(ValueError, match=r"row 2, column 'power_w': '=1\+1' is not a number"):
        read_layout(write(workbook(A=[["x", "y", "power_w"], [0, 0, "=1+1"]])))


def test_one_workbook_for_cells_and_users(write, workbook):
    path = write(workbook(Users=[["x", "y"], [5, 6]], Cells=[["x", "y"], ["1,5", 2.125]]), ".xlsx")
    layout = read_layout(path, path)
    assert (layout.cell_xy.tolist(), layout.user_xy.tolist()) == ([[1.5, 2.125]], [[5, 6]])
    with pytest.warns(LayoutNotice, match="sheet of users is read only with --users"):
        assert read_layout(path, columns="x_m=x,y_m=y").user_xy is None


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [
        ('x,y\n"1,200","12,500.25"\n', None, [1200, 12500.25]),
        ("x;y\n1.200;12.500,25\n", None, [1200, 12500.25]),
        ("x;y\n1 200;12'500,25\n", None, [1200, 12500.25]),
        ("x;y\n100,125;\u2212300,250\n", None, [100.125, -300.25]),
        ("x;y\n850;1.200\n", ",", [850, 1200]),
        ("x;y\n850;1.200\n", ".", [850, 1.2]),
    ],
)
def test_thousands_separators(write, content, decimal, expected):
    assert read_layout(write(content), decimal=decimal).cell_xy.tolist() == [expected]


def test_a_tier_in_a_legacy_code_page_is_announced_or_settled(write):
    path = write("x,y,tier\n0,0,мачта\n".encode("cp1251"))
    with pytest.warns(LayoutNotice, match="Windows-1252.*--encoding"):
        read_layout(path)
    assert read_layout(path, encoding="cp1251").tier == ("мачта",)
    decomposed = unicodedata.normalize("NFD", "x,y,tier\n0,0,relé\n")
    assert read_layout(write(decomposed)).tier == ("relé",)


def test_geojson_in_its_own_coordinate_system(write):
    geometry = {"type": "MultiPoint", "coordinates": [[500_000, 0], [500_000, 999.6]]}
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32631"}}
    layout = read_layout(write(json.dumps({"features": [{"geometry": geometry}], "crs": crs})))
    assert layout.origin[1] == 3  # the zone's meridian, where its scale is 0.9996
    np.testing.assert_allclose(np.diff(layout.cell_xy, axis=0), [[0, 1000]], atol=1e-3)


@pytest.mark.parametrize("form", ["csv", "geojson"])
def test_rows_are_counted_and_merged_across_blocks(write, form):
    rows = [(i % 7 / 100, 0.0, i) for i in range(40_000 if form == "csv" else 8000)]

    def file(rows):
        if form == "csv":
            return write("lon,lat,power_w\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
        points = [
            {"geometry": {"type": "Point", "coordinates": [a, b]}, "properties": {"power_w": c}}
            for a, b, c in rows
        ]
        return write(json.dumps({"features": points}))

    with pytest.warns(LayoutNotice, match=f"merged {len(rows):,} rows|features into 7 sites"):
        powers = read_layout(file(rows)).max_power_w
    assert sorted(powers) == list(range(len(rows) - 7, len(rows)))
    with pytest.raises(ValueError, match=f" {len(rows) + 1 + (form == 'csv')}, column 'power_w'"):
        read_layout(file([*rows, (0, 0, "high")]))


def test_an_error_in_a_cell_is_no_empty_field(write, workbook):
    with pytest.raises(ValueError, match="row 2, column 'power_w': '#DIV/0!' is not a number"):
        read_layout(write(workbook(A=[["x", "y", "power_w"], [0, 0, "#DIV/0!"]])))


@pytest.mark.parametrize("numbered", [True, False])
def test_a_long_sheet_keeps_its_rows_and_their_numbers(write, raw_workbook, numbered):
    def sheet(rows):
        xml = "".join(
            f'<row r="{i}">' * numbered
            + "<row>" * (not numbered)
            + "".join(f'<c t="s"><v>{v}</v></c>' if i == 1 else f"<c><v>{v}</v></c>" for v in row)
            + "<c/>" * 20
            + "</row>"
            for i, row in enumerate([(1, 2), *rows], 1)
        )
        return write(raw_workbook(xml, "<si/><si><t>x</t></si><si><t>y</t></si>"))

    rows = [[i, i % 7] for i in range(4000)]
    assert read_layout(sheet(rows)).cell_xy.tolist() == rows
    with pytest.raises(ValueError, match="row 4002, column 'y'"):
        read_layout(sheet([*rows, [5]]))
