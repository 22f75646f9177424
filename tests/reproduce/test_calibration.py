"""`hetnet reproduce calibration`."""

import json

import numpy as np
import pytest
from matplotlib.image import imread

from hetnet_agents.cli import main
from hetnet_agents.reproduce.companies import read_companies
from hetnet_agents.seeds import TEST_SEED
from hetnet_gym import make_network
from reference import reference_file

COLUMNS = [f"{q}_db_{part}" for q in ("sinr", "coupling_gain") for part in ("mean", "min", "max")]
# Made up: a range of SINR that holds everything, and one of coupling gain that holds nothing.
MADE_UP = f"scenario,cdf_percent,{','.join(COLUMNS)}\n" + "".join(
    f"{label},{percent},{percent / 10},-50,50,-20,-30,-10\n"
    for label in ("UMa-6GHz", "UMi-6GHz")
    for percent in range(5, 100, 5)
)


def run(folder, *options):
    return main(["reproduce", "calibration", "--output", str(folder), *map(str, options)])


def test_it_measures_our_percentiles(tmp_path, capsys):
    assert run(tmp_path, "--quick", "--json") == 0
    record = json.loads(capsys.readouterr().out)
    assert record == json.loads((tmp_path / "calibration.json").read_text())
    assert "From --quick" in (tmp_path / "calibration.md").read_text()
    assert imread(tmp_path / record["figures"][0]).std() > 0.05
    rows = {(r["scenario"], r["quantity"], r["percent"]): r for r in record["percentiles"]}
    assert len(rows) == 2 * 2 * 19
    lowest = []
    for i in range(2):
        network = make_network("3gpp-umi", TEST_SEED + i, n_channels=None)
        *others, own = np.sort(network.gain * network.max_power[:, None], axis=0)
        lowest.append(np.percentile(10 * np.log10(own / (sum(others) + network.noise)), 5))
    row = rows["3gpp-umi", "sinr_db", 5]
    found = row["ours_low"], row["ours"], row["ours_high"]
    assert found == pytest.approx((min(lowest), np.mean(lowest), max(lowest)))


def test_it_sets_a_files_results_beside_ours(tmp_path, capsys):
    (tmp_path / "theirs.csv").write_text(MADE_UP)
    assert run(tmp_path, "--networks", 2, "--companies", tmp_path / "theirs.csv") == 0
    printed = capsys.readouterr().out
    assert "9.5 [-50.0, 50.0]" in printed
    assert "38 of 76 are inside" in printed
    assert "--quick" not in (tmp_path / "calibration.md").read_text()


@pytest.mark.parametrize(
    "content",
    [
        MADE_UP.replace(",", ";").replace(".5", ",500").encode(),
        MADE_UP.replace(",", "\t").upper().encode("utf-16"),
        ("Résultats, 6 GHz\n\n" + MADE_UP.replace(",", ", ").replace("_", " ")).encode("cp1252"),
    ],
    ids=range(3),
)
def test_the_file_may_be_saved_in_other_forms(content, tmp_path):
    (tmp_path / "theirs.csv").write_bytes(content)
    percent, least, mean, most = read_companies(tmp_path / "theirs.csv")["3gpp-umi", "sinr_db"]
    assert list(percent) == list(range(5, 100, 5))
    assert mean == pytest.approx(percent / 10)
    assert (set(least), set(most)) == ({-50}, {50})


def test_it_reads_the_companies_file(tmp_path, capsys):
    path = reference_file("calibration_38901.csv")
    assert run(tmp_path, "--quick", "--json", "--companies", path, "--pictures", "svg") == 0
    rows = json.loads(capsys.readouterr().out)["percentiles"]
    assert np.mean([abs(row["ours"] - row["companies"]) for row in rows]) < 2
    assert (tmp_path / "calibration.svg").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        ("", "is empty"),
        ("\0" * 99, "binary data"),
        ("x" * (5 << 20), "limit of 4 MiB"),
        (MADE_UP.replace("sinr_db_min", "least"), "no column sinr_db_min"),
        (MADE_UP.replace("\n", ",Scenario\n", 1), "more than one column scenario"),
        (MADE_UP.replace("0.5", "nan"), "row 2, column sinr_db_mean"),
        (MADE_UP + "UMa-6GHz,7\n", "row 40, column coupling_gain_db_min"),
        (MADE_UP.replace("-30", "-3"), "not between its min and its max"),
        (MADE_UP.replace("Hz,10,", "Hz,5,"), "row 3: cdf_percent is repeated"),
        (MADE_UP.replace("UMi", "RMa"), "no row for scenario UMi-6GHz"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_in_one_line(content, message, tmp_path, capsys):
    if content is not None:
        (tmp_path / "theirs.csv").write_text(content, encoding="latin-1")
    assert run(tmp_path / "new", "--companies", tmp_path / "theirs.csv") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["calibraton"], "did you mean 'calibration'"), (["--companies", "a.csv"], "goes with")],
)
def test_a_wrong_study_is_refused(arguments, message, tmp_path, capsys):
    assert main(["reproduce", "--output", str(tmp_path / "new"), *arguments]) == 2
    assert message in capsys.readouterr().err
