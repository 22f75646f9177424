"""The benchmark: run an agent on the suite, and check anyone's result."""

from hetnet_agents.benchmark.combining import Combined, combine
from hetnet_agents.benchmark.results import Result, TaskResult
from hetnet_agents.benchmark.running import run
from hetnet_agents.benchmark.suite import TASKS, best_known, bounds, networks
from hetnet_agents.benchmark.verifying import verify

__all__ = [
    "TASKS",
    "Combined",
    "Result",
    "TaskResult",
    "best_known",
    "bounds",
    "combine",
    "networks",
    "run",
    "verify",
]
