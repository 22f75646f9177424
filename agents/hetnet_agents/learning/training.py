"""`train`: PPO on the native vector environment, optionally after imitation."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, fields
from typing import Any, cast

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from hetnet_agents.adapters.vec_env import SB3VecEnv
from hetnet_agents.evaluation.run import _as_agent, labelled
from hetnet_agents.learning.policy import CandidatePolicy
from hetnet_agents.learning.runs import LOG_FOLDER, Run, one_thread
from hetnet_agents.learning.sequential.agent import default_env, sequential_id
from hetnet_agents.learning.sequential.imitation import imitate as imitate_agent
from hetnet_agents.learning.sequential.mixture import Mixture
from hetnet_agents.learning.sequential.settings import Settings
from hetnet_agents.learning.sequential.validation import Validation
from hetnet_agents.registry import Agent
from hetnet_gym.scenarios import Scenario, ScenarioLike, describe, make_network, make_scenario
from hetnet_gym.toolkit import integer, one_of

DEFAULT_STEPS = 128_000


def train(
    folder: str | os.PathLike[str],
    scenario: ScenarioLike | Sequence[ScenarioLike] = "paper-ofdma",
    steps: int = DEFAULT_STEPS,
    *,
    env_id: str | None = None,
    imitate: str | Agent | Mapping[str, Agent] | None = None,
    progress: Callable[[int], object] | None = None,
    command: str | None = None,
    **settings: Any,
) -> Run:
    """Train a `CandidatePolicy` into `folder`, or resume the run that is there.

    The policy that does best on validation networks is kept as policy.safetensors. A resumed run
    ends exactly as it would have without the interruption.

    Args:
        folder: For the policy, the checkpoint, the learning curve and TensorBoard's logs.
        scenario: A name, a Scenario or a TOML file; or a list of them, which share the episodes.
        steps: Environment steps in all, imitation included, rounded up to whole rollouts.
        env_id: A sequential environment. By default the one that chooses all there is to choose.
        imitate: An agent, its name or `{label: agent}`, to imitate for the first `imitation_steps`.
        progress: Called with each number of steps done, a resumed run's earlier steps first.
        command: The command line, to be recorded in the policy's file.
        settings: Fields of `Settings`, such as `seed`, `rounds` and `learning_rate`.
    """
    for name in settings:
        one_of("training setting", name, [field.name for field in fields(Settings)])
    if imitate is None and "imitation_steps" in settings:
        raise ValueError("imitation_steps has no effect without an agent to imitate")
    s = Settings(**settings)
    steps = _whole_rollouts(integer("steps", steps), s)
    given: Any = scenario if isinstance(scenario, list | tuple) else [scenario]
    if not 1 <= len(given) <= s.envs:
        raise ValueError(f"scenario must list 1 to envs={s.envs} scenarios, not {len(given)}")
    scenarios = [make_scenario(one) for one in given]
    env_id = None if env_id is None else sequential_id(env_id)
    label, teacher = (None, None) if imitate is None else _teacher(imitate, s.seed, scenarios)
    envs = [
        (env_id or default_env(one), {"scenario": one, "rounds": s.rounds, "baseline": None})
        for one in scenarios
    ]
    shares = [len(share) for share in np.array_split(range(s.envs), len(envs))]
    parts = [SB3VecEnv(i, n, **kwargs) for (i, kwargs), n in zip(envs, shares, strict=True)]
    env = Mixture(parts, s.optimism)

    record = asdict(s) | {"env_id": env_id, "imitate": label}
    record["scenario"] = [describe(one) for one in scenarios]
    run = Run(folder, record, ", ".join(one.name for one in scenarios))
    advance = progress or (lambda _: None)
    advance(min(run.steps, steps))
    if run.steps < steps:
        # Every checkpoint starts new episodes, so there has to be room for whole ones between.
        longest = s.rounds * max(one.n_users for one in scenarios)
        stretch = _whole_rollouts(max(longest * s.envs, s.checkpoint_steps), s)
        taught = 0 if teacher is None else _whole_rollouts(s.imitation_steps, s)
        validation = Validation(envs, s.validation_networks)
        logger = Logger(None, [TensorBoardOutputFormat(str(run.folder / LOG_FOLDER))])
        with one_thread(), closing(logger):
            model = _make_model(env, s, steps, logger)
            if not run.restore(model.policy, model.policy.optimizer):
                _checkpoint(run, model, validation, command)
            model.num_timesteps = run.steps
            while (done := run.steps) < steps:
                _begin_stretch(model, s.seed)
                ahead = min(stretch, steps - done)
                if teacher is not None and done < taught:
                    ahead = min(ahead, taught - done)
                    imitate_agent(_policy(model), env, teacher, ahead // s.envs, advance)
                    model.num_timesteps += ahead
                else:
                    model.learn(ahead, _Progress(advance), reset_num_timesteps=False)
                _checkpoint(run, model, validation, command)
                run.write_curve()
    else:
        run.write_curve()
    return run


class _Progress(BaseCallback):
    def __init__(self, advance: Callable[[int], object]) -> None:
        super().__init__()
        self.advance = advance

    def _on_step(self) -> bool:
        self.advance(self.training_env.num_envs)
        return True


def _whole_rollouts(steps: int, s: Settings) -> int:
    """`steps`, rounded up to where the policy is updated."""
    return math.ceil(steps / (s.rollout * s.envs)) * s.rollout * s.envs


def _make_model(env: Mixture, s: Settings, steps: int, logger: Logger) -> MaskablePPO:
    model: MaskablePPO = MaskablePPO(
        CandidatePolicy,
        env,
        learning_rate=s.learning_rate,
        n_steps=s.rollout,
        batch_size=s.batch_size,
        n_epochs=s.epochs,
        gamma=s.discount,
        gae_lambda=s.gae_lambda,
        ent_coef=s.entropy,
        policy_kwargs={"width": s.width},
        seed=s.seed % 2**32,
        device="cpu",
    )
    # The library's own count of progress begins again with each stretch.
    model.lr_schedule = lambda _: s.learning_rate * max(1 - model.num_timesteps / steps, 0.02)
    model.set_logger(logger)
    return model


def _policy(model: MaskablePPO) -> CandidatePolicy:
    return cast(CandidatePolicy, model.policy)


def _begin_stretch(model: MaskablePPO, seed: int) -> None:
    """Draw new episodes and random streams: what follows depends on the checkpoint alone."""
    # Under 2**32, far from the seeds of test and validation networks.
    model.set_random_seed(int(np.random.default_rng([seed, model.num_timesteps]).integers(2**31)))
    model._last_obs = None


def _checkpoint(run: Run, model: MaskablePPO, validation: Validation, command: str | None) -> None:
    """Validate, keep the policy if it is the best so far, and save the state of training."""
    scorer = _policy(model).scorer()
    point = validation.measure(scorer, model.num_timesteps)
    if not run.curve or point.lead > run.best.lead:
        scorer.record.update(command=command, settings=run.settings, validation=point._asdict())
        scorer.save(run.policy_path)
    run.checkpoint(point, model.policy, model.policy.optimizer)
    model.logger.record("validation/return", point.lead)
    model.logger.record("validation/objective", point.objective)
    model.logger.record("validation/expert_objective", point.expert_objective)
    model.logger.dump(point.steps)


def _teacher(
    imitate: str | Agent | Mapping[str, Agent], seed: int, scenarios: Sequence[Scenario]
) -> tuple[str, Agent]:
    """The agent to imitate, and its label. It is tried at once, so that a refusal comes early."""
    agents = labelled(imitate, lambda given: _as_agent(given, seed))
    if len(agents) != 1:
        raise ValueError(f"imitate must be one agent, not {len(agents)}")
    ((label, agent),) = agents.items()
    for scenario in scenarios:
        agent.allocate(make_network(scenario, 0))
    return label, agent
