import ast
from importlib import import_module

import pytest

from tests.support import ROOT

LAYERS = [
    {"plot", "__main__", "old_paths"},
    {"fitting", "searches"},
    {"sweeps"},
    {"dynamics"},
    {"batch"},
    {"laser"},
    {"cavity"},
    {"power"},
    {"optics"},
    {"scene"},
    {"geometry"},
    {"eigen"},
    {"waves"},
    {"kernels"},
    {"printing", "progress", "resources"},
    {"checks"},
    {"arrays", "errors", "units"},
]
DEPTH = {name: index for index, names in enumerate(LAYERS) for name in names}


def packages_used_by(package):
    root = ROOT / "fastrbs"
    used = set()
    for path in (*root.glob(f"{package}.py"), *root.glob(f"{package}/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fastrbs"):
                used.update(node.module.split(".")[1:2] or [alias.name for alias in node.names])
    return used


def test_every_package_has_a_layer():
    found = {path.stem for path in (ROOT / "fastrbs").iterdir()}
    assert found - {"__init__", "__pycache__", "py", "samples"} == set(DEPTH)


@pytest.mark.parametrize("package", sorted(DEPTH))
def test_imports_point_one_way(package):
    assert [name for name in packages_used_by(package) if DEPTH[name] < DEPTH[package]] == []


@pytest.mark.parametrize(("package", "stranger"), [("eigen", "waves"), ("power", "waves"), ("power", "optics")])
def test_eigen_and_power_know_no_fields(package, stranger):
    assert stranger not in packages_used_by(package)


@pytest.mark.parametrize("survey", sorted(path.stem for path in ROOT.glob("benchmarks/accuracy/*survey.py")))
def test_the_surveys_import_only_names_that_exist(survey):
    """They take too long for the tests, and they use the package's internals."""
    assert callable(import_module(f"benchmarks.accuracy.{survey}").main)
