import ast
import graphlib
import subprocess
import sys
import tomllib
from collections import defaultdict

from places import ROOT

import reachgym

MAY_IMPORT = {
    "scenes": set(),
    "calibration": {"scenes", "forecasting", "reachability"},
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


def folders():
    return {path.parent for layer in MAY_IMPORT for path in (ROOT / layer).rglob("*.py")}


def test_imports_run_one_way_among_the_entries_of_each_folder():
    for folder in folders():
        inside = ["reachgym", *folder.relative_to(ROOT).parts]
        needs = defaultdict(set)
        for path in folder.rglob("*.py"):
            entry = path.relative_to(folder).parts[0].removesuffix(".py")
            for name in imported_modules(path):
                if name[: len(inside)] == inside and name[len(inside)] != entry:
                    needs[entry].add(name[len(inside)])
        graphlib.TopologicalSorter(needs).prepare()  # raises, and names the cycle


def test_only_commands_and_studies_read_flags():
    parsing = {
        path.relative_to(ROOT / "experiments").parts[0]
        for path in (ROOT / "experiments").rglob("*.py")
        if ["argparse"] in imported_modules(path)
    }
    assert parsing == {"cli.py", "commands", "options", "studies"}


def test_one_module_decides_how_code_is_compiled():
    for folder in folders():
        for path in folder.glob("*.py"):
            names = {name[-1] for name in imported_modules(path) if name[0] == "numba"}
            assert not names & {"numba", "jit", "njit", "register_jitable"}, path


def test_no_folder_is_a_heap():
    for folder in folders() | {path.parent for path in (ROOT / "tests").rglob("*.py")}:
        assert len(list(folder.glob("*.py"))) <= 16, folder


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(["reachgym", *path.parent.relative_to(ROOT).parts])
        for layer in [*MAY_IMPORT, "_lean"]
        for path in (ROOT / layer).rglob("*.py")
    }
    assert set(listed) == {"reachgym", *found}


def test_importing_loads_nothing_heavy(tmp_path):
    heavy = {"jax", "numba", "matplotlib", "torch", "scipy", "shapely", "ray"}
    code = f"import sys, reachgym; print(sorted({heavy} & set(sys.modules)))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert output.strip() == "[]"


def test_the_package_can_be_reloaded(tmp_path):
    code = "import importlib, gymnasium, reachgym; importlib.reload(reachgym);"
    code += "print(gymnasium.spec('reachgym/Drive-v1').kwargs)"
    command = [sys.executable, "-W", "ignore", "-c", code]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == "{'version': 1}"


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for name in reachgym.__all__:
        assert getattr(reachgym, name).__doc__
        assert f"`{name}`" in manual
