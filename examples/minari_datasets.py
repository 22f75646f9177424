"""Write an expert and a mixed-quality dataset with Minari, and read them back.

They go to MINARI_DATASETS_PATH, or ~/.minari/datasets, and replace earlier ones of their names.
"""

import argparse

import gymnasium
import minari
import numpy as np

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--episodes", type=int, default=100)
episodes = parser.parse_args().episodes

# How often an action is random and not SortingHat's; episodes take the values in turn.
DATASETS = {"hetnet/joint/expert-v0": [0.0], "hetnet/joint/mixed-v0": [0.0, 0.1, 0.3, 1.0]}

for dataset_id, noise in DATASETS.items():
    env = gymnasium.make("hetnet_gym:hetnet/JointSequential-v0")
    collector = minari.DataCollector(env, record_infos=True)
    rng = np.random.default_rng(0)
    for seed in range(episodes):
        collector.reset(seed=seed)
        over = False
        while not over:
            if rng.random() < noise[seed % len(noise)]:
                action = rng.choice(np.flatnonzero(env.unwrapped.action_masks()))
            else:
                action = env.unwrapped.expert_action()
            _, _, over, _, _ = collector.step(action)
    if dataset_id in minari.list_local_datasets():
        minari.delete_dataset(dataset_id)
    collector.create_dataset(
        dataset_id,
        eval_env=env,
        algorithm_name="SortingHat",
        description=f"SortingHat's actions, each made random with a probability from {noise}.",
    )
    collector.close()

for dataset_id in DATASETS:
    dataset = minari.load_dataset(dataset_id)
    returns = [episode.rewards.sum() for episode in dataset.iterate_episodes()]
    print(f"{dataset_id}: {dataset.total_steps} steps, mean return {np.mean(returns):+.3f}")
