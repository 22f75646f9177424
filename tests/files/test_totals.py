"""Last rows of totals and means in a table of places."""

import pytest

from hetnet_gym.files import LayoutNotice, read_layout

pytestmark = pytest.mark.filterwarnings("error::hetnet_gym.files.LayoutNotice")


@pytest.mark.parametrize(
    "last",
    [
        "Total,900,600",
        "GESAMT:,900,600",
        "Mean,300,200",
        "Total (3 sites),,",
        "Average position,300.4,200",
        ",Sum,",
        "Total,900,600\nMin,100,50\nMedian,300,150",
    ],
)
def test_last_rows_of_totals_are_left_out(write, last):
    sites = "name,x,y\na,100,50\nb,300,400\nc,500,150\n"
    with pytest.warns(LayoutNotice, match=r"left out row \d, '.*', as totals"):
        assert read_layout(write(sites + last)) == read_layout(write(sites))


def test_a_total_of_degrees_is_left_out_although_it_is_no_place(write):
    path = write("lat,lon,name\n52.5,13.4,a\n52.6,13.5,b\n105.1,26.9,Total\n")
    with pytest.warns(LayoutNotice, match="row 4, 'Total'"):
        assert len(read_layout(path).cell_xy) == 2


@pytest.mark.parametrize("rows", ["d,900,600", "Total garage,9000,9000", "Mean,9,9\nd,700,7"])
def test_a_place_with_such_a_name_is_kept(write, rows):
    layout = read_layout(write(f"name,x,y\na,100,50\nb,300,400\nc,500,150\n{rows}"))
    assert len(layout.cell_xy) == 4 + rows.count("\n")


def test_a_sum_under_another_label_and_a_total_that_is_none(write):
    sites = "name,x,y\na,1100,50\nb,1300,400\nc,1500,150\n"
    with pytest.warns(LayoutNotice, match="left out row 5, 'Kokku'"):
        assert len(read_layout(write(sites + "Kokku,3900,600")).cell_xy) == 3
    with pytest.warns(LayoutNotice, match="kept row 5, 'Total'"):
        assert len(read_layout(write(sites + "Total,1400,90")).cell_xy) == 4
