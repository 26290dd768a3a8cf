import csv
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from env_helpers import mover, scene_of
from run_helpers import (
    KINEMATIC_FLAGS,
    Coasts,
    Halts,
    blocked_road,
    cli,
    contents,
    crashing_log,
    lines,
    of_log,
    open_road,
    packed,
    summary,
    too_short,
)
from scipy import stats

from reachgym.experiments.certifying.claim import Claim, Count, percent
from reachgym.experiments.certifying.sample import draw_sample
from reachgym.experiments.driving import entrant
from reachgym.experiments.driving.config import RunConfig
from reachgym.scenes.source import open_scenes

CERTIFY = ("certify", "--scenes", "scenes.pack")


@pytest.fixture(autouse=True)
def _in_folder_with_scenes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    packed(tmp_path, [*(open_road(f"open-{n}") for n in range(3)), blocked_road(), too_short()])


class Learns(Halts):
    """Drives on only in its first scene."""

    scenes = 0

    def reset(self, obs, info):
        self.scenes += 1

    def act(self, obs):
        return Coasts().act(obs) if self.scenes == 1 else super().act(obs)


def proved(folder, agent):
    figures = summary(folder)["agents"][agent]
    return [figures[key] for key in ("scenes", "failures", "bound", "holds")]


def exact(failures, scenes, confidence=0.95):
    test = stats.binomtest(failures, scenes, alternative="less")
    return pytest.approx(test.proportion_ci(confidence).high)


def test_the_bound_is_the_exact_binomial_one():
    for count in [(0, 1), (0, 299), (3, 195), (19, 20), (20, 20)]:
        assert Claim(confidence=0.9).test(Count(*count)).bound == exact(*count, 0.9)
    assert [Claim(risk=risk).scenes_needed() for risk in (0.01, 0.001, 0.99)] == [299, 2995, 1]
    needed = Claim().scenes_needed(4)
    assert stats.binom.cdf(4, needed, 0.01) <= 0.05 < stats.binom.cdf(4, needed - 1, 0.01)
    assert [percent(0.012301, 3), percent(0.07, 3), percent(0.9999)] == ["1.24%", "7%", "99.99%"]


@pytest.mark.parametrize("rate", [0.004, 0.0101, 0.03, 0.3])
def test_the_bound_is_wrong_no_more_often_than_allowed(rate):
    draws = Counter(np.random.default_rng(0).binomial(300, rate, 40_000).tolist())
    wrong = sum(n for k, n in draws.items() if Claim().test(Count(k, 300)).bound < rate) / 40_000
    assert wrong <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 40_000)
    assert wrong > 0.015 or rate < 0.01  # nor is it needlessly loose


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "rates",
    [
        [0.101] * 8,
        [0.0, 0.02, *[0.101] * 6],
        [0.05, 0.06, 0.07, 0.08, 0.09, 0.099, 0.11, 0.2],
        [0.01, 0.101, 0.01, 0.101, 0.01, 0.3, 0.01, 0.101],
    ],
)
def test_a_chosen_setting_keeps_the_confidence(rates, shared):
    """Settings fail in the same scenes as far as they can, or each in its own."""
    claim, trials = Claim(risk=0.1), 3000
    luck = np.random.default_rng(0).random((trials, 1 if shared else len(rates), 200))
    failures = (luck < np.array(rates)[:, None]).sum(axis=-1).tolist()
    bound = cache(lambda count: claim.test(Count(count, 200)).bound)
    wrong = greedy = 0
    for counts in failures:
        place, verdict = claim.choose(Count(count, 200) for count in counts)
        wrong += verdict.bound < rates[place]
        greedy += bound(min(counts)) < rates[np.argmin(counts)]
    assert wrong / trials <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)
    if len(set(rates)) == 1 and not shared:
        assert greedy / trials > 0.15  # which is what taking the best result would give


def test_a_certificate_says_what_holds_and_exits_accordingly(capsys):
    agents = "--agent", "constant", "--agent", "replay"
    assert cli(*CERTIFY, *agents, "--risk", 0.6, "--out", "both") == 1
    assert proved("both", "constant") == [4, 1, exact(1, 4), False]
    assert proved("both", "replay") == [4, 0, pytest.approx(1 - 0.05**0.25), True]
    shown = capsys.readouterr()
    assert "replay collides in at most 52.8% of such scenes, with 95% confidence." in shown.out
    assert "With 1 failure it takes 6 scenes" in shown.out
    assert "too few" not in shown.err
    stored = summary("both")
    assert (stored["config"]["env"], stored["skipped"][0]["file"]) == ("v1", "short")
    with open("both/summary.csv", newline="") as file:
        assert [row["holds"] for row in csv.DictReader(file)] == ["0", "1"]
    assert cli(*CERTIFY, "--agent", "replay", "--risk", 0.6) == 0


def test_too_few_scenes_are_named_before_the_driving(capsys):
    Path("stop-open-0").write_text("interrupt")
    assert cli(*CERTIFY, "--agent", "run_helpers:Stops") == 130
    assert "a risk of 1% needs 299 independent ones" in capsys.readouterr().err


def test_an_error_is_a_failure_and_nothing_carries():
    agents = "--agent", "run_helpers:Raises", "--agent", f"{__name__}:Learns"
    assert cli(*CERTIFY, *agents, "--event", "at_fault") == 1
    assert [proved("out", agent)[1] for agent in agents[1::2]] == [1, 1]


def test_only_collisions_at_fault_count_if_asked(tmp_path):
    packed(tmp_path, [scene_of(mover(0, 0, 5), mover(-9, 0, 5))])
    for event, failures in (("collision", 1), ("at_fault", 0)):
        cli(*CERTIFY, "--agent", "run_helpers:Halts", "--event", event, "--out", event)
        assert proved(event, "run_helpers:Halts")[:2] == [1, failures]


def test_one_usable_scene_is_drawn_evenly_from_each_log():
    shared = [of_log(scene, "log") for scene in (open_road("a"), too_short(), open_road("b"))]
    made = of_log(crashing_log("made"), "other", "brake")
    source = open_scenes([*shared, crashing_log(), made, of_log(open_road("c"), "log")])

    def drawn(seed, clean_logs=False):
        scenes = draw_sample(source, RunConfig(seed=seed), clean_logs).scenes
        return [scenes.name(index) for index in range(len(scenes))]

    counts = Counter(name for seed in range(90) for name in drawn(seed))
    assert (counts["crashing"], counts["made"], counts.total()) == (90, 90, 270)
    assert all(18 <= counts[name] <= 42 for name in "abc")
    assert drawn(3, True) == [name for name in drawn(3) if name != "crashing"]


def test_all_egos_of_a_log_count_once():
    assert cli(*CERTIFY, "--agent", "replay", "--ego", "all") == 1
    assert [line["log"] for line in lines("out")] == ["open-0", "open-1", "open-2", "blocked"]
    assert summary("out")["scenes"] == {"total": 8, "driven": 4, "skipped": 1}


def test_a_resumed_certificate_is_the_same_however_it_is_sharded():
    command = *CERTIFY, "--agent", "run_helpers:Stops", "--agent", "run_helpers:Fidgets"
    assert cli(*command, "--out", "whole", "--shard-size", 1) == 1
    Path("stop-open-2").write_text("interrupt")
    assert [cli(*command, "--out", "out", "--resume") for _ in "12"] == [130, 1]
    assert lines("out") == lines("whole")


@pytest.fixture
def _agent_stops_from_caution_1(monkeypatch):
    def make_agent(name, caution, **_):
        return Halts() if caution >= 1 else Coasts()

    monkeypatch.setattr(entrant, "make_agent", make_agent)


@pytest.mark.usefixtures("_agent_stops_from_caution_1")
def test_choosing_stops_at_the_first_value_that_fails(capsys):
    command = *CERTIFY, "--risk", 0.6, "--choose", "caution=2,1,0.5,3", "--out", "out"
    assert cli(*command) == 0
    assert "mpc with caution 1.0 collides in at most 60% of" in capsys.readouterr().out
    assert proved("out", "mpc") == [4, 0, 0.6, True]  # not its own bound of 0.53
    choice = summary("out")["certificate"]["choice"]
    assert [(t["value"], t["failures"]) for t in choice["tried"]] == [(2, 0), (1, 0), (0.5, 1)]
    assert choice["chosen"] == summary("out")["config"]["drive"]["caution"] == 1
    assert lines("out") == lines("out/choice-2")
    before = contents("out")
    assert (cli(*command, "--resume"), cli(*command, "--resume", "--seed", 1)) == (0, 2)
    assert contents("out") == before


@pytest.mark.usefixtures("_agent_stops_from_caution_1")
def test_nothing_is_chosen_if_the_first_value_fails():
    assert cli(*CERTIFY, "--risk", 0.6, "--choose", "margin=0,2") == 1
    assert proved("out", "mpc") == [4, 1, exact(1, 4), False]
    assert summary("out")["certificate"]["choice"]["chosen"] is None


def test_a_pipeline_setting_can_be_chosen():
    options = "--limit", 1, "--protocol", "paper", "--risk", 0.96, *KINEMATIC_FLAGS
    assert cli(*CERTIFY, *options, "--choose", "miss-rate=0.01,0.3") == 0
    rates = [summary(f"out/choice-{n}")["config"]["pipeline"]["miss_rate"] for n in (1, 2)]
    assert rates == [0.01, 0.3]


def test_a_choice_does_not_resume_over_a_run(capsys):
    assert cli("run", "--scenes", "scenes.pack", "--agent", "replay", "--out", "out") == 0
    before = contents("out")
    assert (
        cli(*CERTIFY, "--agent", "replay", "--choose", "caution=1", "--out", "out", "--resume") == 2
    )
    assert "no choice to resume" in capsys.readouterr().err
    assert contents("out") == before


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--risk", "1"), "risk must lie between"),
        (("--risk", "nan"), "risk must lie between"),
        (("--confidence", "95"), "as 0.95 is"),
        (("--plan-risk", "0"), "plan_risk must lie between 0 and 1"),
        (("--env", "v2"), "v0, v1"),
        (("--perception", "foggy"), "exact, noisy, occluded"),
        (("--agent", "wizard"), "use one of mpc"),
        (("--choose", "caution"), "use SETTING=V1,V2"),
        (("--choose", "colour=1"), "miss_rate"),
        (("--choose", "guarded=3,many"), "invalid int value: 'many'"),
        (("--choose", "plan_risk=0.1,2"), "between 0 and 1"),
        (("--choose", "forecaster=kinematic,missing.pt"), "missing.pt"),
        (("--choose", "caution=1", "--agent", "idm", "--agent", "replay"), "one agent"),
    ],
)
def test_a_mistake_gives_one_line_before_any_driving(arguments, said, capsys):
    assert cli(*CERTIFY, "--limit", 1, "--risk", 0.96, *KINEMATIC_FLAGS, *arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line
    assert not Path("out").exists()
