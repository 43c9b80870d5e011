"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import semistat

PACKAGE = Path(semistat.__file__).parent
# A layer imports only from those of lower rank.
RANKS = {"inputs": 0, "numerics": 0, "inference": 0, "display": 0}
RANKS |= {"fitting": 1, "storage": 2, "results": 3, "models": 4}
MODELS = {folder.parent.name for folder in PACKAGE.glob("models/*/__init__.py")}
OWNERS = {
    "formulaic": "inputs",
    "numba": "numerics",
    "cvxpy": "numerics",
    "osqp": "numerics",
    "joblib": "inference",
    "matplotlib": "display",
    "jinja2": "display",
}


@cache
def imports():
    return list(_imports())


def _imports():
    """(the importing file's path, the imported dotted name), both in parts."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                for alias in node.names:
                    yield path.relative_to(PACKAGE).parts, prefix + alias.name.split(".")


def climbs_layers(home, name):
    target = name[1] if name[0] == "semistat" and len(name) > 1 else None
    return (
        {home[0], target} <= RANKS.keys() and home[0] != target and RANKS[target] >= RANKS[home[0]]
    )


def crosses_models(home, name):
    return (
        home[0] == "models" and name[:2] == ["semistat", "models"] and name[2] in MODELS - {home[1]}
    )


def borrows_a_library(home, name):
    return OWNERS.get(name[0], home[0]) != home[0]


@pytest.mark.parametrize("breaks_rule", [climbs_layers, crosses_models, borrows_a_library])
def test_imports(breaks_rule):
    assert len(MODELS) == 5
    assert [pair for pair in imports() if breaks_rule(*pair)] == []


def test_no_import_cycle():
    """Imports inside functions and for type checking count too. The package's front page only
    lists names, and loads them when asked."""
    graph = {}
    for home, name in imports():
        if name[0] == "semistat":
            stems = (Path(*name[1:end]) for end in range(len(name), 1, -1))
            files = (
                file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")
            )
            if target := next((file for file in files if (PACKAGE / file).exists()), None):
                graph.setdefault(Path(*home), set()).add(target)
    assert len(list(TopologicalSorter(graph).static_order())) > 100


@pytest.mark.parametrize(
    ("folder", "loose"),
    [("models", set()), ("numerics", {"anderson", "compiled", "convex", "projection"})],
)
def test_models_and_numerics_are_kept_in_folders(folder, loose):
    assert {path.stem for path in (PACKAGE / folder).glob("*.py")} <= {"__init__", *loose}


def test_importing_the_package_loads_no_slow_library():
    slow = {"numba", "cvxpy", "sklearn", "statsmodels", "matplotlib"}
    program = f"import sys, semistat; print(set(sys.modules) & {slow})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
