import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO

from hetnet_agents import CandidatePolicy, PolicyAgent, SB3VecEnv
from hetnet_agents.learning.loading import load_agent
from hetnet_agents.learning.sequential.agent import shipped
from hetnet_agents.learning.sequential.mixture import Mixture
from hetnet_agents.learning.sequential.scorer import CURRENT
from hetnet_agents.learning.tensors import SHIPPED
from hetnet_gym import Network, make_network

ENV = "hetnet/JointSequential-v0"


def make_policy():
    env = gymnasium.make(ENV)
    torch.manual_seed(0)
    return CandidatePolicy(env.observation_space, env.action_space, lambda _: 1e-3)


def outputs(policy, observation, masks=None):
    seen, _ = policy.obs_to_tensor(observation)
    with torch.no_grad():
        odds = policy.get_distribution(seen, masks).distribution.probs
        return odds.numpy(), policy.predict_values(seen).numpy()


def observe(network, cell, channel):
    """What the first user to act sees, once everyone has taken the given choice."""
    env = gymnasium.make(ENV, scenario=network, baseline=None)
    observation, _ = env.reset(seed=0)
    for _ in range(network.n_users):
        user = observation["acting"].argmax()
        observation, *_ = env.step(cell[user] * network.n_channels + channel[user])
    return observation


def test_relabelling_cells_users_and_subchannels_relabels_the_odds():
    rng, policy = np.random.default_rng(0), make_policy()
    network = make_network("paper-ofdma", 0)
    cell, channel = network.gain.argmax(axis=0), rng.integers(5, size=25)
    cells, users, channels = map(rng.permutation, (9, 25, 5))
    gain, demand = network.gain[cells][:, users], network.demand[users]
    shuffled = Network(gain, network.noise, network.max_power[cells], demand, n_channels=5)
    odds, value = outputs(policy, observe(network, cell, channel))
    seen = observe(shuffled, cells.argsort()[cell[users]], channels.argsort()[channel[users]])
    new_odds, new_value = outputs(policy, seen)
    assert odds.std() > 1e-4
    assert new_odds.ravel() == pytest.approx(odds.reshape(9, 5)[cells][:, channels].ravel(), 1e-3)
    assert new_value == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("algorithm", [PPO, A2C, MaskablePPO])
def test_a_model_trained_at_one_size_runs_at_another(algorithm, small, tmp_path):
    env = SB3VecEnv(ENV, 4, scenario=small, baseline=None)
    model = algorithm(CandidatePolicy, env, n_steps=16, seed=0, policy_kwargs={"width": 8})
    before = model.policy.scorer().weights["score.weight"]
    model.learn(128).save(tmp_path / "model.zip")
    assert (model.policy.scorer().weights["score.weight"] != before).any()

    network = make_network("paper-ofdma", 0, n_cells=12, n_users=15, n_channels=4)
    observation, _ = gymnasium.make(ENV, scenario=network).reset(seed=0)
    action, _ = algorithm.load(tmp_path / "model.zip").predict(observation, deterministic=True)
    assert action == outputs(model.policy, observation)[0].argmax()
    loaded = load_agent(tmp_path / "model.zip", ENV).allocate(network)
    assert loaded.objective == PolicyAgent(model, ENV).allocate(network).objective


@pytest.mark.parametrize(
    ("algorithm", "env_id"), [(PPO, "hetnet/Joint-v0"), (DQN, ENV), (MaskablePPO, ENV)]
)
def test_any_stable_baselines_model_loads_with_its_id(algorithm, env_id, small, tmp_path):
    options = {"buffer_size": 10} if algorithm is DQN else {}
    model = algorithm("MultiInputPolicy", SB3VecEnv(env_id, scenario=small), seed=0, **options)
    model.save(path := tmp_path / "model.zip")
    network = make_network(small, 0)
    loaded = load_agent(path, env_id).allocate(network)
    assert loaded.cell.tolist() == PolicyAgent(model, env_id).allocate(network).cell.tolist()
    with pytest.raises(ValueError, match="needs the id"):
        load_agent(path)


def test_numpy_and_pytorch_agree_in_both_directions(tmp_path):
    policy = make_policy()
    observation = SB3VecEnv(ENV, 3, baseline=None).reset()
    odds = torch.tensor(policy.scorer().scores(observation)).softmax(dim=1).numpy()
    assert outputs(policy, observation)[0] == pytest.approx(odds, abs=1e-6)
    policy.load_weights(SHIPPED / "ofdma.safetensors")
    odds = torch.tensor(shipped("ofdma").scores(observation)).softmax(dim=1).numpy()
    assert outputs(policy, observation)[0] == pytest.approx(odds, abs=1e-4)
    policy.save(tmp_path / "policy.pt")
    again = CandidatePolicy.load(tmp_path / "policy.pt")
    assert outputs(again, observation)[0] == pytest.approx(odds, abs=1e-4)


def test_padding_in_a_mixture_changes_no_odds(small):
    policy, alone = make_policy(), SB3VecEnv(ENV, 2, scenario=small, baseline=None)
    mixture = Mixture([SB3VecEnv(ENV, 2, scenario=small, baseline=None), SB3VecEnv(ENV, 1)])
    alone.seed(3)
    mixture.seed(3)
    odds, _ = outputs(policy, mixture.reset(), mixture.action_masks())
    assert odds[:2, :12] == pytest.approx(outputs(policy, alone.reset())[0], abs=1e-6)
    assert odds[:2, 12:].max() == 0


def test_optimism_rewards_only_early_moves(small):
    def rewards(optimism):
        env = Mixture([SB3VecEnv(ENV, 4, scenario=small, baseline=None)], optimism)
        env.seed(0)
        observation, gained = env.reset(), []
        for _ in range(20):
            current = observation["candidates"].reshape(4, 12, -1)[:, :, CURRENT].argmax(axis=1)
            observation, reward, *_ = env.step((current + np.arange(4)) % 12)  # the first stays
            gained.append(reward)
        return np.array(gained)

    bonus = rewards(1.0) - rewards(0.0)
    assert (bonus[:16, 1:] > 0).all()
    assert not bonus[:, 0].any()
    assert not bonus[17:].any()


def test_an_environment_without_candidates_is_refused():
    with pytest.raises(ValueError, match="sequential environment"):
        PPO(CandidatePolicy, "hetnet/Joint-v0")
