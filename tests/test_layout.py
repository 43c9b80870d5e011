"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import semistat

PACKAGE = Path(semistat.__file__).parent
LAYERS = {"inputs", "numerics", "inference", "display", "models"}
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


def imports():
    """(the importing file's path, the imported dotted name), both in parts."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                for alias in node.names:
                    yield path.relative_to(PACKAGE).parts, prefix + alias.name.split(".")


def crosses_layers(home, name):
    return (
        name[0] == "semistat" and home[0] in LAYERS - {"models"} and name[1] in LAYERS - {home[0]}
    )


def crosses_models(home, name):
    return (
        home[0] == "models" and name[:2] == ["semistat", "models"] and name[2] in MODELS - {home[1]}
    )


def borrows_a_library(home, name):
    return OWNERS.get(name[0], home[0]) != home[0]


@pytest.mark.parametrize("breaks_rule", [crosses_layers, crosses_models, borrows_a_library])
def test_imports(breaks_rule):
    assert len(MODELS) >= 4
    assert [pair for pair in imports() if breaks_rule(*pair)] == []


def test_importing_the_package_loads_no_slow_library():
    slow = {"numba", "cvxpy", "sklearn", "statsmodels", "matplotlib"}
    program = f"import sys, semistat; print(set(sys.modules) & {slow})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
