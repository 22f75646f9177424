"""`hetnet reproduce`, and the rules behind its verdicts."""

import json

import numpy as np
import pytest
from matplotlib.image import imread

from hetnet_agents import make_agent
from hetnet_agents.cli import main
from hetnet_agents.reproduce.verdicts import gain, level
from hetnet_agents.seeds import TEST_SEED
from hetnet_gym import make_network


def test_a_quick_run_draws_every_figure_and_measures_the_claims(tmp_path, capsys):
    assert main(["reproduce", "--quick", "--json", "--output", str(tmp_path / "new")]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record == json.loads((tmp_path / "new/claims.json").read_text())
    assert [int(name.split("-")[1]) for name in record["figures"]] == list(range(2, 11))
    for name in record["figures"]:
        assert imread(tmp_path / "new" / name).std() > 0.05

    claims = {claim["key"]: claim for claim in record["claims"]}
    assert len(claims) == len(record["claims"])
    assert {claim["figure"] for claim in claims.values()} >= set(map(str, range(2, 11)))
    assert claims["moves-printed"]["value"] == 0 < claims["moves-repaired"]["value"]
    certain = {key for key, claim in claims.items() if claim["verdict"] == "by construction"}
    assert certain == {"moves-repaired", "iterations-repaired", "starts-repaired"}
    networks = [make_network("paper-cdma", TEST_SEED + i) for i in range(2)]
    expert, gp = (
        sum(make_agent(name).allocate(network).throughput for network in networks)
        for name in ("sortinghat", "gp")
    )
    assert claims["sortinghat-over-gp-cdma"]["value"] == pytest.approx(expert / gp - 1)
    assert "with nothing" in (tmp_path / "new/claims.md").read_text()


@pytest.mark.parametrize("option", [("--networks", "1"), ("--pictures", "gif")])
def test_bad_options_are_refused_before_anything_is_written(option, tmp_path, capsys):
    assert main(["reproduce", "--output", str(tmp_path / "new"), *option]) == 2
    assert option[0] in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("mean", "verdict"), [(3.0, "reproduced"), (1.0, "real, but smaller"), (0.05, "not reproduced")]
)
def test_the_verdict_on_a_gain_follows_the_measurement(mean, verdict):
    claim = gain("key", "6", "text", mean + np.linspace(-1, 1, 20), np.full(20, 10.0), paper=0.32)
    assert claim.verdict == verdict
    assert claim.interval == pytest.approx((mean / 10 - 0.026, mean / 10 + 0.026), abs=0.003)


def test_the_verdict_on_a_level_follows_the_measurement():
    assert level("key", "4", "text", 0.48, most=0.45).verdict == "reproduced"
    assert level("key", "4", "text", 0.52, most=0.45).verdict == "not reproduced"
    assert level("key", "4", "text", 0.78, least=0.8, success="calibrated").verdict == "calibrated"
    failed = level("key", "4", "text", 0.6, least=0.8, success="calibrated")
    assert failed.verdict == "not reproduced"
