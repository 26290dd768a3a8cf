import csv
from pathlib import Path

import numpy as np
import pytest
from env_helpers import mover, scene_of
from PIL import Image
from run_helpers import Coasts, cli, contents, lines, packed, summary

from reachgym.experiments.driving import entrant

STUDY = (
    *("study", "safety", "--scenes", "scenes.pack", "--agent", "idm", "--agent", "constant"),
    *("--cautions", 0, 1, "--out", "out", "--resume"),
)


class Slows(Coasts):
    def __init__(self, name, caution, **_):
        self.braking = caution if name == "idm" else 0.0

    def act(self, obs):
        return np.array([-self.braking, 0.0])


@pytest.fixture(autouse=True)
def _with_a_log_and_cheap_agents(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(entrant, "make_agent", Slows)
    packed(tmp_path, [scene_of(mover(0, 0, 9), mover(22, 0, 9))])


def test_the_study_runs_in_parts_and_gathers_them(capsys):
    assert cli(*STUDY, "--part", "logs", "--part", "stress") == 0
    assert list(summary("out")["conditions"]) == ["logs", "stress"]
    made = Path("out/stress.pack").stat().st_mtime_ns
    assert cli(*STUDY) == 0
    assert Path("out/stress.pack").stat().st_mtime_ns == made
    assert "idm collides in at most 95% of such scenes" in capsys.readouterr().out
    study = summary("out")
    ran = {}
    for name in study["conditions"]:
        config, own = summary(f"out/{name}")["config"], lines(f"out/{name}")
        ran[name] = config["env"], config["perception"], bool(own[0]["surprise"]), len(own) > 2
    assert ran == {
        "logs": ("v1", "exact", False, False),
        "egos": ("v1", "exact", False, True),
        "noisy": ("v1", "noisy", False, False),
        "stress": ("v1", "exact", True, True),
        "occluded": ("v1", "occluded", True, True),
    }
    rates = {
        n: {c: a["collision_rate"] for c, a in runs.items()} for n, runs in study["sweep"].items()
    }
    assert rates == {"idm": {"0.0": 1, "1.0": 0}, "constant": {"1.0": 1}}
    assert study["certify"]["agents"]["idm"]["scenes"] == 1
    with open("out/summary.csv", newline="") as file:
        assert len(list(csv.DictReader(file))) == 11
    assert Image.open("out/safety.png").width > 1000
    before = contents("out")
    assert cli(*STUDY, "--part", "stress", "--seed", 1) == 2
    assert contents("out") == before


@pytest.mark.parametrize("mistake", [("--kind", "meteor"), ("--cautions", -1), ("--risk", 2)])
def test_a_mistake_shows_before_the_first_run(mistake):
    assert cli(*STUDY, *mistake) == 2
    assert not Path("out").exists()
