"""From `--agent` to agents."""

import pkgutil
import runpy
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hetnet_agents.cli.options import parse_settings


def parse_agent(choice: str) -> tuple[Any, dict[str, Any]]:
    """A name, a Path, or the user's own object of FILE.py:NAME or MODULE:NAME; and any options."""
    from hetnet_agents.registry import AGENTS, named_agents

    parts = choice.split(":")
    if any(parts[0] in named_agents(kind) for kind in AGENTS):
        return parts[0], parse_settings(parts[1:])
    settings: list[str] = []
    while len(parts) > 1 and "=" in parts[-1] and not Path(":".join(parts)).exists():
        settings.insert(0, parts.pop())
    head, options = ":".join(parts), parse_settings(settings)
    if head and (path := Path(head)).exists() and path.suffix != ".py":
        return path, options
    if len(parts) > 1 and parts[-1].isidentifier():
        return _own(":".join(parts[:-1]), parts[-1]), options
    if head.endswith(".py"):
        raise ValueError(f"--agent {head}: name the class or function too, as {head}:NAME")
    if head and (Path(head).suffix or Path(head).name != head):
        raise ValueError(f"--agent {choice}: there is no such file or folder")
    return head, options


def choose_agents(
    kind: str, choices: Iterable[str], seed: int, env_id: str | None, solver: str
) -> dict[str, Any]:
    """The agents of `--agent`, by label, for one kind of task."""
    from hetnet_agents.adapters.ids import STATIC
    from hetnet_agents.registry import make

    agents, uses_env, shared = {}, False, {"seed": seed, "solver": solver}
    for choice in choices:
        given, options = parse_agent(choice)
        if isinstance(given, str):
            agents[choice] = make(kind, given, shared, **options)
        else:
            from hetnet_agents.learning.loading import own_agent

            agents[choice], uses_env = own_agent(kind, given, env_id, solver, **options), True
    if env_id is not None and kind == STATIC and not uses_env:
        raise ValueError("--env goes with --agent PATH; a named agent needs no environment")
    return agents


def _own(source: str, name: str) -> Any:
    file = Path(source if source.endswith(".py") else f"{source}.py")
    if file.is_file() and (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)  # as Python does for a script
    try:
        found = runpy.run_path(str(file)) if file.is_file() else vars(pkgutil.resolve_name(source))
    except SyntaxError as error:
        raise ValueError(f"--agent {source}:{name}: {error}") from None
    except (ModuleNotFoundError, ValueError):
        if file.is_file():
            raise
        raise ValueError(f"--agent {source}:{name}: there is no such file or module") from None
    if name not in found:
        raise ValueError(f"--agent {source}:{name}: {source} defines no {name}")
    return found[name]
