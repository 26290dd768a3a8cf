import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import reachgym

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "scenes": set(),
    "calibration": set(),
    "reachability": set(),
    "envs": {"scenes"},
    "forecasting": {"scenes"},
    "agents": {"scenes", "calibration", "reachability", "envs", "forecasting"},
    "experiments": {"scenes", "calibration", "reachability", "envs", "forecasting", "agents"},
}


def imported_modules(path):
    """The dotted names, as lists, of all that a source file imports."""
    package = ["reachgym", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def test_imports_run_one_way():
    for layer, allowed in MAY_IMPORT.items():
        used = {
            name[1]
            for path in (ROOT / layer).rglob("*.py")
            for name in imported_modules(path)
            if name[0] == "reachgym" and len(name) > 1 and not name[1].startswith("_")
        }
        assert used - {layer} == allowed, layer


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(["reachgym", *path.parent.relative_to(ROOT).parts])
        for layer in MAY_IMPORT
        for path in (ROOT / layer).rglob("*.py")
    }
    assert set(listed) == {"reachgym", *found}


def test_importing_loads_nothing_heavy(tmp_path):
    heavy = {"jax", "numba", "matplotlib", "torch", "scipy", "shapely", "ray"}
    code = f"import sys, reachgym; print(sorted({heavy} & set(sys.modules)))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert output.strip() == "[]"


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for name in reachgym.__all__:
        assert getattr(reachgym, name).__doc__
        assert f"`{name}`" in manual
