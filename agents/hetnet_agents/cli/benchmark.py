"""`hetnet benchmark`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from hetnet_agents.cli.agents import parse_agent
from hetnet_agents.cli.options import EnvOption, JobsOption, JsonOption, RayOption, workers
from hetnet_agents.cli.output import print_json, print_table, progress, say


def benchmark(
    agent: Annotated[
        str | None,
        Option(
            metavar="NAME|PATH",
            help="A name, a trained agent's file, or FILE.py:NAME for your own class or function. "
            "Options follow as :OPTION=VALUE.",
        ),
    ] = None,
    task: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Repeatable; by default every task that the agent can play."),
    ] = None,
    output: Annotated[
        Path | None,
        Option(metavar="FILE", help="The result file. An interrupted run goes on from it."),
    ] = None,
    track: Annotated[
        str | None,
        Option(metavar="NAME", help="measured, guided or solver; by default the agent's."),
    ] = None,
    name: Annotated[str | None, Option(metavar="TEXT", help="The agent's, in the result.")] = None,
    env: EnvOption = None,
    seed: Annotated[int, Option(metavar="N", help="The agent's seed.")] = 0,
    solver: Annotated[str, Option(metavar="NAME", help="Of the agent's power steps.")] = "native",
    jobs: JobsOption = None,
    ray: RayOption = None,
    verify: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Score a result again; status 1 if it is wrong. Repeatable."),
    ] = None,
    combine: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A result of one training seed. Repeat it for each."),
    ] = None,
    leaderboard: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Make the page --output from this folder's results."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Score an agent on the suite, or check anyone's result."""
    from hetnet_agents import benchmark as suite

    if sum(map(bool, (agent, verify, combine, leaderboard))) != 1:
        raise ValueError("give one of --agent, --verify, --combine and --leaderboard")
    of_run = {"task": task, "track": track, "name": name, "env": env, "jobs": jobs, "ray": ray}
    for flag, value in (of_run | {"output": output and not leaderboard}).items():
        if value and not agent:
            raise ValueError(f"--{flag} goes with --agent")
    if verify:
        return _verify(verify, as_json)
    if combine:
        combined = suite.combine(combine)
        return print_json(vars(combined)) if as_json else print_table(combined.table())
    if leaderboard:
        from hetnet_agents.benchmark.leaderboard import write_leaderboard

        if output is None:
            raise ValueError("--leaderboard needs --output PAGE.md")
        write_leaderboard(leaderboard, output)
        return say(f"wrote {output} and its picture")
    given, options = parse_agent(str(agent))
    for option in options.keys() & {*of_run, "tasks", "env_id", "seed", "solver", "output"}:
        raise ValueError(f"{option} is no option of the agent here; see hetnet benchmark --help")
    options |= {"track": track, "name": name, "env_id": env, "seed": seed, "solver": solver}
    try:
        with workers(jobs, ray) as count:
            result = suite.run(given, task, jobs=count, output=output, progress=progress, **options)
    except KeyboardInterrupt:
        if output is not None:
            say("interrupted: the same command goes on from the tasks that are finished")
        raise
    return print(result.to_json()) if as_json else print_table(result.table())


def _verify(files: list[Path], as_json: bool) -> None:
    from hetnet_agents import benchmark as suite

    wrong = False
    for file in files:
        try:
            result = suite.verify(file)
        except ValueError as error:
            wrong = True
            say(f"error: {error}")
            continue
        if as_json:
            scores = {task: one.score for task, one in result.tasks.items()}
            print_json({"file": str(file), "track": result.track, "scores": scores})
        else:
            print_table(result.table())
            say(f"verified {file}: every score follows from its solutions")
    if wrong:
        raise Exit(1)
