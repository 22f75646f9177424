"""The suite, running on it, its result files and the leaderboard."""

import json
import shutil
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from hetnet_agents import benchmark, make_agent
from hetnet_agents.benchmark import cases, leaderboard, suite
from hetnet_gym import make_network

ROOT = Path(__file__).parents[2]
STATIC = [name for name, task in benchmark.TASKS.items() if task.kind == "static"]
ENTRIES = sorted((ROOT / "leaderboard").glob("*.json"))


@pytest.fixture(scope="module")
def result():
    return benchmark.run("sortinghat", ["pairing", "power"])


def test_the_suite_is_small():
    assert sum(file.stat().st_size for file in suite.FOLDER.iterdir()) < 10e6


@pytest.mark.parametrize("name", STATIC)
def test_a_task_holds_the_first_test_networks_with_their_best_and_bounds(name):
    task, networks, best = (
        benchmark.TASKS[name],
        benchmark.networks(name),
        benchmark.best_known(name),
    )
    drawn = make_network(task.scenario, 2**40 + task.cases - 1, **task.settings)
    np.testing.assert_allclose(networks[-1].gain, drawn.gain, rtol=1e-9)
    objectives = np.array([allocation.objective for allocation in best])
    gaps = objectives - benchmark.bounds(name)
    assert gaps.shape == (task.cases,)
    assert gaps.min() >= 0
    assert suite.case_scores(name, objectives) == pytest.approx(100)
    if name in ("pairing", "backhaul"):
        assert gaps.max() <= 0.01
    if name == "joint":
        assert gaps.sum() <= 0.12 * sum(allocation.throughput for allocation in best)


def test_an_ordinary_search_does_not_beat_the_best_known():
    pairs = list(zip(benchmark.networks("joint"), benchmark.best_known("joint"), strict=True))[:8]
    search = make_agent("local-search", seed=77)
    leads = [(best.objective - search.allocate(n).objective) / best.throughput for n, best in pairs]
    assert np.mean(leads) < 0.001


@pytest.mark.parametrize("name", ["joint", "power", "online", "stream"])
def test_the_plain_agent_scores_zero(name):
    found = benchmark.run(benchmark.TASKS[name].zero, name).tasks[name]
    assert found.score == pytest.approx(0, abs=1e-3)


def test_a_score_is_linear_in_the_mean_objective(result):
    networks = benchmark.networks("pairing")
    zero, own = (
        np.mean([make_agent(name).allocate(network).objective for network in networks])
        for name in ("nearest", "sortinghat")
    )
    best = np.mean([allocation.objective for allocation in benchmark.best_known("pairing")])
    found = result.tasks["pairing"]
    assert found.score == pytest.approx(100 * (zero - own) / (zero - best))
    assert found.interval[0] < found.score < found.interval[1]
    assert result.track == "solver"


def test_a_measured_policy_is_handed_nothing_but_its_observation_and_mask():
    space = gymnasium.make("hetnet/JointSequential-v0", features="measured").observation_space
    size, calls = gymnasium.spaces.flatdim(space), []

    def policy(*arguments, action_masks, **others):
        (observation,) = arguments
        assert (type(observation), others) == (dict, {})
        assert observation in space
        # Nor does an array lead on to more: each is part of one copy of the observation.
        assert {(part.base.size, part.base.base) for part in observation.values()} == {(size, None)}
        assert (action_masks.dtype, action_masks.base.size) == (bool, 45)
        calls.append(1)
        return 0

    assert benchmark.run(policy, "joint", track="measured", rounds=1).track == "measured"
    assert len(calls) >= 100 * 25
    with pytest.raises(ValueError, match="on the track solver, not measured"):
        benchmark.run("sortinghat", "joint", track="measured")


def test_own_classes_functions_and_models(hetnet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("""
import numpy as np
from hetnet_gym import evaluate

def full(network):
    n = network.n_users
    return evaluate(network, range(n), [0] * n, np.ones(n))

def levels(observation):
    return np.ones(len(observation["demand"]))

class Full:
    def allocate(self, network):
        return full(network)
""")
    for name, track in (("full", "solver"), ("Full", "solver"), ("levels", "measured")):
        found = json.loads(hetnet(f"benchmark --task power --json --agent mine.py:{name}")[0])
        assert (found["agent"], found["track"]) == (name, track)
        assert found["tasks"]["power"]["score"] == pytest.approx(0, abs=1e-6)
    for line, cause in (
        ("--agent mine:full --task joint", "cannot play joint: on case 0"),
        ("--agent mine:other", "defines no other"),
        ("--agent sortinghat --task jiont", "did you mean 'joint'"),
        ("--agent sortinhat", "did you mean 'sortinghat'"),
        ("--verify a.json --task joint", "goes with --agent"),
        ("", "give one of"),
    ):
        (error,) = hetnet(f"benchmark {line}", status=2)[1]
        assert cause in error


def test_by_default_every_task_that_the_agent_can_play(monkeypatch):
    monkeypatch.setattr("hetnet_agents.benchmark.running.TASKS", {
        name: benchmark.TASKS[name] for name in ("power", "stream")
    })  # fmt: skip
    with pytest.warns(UserWarning, match="left out stream"):
        assert list(benchmark.run("fp").tasks) == ["power"]


def test_an_interrupted_run_keeps_its_tasks_and_goes_on(result, tmp_path):
    path, begun = tmp_path / "mine.json", []

    def progress(task, count):
        begun.append(task)
        if begun == ["pairing", "power"]:
            raise KeyboardInterrupt
        return nullcontext()

    with pytest.raises(KeyboardInterrupt):
        benchmark.run("sortinghat", result.tasks, output=path, progress=progress)
    assert (list(benchmark.verify(path).tasks), benchmark.verify(path).unfinished) == (
        ["pairing"],
        ("power",),
    )
    with pytest.warns(UserWarning, match="keeping pairing"):
        benchmark.run("sortinghat", result.tasks, output=path, progress=progress, jobs=2)
    assert begun == ["pairing", "power", "power"]
    assert benchmark.verify(path).tasks["power"].score == result.tasks["power"].score
    assert not benchmark.verify(path).unfinished


def test_another_agent_of_that_name_does_not_inherit_its_tasks(result, tmp_path):
    path, tasks = tmp_path / "mine.json", {"pairing": result.tasks["pairing"]}
    replace(result, tasks=tasks, unfinished=("power",)).save(path)
    found = benchmark.run("nearest", "pairing", name="sortinghat", output=path)
    assert found.tasks["pairing"].score == pytest.approx(0, abs=1e-3)
    with pytest.warns(UserWarning, match="replacing the result of sortinghat"):
        benchmark.run("fp", "power", output=path)


def first_allowed(observation, action_masks):
    return action_masks.argmax()


@pytest.mark.parametrize(
    ("agent", "task", "options", "left"),
    [
        ("greedy", "power", {"feature": "current"}, "power"),
        (first_allowed, "power", {"env_id": "hetnet/JointSequential-v0"}, "power"),
        (first_allowed, "joint", {"env_id": "hetnet/SubchannelSequential-v0"}, "cell"),
    ],
)
def test_a_policy_that_leaves_the_choice_to_an_optimiser_is_a_solver(agent, task, options, left):
    assert benchmark.run(agent, task, rounds=1, **options).track == "solver"
    with pytest.raises(ValueError, match=f"an optimiser chooses each user's {left}"):
        benchmark.run(agent, task, track="measured", **options)


def test_an_own_file_imports_its_neighbours_and_its_faults_are_placed(
    hetnet, tmp_path, monkeypatch
):
    monkeypatch.setattr("sys.path", sys.path.copy())
    (tmp_path / "neighbour.py").write_text("from hetnet_gym import sortinghat")
    (tmp_path / "broken.py").write_text("def (")
    (tmp_path / "mine.py").write_text(
        "import neighbour\n"
        "def good(network): return neighbour.sortinghat(network)\n"
        "def bad(network): return network.gain[99]\n"
    )
    line = f"benchmark --task pairing --agent {tmp_path}/"
    # In a process of its own, since earlier tests' workers would be reused with their old path.
    command = [sys.executable, "-m", "hetnet_agents", *f"{line}mine.py:good --jobs 2".split()]
    assert "96.5" in subprocess.check_output(command, text=True)
    assert "mine.py, line 3" in hetnet(f"{line}mine.py:bad", status=2)[1][0]
    assert "broken.py, line 1" in hetnet(f"{line}broken.py:any", status=2)[1][0]


def first(data):
    return data["tasks"]["power"]["solutions"][0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda d: d["tasks"]["power"].update(score=d["tasks"]["power"]["score"] + 0.01),
            "score is",
        ),
        (lambda d: d["tasks"]["power"].update(objective=1), "objective"),
        (lambda d: d["tasks"]["power"].update(interval=[99, 101]), "interval"),
        (lambda d: d["tasks"]["power"].update(score=None), "score"),
        (lambda d: first(d).update(power=[2] * 20), "case 0 is infeasible: power at cell 0"),
        (lambda d: first(d).update(cell=[0] * 20), "infeasible.*allowed_cells"),
        (lambda d: first(d).update(power="__import__('os')"), "infeasible"),
        (lambda d: first(d).update(cell=[10**30] * 20), "infeasible"),
        (lambda d: first(d).pop("power"), "damaged"),
        (lambda d: d["tasks"]["power"]["solutions"].pop(), "a case is missing"),
        (lambda d: d["tasks"].update(stream=d["tasks"]["power"]), "stream"),
        (lambda d: d["tasks"].clear(), "no task"),
        (lambda d: d.update(tasks=[1]), "damaged"),
        (lambda d: d.update(suite="v2"), "suite 'v2'"),
        (lambda d: d.update(format_version=2), "format version"),
        (lambda d: d.update(track="best"), "track"),
        (lambda d: d.pop("hardware"), "damaged"),
        ('{"format": "hetnet', "damaged"),
        ("[" * 100_000, "damaged"),
        ("[]", "not a benchmark result"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_wrong_file_gets_one_line_that_names_the_cause(change, cause, result, hetnet, tmp_path):
    data, path = json.loads(result.to_json()), tmp_path / "wrong.json"
    if callable(change):
        change(data)
    path.write_text(json.dumps(data) if callable(change) else change)
    with pytest.raises(ValueError, match=cause):
        benchmark.verify(path)
    out, err = hetnet("benchmark --verify", path, status=1)
    assert (out, len(err)) == ("", 1)


def test_changed_actions_and_other_worlds_are_noticed(monkeypatch):
    found = benchmark.Result.load(ROOT / "leaderboard" / "hysteresis.json")
    actions = found.tasks["online"].solutions[0]["actions"]
    actions[3:30] = [[0] * 25] * 27
    with pytest.raises(ValueError, match="its solutions score"):
        benchmark.verify(found)
    actions.pop()
    with pytest.raises(ValueError, match="100 steps"):
        benchmark.verify(found)
    monkeypatch.setitem(
        cases.TASKS, "online", suite.TASKS["online"]._replace(settings={"side": 99})
    )
    with pytest.raises(ValueError, match="other worlds"):
        benchmark.verify(found)


def test_only_episodes_from_another_machine_may_be_a_little_off():
    found = benchmark.Result.load(ROOT / "leaderboard" / "hysteresis.json")
    here = benchmark.Result(found.agent, found.track, found.tasks)
    found.tasks["online"].solutions[0]["actions"][3][:2] = [0, 0]
    with pytest.warns(UserWarning, match="another machine"):
        benchmark.verify(replace(here, hardware={}))
    with pytest.raises(ValueError, match="its solutions score"):
        benchmark.verify(here)
    raised = {"online": replace(found.tasks["online"], score=0.1)}
    with pytest.raises(ValueError, match="does not give the score"):
        benchmark.verify(replace(here, hardware={}, tasks=raised))


@pytest.mark.filterwarnings("ignore:.*hold the same solutions", "ignore:taking fp")
def test_seeds_combine_into_an_interquartile_mean(result, hetnet, tmp_path):
    def scored(*scores):
        pairs = zip(result.tasks.items(), scores, strict=True)
        return replace(result, tasks={k: replace(one, score=s) for (k, one), s in pairs})

    runs = [scored(-500, 50), scored(10, 60), scored(20, 70), scored(30, 900)]
    combined = benchmark.combine(runs)
    assert combined.score == np.mean([20, 30, 50, 60])
    assert combined.tasks["pairing"][0] == 15
    assert combined.interval[0] < combined.score < combined.interval[1]
    # Runs are drawn within each task, so a difference between tasks adds no doubt.
    assert benchmark.combine([scored(0, 100)] * 3).interval == (50, 50)
    runs[0].save(tmp_path / "edited.json")
    files = [ROOT / "leaderboard" / f"{name}.json" for name in ("fp", "wmmse")]
    printed = hetnet("benchmark --combine", files[0], "--combine", files[1])[0]
    scores = sorted(one.score for f in files for one in benchmark.Result.load(f).tasks.values())
    assert "Scores of 2 runs" in printed
    assert printed.splitlines()[-1].split()[:2] == ["all", f"{np.mean(scores[1:3]):.1f}"]
    with pytest.warns(UserWarning, match="taking fp, wmmse for seeds"):
        benchmark.combine(files)
    with pytest.warns(UserWarning, match="hold the same solutions"):
        benchmark.combine(files[:1] * 2)
    with pytest.raises(ValueError, match="its solutions score"):
        benchmark.combine([tmp_path / "edited.json"] * 2)
    with pytest.raises(ValueError, match="share their tasks"):
        benchmark.combine([result, replace(result, track="guided")])


@pytest.mark.parametrize("file", ENTRIES, ids=lambda file: file.stem)
def test_every_entry_of_the_leaderboard_verifies(file):
    assert not benchmark.verify(file).unfinished


def test_the_leaderboards_page_is_that_of_its_files():
    entries = leaderboard.entries([benchmark.Result.load(file) for file in ENTRIES])
    page = (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")
    assert page == leaderboard.markdown(entries, "leaderboard.png")


@pytest.mark.filterwarnings("ignore:.*hold the same solutions")
def test_names_on_the_leaderboard_stay_text(result, hetnet, tmp_path):
    replace(result, agent="_<script>$x^$ | [a](b)\n# c").save(tmp_path / "odd.json")
    shutil.copy(tmp_path / "odd.json", tmp_path / "seed.json")
    hetnet(f"benchmark --leaderboard {tmp_path} --output {tmp_path}/page.md")
    row = r"| \_\<script\>\$x^\$ \| \[a\](b) \# c (2 seeds) |"
    assert row in (tmp_path / "page.md").read_text()
    assert (tmp_path / "page.png").stat().st_size > 1000
