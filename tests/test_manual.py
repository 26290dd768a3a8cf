"""The manual's Python runs, its commands parse, and its links lead somewhere."""

import importlib
import re
import runpy
import shlex
import sys

import pytest
from places import ROOT

from reachgym.experiments import cli
from reachgym.experiments.commands.study import STUDIES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The example that trains a policy runs with the other tests that need torch.
EXAMPLES = sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples" / "train_ppo.py"})


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "snippet"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_examples_run(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [example.name])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


def test_documented_commands_parse(monkeypatch):
    parsed = []
    modules = [f"commands.{name}" for name in cli.COMMANDS if name != "study"]
    for module in modules + [f"studies.{name}" for name in STUDIES]:
        imported = importlib.import_module(f"reachgym.experiments.{module}")
        monkeypatch.setattr(imported, "main", parsed.append)
    text = "\n".join(block for page in PAGES for block in blocks(page, "(?:sh|text)"))
    for line in re.findall(r"^reachgym (.*)", text.replace("\\\n", " "), re.M):
        assert cli.main(shlex.split(line, comments=True)) == 0, line
    assert len(parsed) > 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
