import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from hetnet_gym.files import LayoutNotice, read_gains

pytestmark = pytest.mark.filterwarnings("error::hetnet_gym.files.LayoutNotice")

GAIN = np.array([[1e-9, 0.25, 0.0], [2.5e-12, 0.5, 1e-15]])
ROWS = ["1e-09,0.25,0", "2.5e-12,0.5,1e-15"]
PLAIN = "\n".join(ROWS) + "\n"


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 3), (2, 3, 4), (300, 400)])
@pytest.mark.parametrize("dtype", ["f8", "f4", ">f8", "u1", "i4"])
def test_binary_files_load_exactly(saved, shape, dtype):
    gain = np.random.default_rng(0).uniform(0, 9, shape).astype(dtype)
    for path in (
        saved(np.save, np.asfortranarray(gain)),
        saved(np.savez, gain),
        saved(np.savez_compressed, h=gain, ids=np.arange(3)),
        saved(scipy.io.savemat, {"G": gain, "note": "text", "setup": {"a": 1}}),
        saved(
            scipy.io.savemat, {"list": np.array([1, "a"], object), "g": gain}, do_compression=True
        ),
    ):
        result = read_gains(path)
        assert result.dtype == np.float64
        np.testing.assert_array_equal(result, gain)
    np.testing.assert_array_equal(read_gains(path, transpose=True), gain.swapaxes(0, 1))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", " "),
        PLAIN.replace(",", ", "),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace("\n", ",\r\n\r\n"),
        gzip.compress(PLAIN.encode(), mtime=0),
        "# gains of 2 cells, 3 users\n" + PLAIN,
        "Ray tracing at 28 GHz\n\n" + PLAIN,
        "u1,u2,u3\n" + PLAIN,
        f"a,{ROWS[0]}\n#2,{ROWS[1]}\n",
        f",0,1,2\n0,{ROWS[0]}\n1,{ROWS[1]}\n",
        f"Site ID,u1,u2,u3\n5017,{ROWS[0]}\n5003,{ROWS[1]}\n",
        f"Antenna,u1,u2,u3\n5017,{ROWS[0]}\n5003,{ROWS[1]}\n",
        f"u1,u2,u3\n1,{ROWS[0]}\n2,{ROWS[1]}\n",
        f"Gains\ncell,17,18,25\nnorth,{ROWS[0]}\nsouth,{ROWS[1]}\n",
    ],
)
def test_text_with_and_without_labels(write, content):
    np.testing.assert_array_equal(read_gains(write(content)), GAIN)


def test_one_row_one_column_and_one_value(write):
    for content, shape in [("0.5,0.25\n", (1, 2)), ("0.5\n0.25\n", (2, 1)), ("0.5", (1, 1))]:
        assert read_gains(write(content)).shape == shape


def test_labels_that_only_count_are_announced_or_settled(write):
    with pytest.warns(LayoutNotice, match="first row.*--no-header"):
        np.testing.assert_array_equal(read_gains(write("0,1,2\n" + PLAIN)), GAIN)
    path = write("1,2\n3,4\n")
    with pytest.raises(ValueError, match=r"labels or gains.*header=False"):
        read_gains(path)
    assert read_gains(path, header=False).tolist() == [[1, 2], [3, 4]]
    assert read_gains(path, header=True, index=True).tolist() == [[4]]


def test_columns_named_as_cells_are_announced(write):
    path = write("BS1,BS2,BS3\n" + PLAIN)
    with pytest.warns(LayoutNotice, match="--transpose"):
        read_gains(path)
    np.testing.assert_array_equal(read_gains(path, transpose=True), GAIN.T)


def test_decibels(write):
    gains, losses = write("-90,-Inf\n-30,3\n"), write("90,inf\n30,-3\n")
    expected = [[1e-9, 0], [1e-3, 10**0.3]]
    np.testing.assert_allclose(read_gains(gains, db=True), expected, rtol=1e-14)
    np.testing.assert_allclose(read_gains(losses, loss=True), expected, rtol=1e-14)
    with pytest.raises(ValueError, match=r"row 1, column 1: -90 is negative.*--db"):
        read_gains(gains)
    with pytest.raises(ValueError, match=r"positive, as path losses are.*--loss.*--no-loss"):
        read_gains(losses, db=True)
    with pytest.raises(ValueError, match="so they are gains"):
        read_gains(gains, loss=True)
    positive = write("30,40\n")
    np.testing.assert_allclose(read_gains(positive, db=True, loss=False), [[1e3, 1e4]])
    with pytest.warns(LayoutNotice, match="read as linear"):
        read_gains(positive)


@pytest.mark.parametrize("save", [lambda f, d: np.savez(f, **d), scipy.io.savemat])
def test_several_variables(saved, save):
    path = saved(save, {"up": GAIN, "down": 2 * GAIN, "noise": 1e-13})
    with pytest.raises(ValueError, match=r"several arrays: 'up' \(2, 3\).*--variable up"):
        read_gains(path)
    with pytest.raises(ValueError, match="none of its arrays"):
        read_gains(path, variable="left")
    np.testing.assert_array_equal(read_gains(path, variable="down"), 2 * GAIN)
    np.testing.assert_array_equal(read_gains(saved(save, {"g": GAIN, "noise": 1.0})), GAIN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.1,0.2\n0.3\n", "row 2 has 1 fields"),
        ("a,b,c\n0.1,0.2,\n", "the header has 3"),
        ("a,b\n0.1,0.2\n\n0.3,weak\n", "row 4, column 2: 'weak' is not a number"),
        ("#DIV/0!,0.2\n0.3,0.4\n", "row 1, column 1"),
        ("nan,nan\n0.3,0.4\n", "row 1, column 1"),
        (",0.2\n0.3,0.4\n", "labels or gains"),
        ("0.1,inf\n", "not finite"),
        ("a,b,gain\n0,0,0.5\n0,1,0.1\n", "one link a row"),
        ("hello\n", "no numbers"),
        ("[[0.1, 0.2]]", "JSON"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "not a readable MATLAB v7.3"),
    ],
)
def test_a_bad_file_is_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_gains(write(content))


def test_a_bad_array_is_refused(saved):
    for path, message in [
        (saved(scipy.io.savemat, {"g": scipy.sparse.eye(3)}), "sparse"),
        (saved(np.save, GAIN.astype(object)), "objects"),
        (saved(np.save, np.ones(3)), r"not \(3,\)"),
        (saved(np.save, np.ones((0, 3))), "shape"),
        (saved(np.save, np.ones((6000, 2))), "limit of 5,000.*--transpose"),
        (saved(np.save, np.where(GAIN == 0.5, np.nan, GAIN)), r"index \[1, 1\]: nan"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_gains(path)
