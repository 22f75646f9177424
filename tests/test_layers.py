"""The layers of docs/architecture.md, read from the source."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = (
    "model",
    "traffic",
    "files",
    "solvers",
    "plots",
    "scenarios",
    "envs",
    "wrappers",
    "toolkit",
)
SURFACE = {
    "hetnet_gym",
    *(
        f"hetnet_gym.{name}"
        for name in ("files", "plots", "scenarios", "traffic", "wrappers", "toolkit")
    ),
    *(f"hetnet_gym.toolkit.{name}" for name in ("compiled", "convex", "drawing", "reading")),
}
TREES = {
    ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for folder in (ROOT, ROOT / "agents")
    for path in folder.glob("hetnet_*/**/*.py")
}
AGENTS = [name for name in TREES if name.startswith("hetnet_agents")]


def imports(module):
    """The project's modules that one imports anywhere, in functions and for typing too."""
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            inner = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {name if name in TREES else node.module for name in inner}
    return found & TREES.keys() - {module}


def test_no_imports_go_in_a_circle():
    graph = {module: imports(module) for module in TREES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 100


def test_a_layer_imports_only_those_below_it():
    rank = {f"hetnet_gym.{name}": place for place, name in enumerate(LAYERS)}

    def layer(module):
        return 99 if module in AGENTS else rank.get(".".join(module.split(".")[:2]), -1)

    inner = [module for module in TREES if module != "hetnet_gym"]
    assert [(a, b) for a in inner for b in imports(a) if layer(b) > layer(a)] == []


def test_the_agents_stand_on_the_named_surface():
    assert [(a, b) for a in AGENTS for b in imports(a) if b not in {*AGENTS, *SURFACE}] == []


def test_the_agents_touch_no_private_attribute_of_another_object():
    named_tuple = {"_asdict", "_make", "_replace", "_fields"}
    touched = [
        (module, node.attr)
        for module in AGENTS
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.Attribute)
        and node.attr[0] == "_"
        and not (node.attr.startswith("__") or node.attr in named_tuple)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert touched == []
