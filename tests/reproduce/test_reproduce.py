"""`hetnet reproduce`, and the rules behind its verdicts."""

import json
from itertools import product

import numpy as np
import pytest
from matplotlib.image import imread

from hetnet_agents import make_agent
from hetnet_agents.baselines.rules import random_channels
from hetnet_agents.cli import main
from hetnet_agents.reproduce.study import strawman
from hetnet_agents.reproduce.verdicts import gain, level
from hetnet_agents.seeds import TEST_SEED, network_rng
from hetnet_gym import Network, allocate_power, make_network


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
    assert "From --quick" in (tmp_path / "new/claims.md").read_text()

    # Slack of the printed algorithm, and of both strawmen, from the two starts of a quick run.
    slack = []
    for i, start in product(range(2), (6, 2)):
        network = make_network("paper-ofdma", TEST_SEED + i)
        agent = make_agent("sortinghat-printed", start=start, iterations=3, rollback="after")
        printed = agent.allocate(network)
        channel = random_channels(network, printed.cell, network_rng(0, network))
        second = allocate_power(network, printed.cell, channel)
        first = make_agent("nearest").allocate(network)
        slack.append([found.slack.sum() for found in (printed, first, second)])
    own, *strawmen = np.mean(slack, axis=0)
    for which, base in zip(("better", "worse"), sorted(strawmen), strict=True):
        key = f"{which}-strawman-printed"
        assert claims[key]["value"] == pytest.approx(1 - own / base)
        assert claims[f"{key}-unserved"]["value"] > claims[key]["value"]


@pytest.mark.parametrize("name", ["nearest", "random-channels"])
def test_a_strawman_that_shares_subchannels_is_the_named_agent(name):
    network = make_network("paper-ofdma", 0, n_cells=4)
    expected = make_agent(name).allocate(network)
    assert strawman(network, expected.cell, share=True) == expected


def test_a_strawman_that_does_not_share_leaves_a_cells_last_users_unserved():
    # Cell 0 has three users for two subchannels. The last is its best, and is turned away even so.
    gain = [[1, 0, 1, 100], [0, 1, 0, 0]]
    network = Network(gain, 1.0, [6, 7], [9] * 4, n_channels=2, power_weight=0)
    found = strawman(network, np.array([0, 1, 0, 0]), share=False)
    np.testing.assert_allclose(found.rate, [2, 3, 2, 0], atol=1e-3)
    assert found.slack[3] == 9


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
