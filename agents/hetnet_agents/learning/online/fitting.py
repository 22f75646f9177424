"""`train_online`: the policy plays, and learns what each of its choices would have cost."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import count, islice
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.utils.tensorboard import SummaryWriter

from hetnet_agents.baselines.online import Expert, action_of
from hetnet_agents.evaluation.episodes import ENV_ID, Episode, describe_env, make_env, play
from hetnet_agents.learning.curve import Point, measure
from hetnet_agents.learning.online.agent import Learned, save_scorer
from hetnet_agents.learning.online.features import N_FEATURES
from hetnet_agents.learning.online.lessons import Lesson, lessons
from hetnet_agents.learning.online.turns import HIDDEN, Scorer
from hetnet_agents.learning.runs import LOG_FOLDER, Run, one_thread
from hetnet_agents.seeds import VALIDATION_SEED
from hetnet_gym.scenarios import ScenarioLike
from hetnet_gym.toolkit import HetNetEnv, integer

DEFAULT_STEPS = 6000
EPISODE_STEPS = 25  # training leaves an episode early, to see more networks
LESSONS_PER_STEP = 8
EPOCHS = 10
BATCH_SIZE = 64
LEARNING_RATE = 5e-3
TEMPERATURE = 0.1  # differences in cost well below this matter little to the loss


def train_online(
    folder: str | os.PathLike[str],
    scenario: ScenarioLike | Sequence[ScenarioLike] | None = None,
    steps: int = DEFAULT_STEPS,
    *,
    seed: int = 0,
    checkpoint_steps: int = 1000,
    validation_episodes: int = 10,
    progress: Callable[[int], object] | None = None,
    command: str | None = None,
    **settings: Any,
) -> Run:
    """Train the online policy into `folder`, or resume the run that is there.

    The policy that does best on validation episodes is kept as policy.safetensors. A resumed run
    ends exactly as it would have without the interruption.

    Args:
        folder: For the policy, the checkpoint, the learning curve and TensorBoard's logs.
        scenario: As for the environment; or a list of scenarios, which share the episodes.
        steps: Environment steps in all.
        seed: For the first weights and the training episodes.
        checkpoint_steps: Steps between updates of the policy, each with a validation.
        validation_episodes: For each scenario.
        progress: Called with each number of steps done, a resumed run's earlier steps first.
        command: The command line, to be recorded in the policy's file.
        settings: Arguments of the environment, such as `handover_cost` and `n_users`.
    """
    steps, seed = integer("steps", steps), integer("seed", seed, 0)
    checkpoint_steps = integer("checkpoint_steps", checkpoint_steps)
    validation_episodes = integer("validation_episodes", validation_episodes)
    given: Any = scenario if isinstance(scenario, list | tuple) else [scenario]
    if not given:
        raise ValueError("scenario must list at least one scenario")
    envs = [make_env(one, **settings) for one in given]
    for env in envs:
        env.reset(seed=0)  # so that a world that cannot be built leaves no folder behind
    described = [describe_env(env) for env in envs]
    record = {
        "env_id": ENV_ID,
        "seed": seed,
        "checkpoint_steps": checkpoint_steps,
        "validation_episodes": validation_episodes,
        "scenario": described,
    }
    run = Run(folder, record, f"{ENV_ID} on " + ", ".join(one["name"] for one in described))
    advance = progress or (lambda _: None)
    advance(min(run.steps, steps))
    if run.steps < steps:
        games = [(env, VALIDATION_SEED + i) for env in envs for i in range(validation_episodes)]
        expert = [play(Expert(), *game) for game in games]
        model = _make_model(seed)
        optimizer = torch.optim.Adam(model.parameters())
        with one_thread(), closing(SummaryWriter(str(run.folder / LOG_FOLDER))) as log:

            def checkpoint(done: int) -> None:
                scorer = _scorer(model)
                point = _validate(done, [play(Learned(scorer), *game) for game in games], expert)
                if not run.curve or point.lead > run.best.lead:
                    origin = {"command": command, "settings": record, "validation": point._asdict()}
                    save_scorer(scorer, run.policy_path, origin)
                run.checkpoint(point, model, optimizer)
                log.add_scalar("validation/return", point.lead, done)
                log.add_scalar("validation/objective", point.objective, done)

            if not run.restore(model, optimizer):
                checkpoint(0)
            while (done := run.steps) < steps:
                # What follows depends on the checkpoint alone.
                rng = np.random.default_rng([seed, done])
                ahead, taught = min(checkpoint_steps, steps - done), []
                for of_step in islice(_practise(Learned(_scorer(model)), envs, rng), ahead):
                    taught += of_step
                    advance(1)
                _fit(model, optimizer, taught, LEARNING_RATE * (1 - done / steps), rng)
                checkpoint(done + ahead)
    run.write_curve()
    return run


def _make_model(seed: int) -> nn.Module:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed % 2**32)
        hidden = nn.Linear(N_FEATURES, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU()
        return nn.Sequential(*hidden, nn.Linear(HIDDEN, 1, bias=False), nn.Flatten())


def _scorer(model: nn.Module) -> Scorer:
    return Scorer(*(array.detach().numpy().T.squeeze().copy() for array in model.parameters()))


def _practise(
    agent: Learned, envs: Sequence[HetNetEnv], rng: np.random.Generator
) -> Iterator[list[Lesson]]:
    """Play without end, and yield the lessons of each step."""
    for episode in count():
        env = envs[episode % len(envs)]
        # Far from the seeds of test and validation episodes.
        observation, _ = env.reset(seed=int(rng.integers(2**32)))
        agent.start(env)
        for _ in range(EPISODE_STEPS):
            action, turns = agent.decide(observation)
            start = action_of(env, env.allocation)
            yield list(lessons(env.network, start, turns, agent.toll, LESSONS_PER_STEP, rng))
            observation, _, _, over, _ = env.step(action)
            if over:
                break


def _fit(
    model: nn.Module,
    optimizer: torch.optim.Optimizer,
    taught: Sequence[Lesson],
    learning_rate: float,
    rng: np.random.Generator,
) -> None:
    """Bring the softmax of the scores close to that of the true costs, at a falling rate."""
    if not taught:
        return
    rows, toll, regret = (
        nn.utils.rnn.pad_sequence(list(map(torch.from_numpy, part)), True, padding)
        for part, padding in zip(zip(*taught, strict=True), (0, 0, np.inf), strict=True)
    )
    missing = regret.isinf()
    target = (-regret / TEMPERATURE).masked_fill(missing, -1e4).log_softmax(dim=1)
    order = np.concatenate([rng.permutation(len(taught)) for _ in range(EPOCHS)])
    for first in range(0, len(order), BATCH_SIZE):
        batch = torch.from_numpy(order[first : first + BATCH_SIZE])
        logits = (model(rows[batch]) - toll[batch]) / TEMPERATURE
        own, wanted = logits.masked_fill(missing[batch], -1e4).log_softmax(dim=1), target[batch]
        # Both Kullback-Leibler divergences: one finds the best choice, the other shuns bad ones.
        loss = ((own.exp() - wanted.exp()) * (own - wanted)).sum(dim=1).mean()
        optimizer.param_groups[0]["lr"] = learning_rate * (1 - first / len(order))
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def _validate(steps: int, own: Sequence[Episode], expert: Sequence[Episode]) -> Point:
    returns = [a.against(b).episode_return for a, b in zip(own, expert, strict=True)]
    return measure(steps, returns, [e.objective for e in own], [e.objective for e in expert])
