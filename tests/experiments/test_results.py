import csv
import math
import tracemalloc

import numpy as np
import pytest
from env_helpers import mover, scene_of
from run_helpers import blocked_road, crashing_log, lines, open_road, standing, summary, too_short
from scipy import stats

from reachgym import ReachgymError
from reachgym.experiments.driving.config import RunConfig
from reachgym.experiments.running import journal
from reachgym.experiments.running.runner import run_agents
from reachgym.experiments.scoring.statistics import mean_and_error, mean_interval, rate_interval
from reachgym.scenes.source import SceneSource, open_scenes


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    scenes = [open_road(), too_short(), blocked_road(), crashing_log(), standing("=1+1")]
    config = RunConfig(("run_helpers:Coasts", "replay", "run_helpers:Raises"))
    return run_agents(scenes, config, tmp_path_factory.mktemp("run"))


def test_figures_match_the_scenes_known_outcomes(results):
    coasts = results.summary["agents"]["run_helpers:Coasts"]
    progress = [1.0, 1 - (16.5 - 10) / 5, (16.5 - 5) / 40]  # both crashes end at x = 16.5 m
    assert coasts["progress"] == pytest.approx(np.mean(progress))
    assert coasts["progress_se"] == pytest.approx(stats.sem(progress))
    assert (coasts["collision_rate"], coasts["at_fault_rate"]) == (0.5, 0.5)
    assert coasts["clean_collision_rate"] == pytest.approx(1 / 3)
    assert (coasts["episodes"], coasts["progress_left_out"], coasts["log_collisions"]) == (4, 1, 1)
    assert coasts["certified"] is coasts["certified_se"] is None
    replay = results.summary["agents"]["replay"]
    assert (replay["collision_rate"], replay["clean_collision_rate"]) == (0.25, 0.0)
    assert summary(results.folder) == results.summary


def test_an_episode_holds_every_step_in_the_scenes_coordinates(results):
    first = next(results.episodes())
    assert (first["agent"], first["file"], first["start_step"]) == (
        "run_helpers:Coasts",
        "open",
        10,
    )
    expected = [[0.5 * step, 0, 0, 5] for step in range(10, 91)]
    np.testing.assert_allclose(first["ego"], expected, atol=1e-6)


def test_a_short_scene_is_named_and_counted(results):
    assert results.summary["scenes"] == {"total": 5, "driven": 4, "skipped": 1}
    (skip,) = results.summary["skipped"]
    assert skip["file"] == "short"
    assert "too short" in skip["cause"]


def test_an_agent_that_raises_fails_that_episode_alone(results):
    own = [line for line in results.episodes() if line["agent"] == "run_helpers:Raises"]
    assert [line["failed"] for line in own] == [False, True, False, False]
    assert "Traceback" in own[1]["error"]
    assert "in act" in own[1]["error"]
    assert (own[1]["progress"], own[1]["collision"], len(own[1]["ego"])) == (None, None, 6)
    figures = results.summary["agents"]["run_helpers:Raises"]
    assert (figures["episodes"], figures["failed"], figures["progress_left_out"]) == (4, 1, 1)


@pytest.mark.parametrize(("agent", "cause"), [("ReturnsNaN", "action"), ("Exits", "SystemExit")])
def test_other_ways_to_fail_are_kept_too(agent, cause, tmp_path):
    (line,) = run_agents(open_road(), RunConfig((f"run_helpers:{agent}",)), tmp_path).episodes()
    assert line["failed"]
    assert cause in line["error"].splitlines()[-1]


def test_csv_has_the_same_figures_and_no_formula(results):
    with (results.folder / "episodes.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["file"] for row in rows[::3]] == ["open", "blocked", "crashing", "'=1+1"]
    assert float(rows[3]["progress"]) == pytest.approx(-0.3)  # a negative number stays a number
    assert (rows[3]["collision"], rows[5]["collision"]) == ("1", "")
    with (results.folder / "summary.csv").open(newline="") as file:
        rates = {row["agent"]: float(row["collision_rate"]) for row in csv.DictReader(file)}
    assert rates == {name: a["collision_rate"] for name, a in results.summary["agents"].items()}


def test_tubes_are_scored_against_what_the_episode_showed(tmp_path):
    (line,) = run_agents(
        open_road(), RunConfig(("run_helpers:ExpectsStillness",)), tmp_path
    ).episodes()
    assert line["coverage"] == [1, 1, 0, 0, 0, 0]  # at 5 m/s the car leaves 6 m after 1.2 s
    np.testing.assert_allclose(line["area"], math.pi * 6**2, rtol=0.01)
    assert line["certified"] == 12 / 16


def test_a_road_user_that_has_vanished_is_not_scored(tmp_path):
    scene = scene_of(mover(0, 0, 5), mover(0, 4, 5, absent=range(21, 91)))
    (line,) = run_agents(scene, RunConfig(("run_helpers:ExpectsStillness",)), tmp_path).episodes()
    assert line["coverage"] == [1, 1, None, None, None, None]


def test_each_scene_is_read_once_for_all_agents(tmp_path, monkeypatch):
    reads, load = [], SceneSource.load

    def counted(self, index):
        if self.format(index) == kind:  # the env looks up the Scene in memory as well
            reads.append(self.name(index))
        return load(self, index)

    source = open_scenes("generated:intersection:3")
    kind = source.format(0)
    monkeypatch.setattr(SceneSource, "load", counted)
    run_agents(source, RunConfig(("constant", "replay"), protocol="paper"), tmp_path)
    assert reads[1:] == [source.name(index) for index in range(3)]  # after a trial of the first


def test_the_seed_decides_an_agents_random_numbers(tmp_path):
    def path(seed):
        config = RunConfig(("run_helpers:Fidgets",), protocol="paper", seed=seed)
        return next(run_agents(open_road(), config, tmp_path).episodes())["ego"]

    assert path(0) == path(0) != path(1)


def test_memory_does_not_grow_with_the_scenes(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_REPLAYS", 3)
    monkeypatch.setattr("reachgym.experiments.report.content.LISTED_EPISODES", 3)
    scenes = [open_road(f"scene-{index}") for index in range(24)]

    def peak(count):
        tracemalloc.start()
        run_agents(scenes[:count], RunConfig(("replay",), protocol="paper"), tmp_path)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(24) < 1.15 * peak(4)
    assert len(lines(tmp_path)) == 4


def test_an_agent_given_twice_is_refused():
    with pytest.raises(ReachgymError, match="twice"):
        RunConfig(("mpc", "mpc"))


def test_statistics_agree_with_scipy():
    values = np.random.default_rng(0).normal(1e6, 0.1, 50)
    mean, error = mean_and_error([None, *values, math.nan])
    assert (mean, error) == pytest.approx((values.mean(), stats.sem(values)), rel=1e-6)
    assert mean_interval(mean, error, 50) == pytest.approx(
        stats.t.interval(0.95, 49, mean, error), abs=1e-6
    )
    assert (mean_and_error([]), mean_and_error([2.0])) == ((None, None), (2.0, None))
    for events in (0, 3, 20):
        wilson = stats.binomtest(events, 20).proportion_ci(method="wilson")
        assert rate_interval(events / 20, 20) == pytest.approx(tuple(wilson), abs=1e-6)


def test_replay_collides_in_the_real_scenes_whose_log_does(data, tmp_path):
    files = sorted((data / "waymo").iterdir())
    chosen = [f for f in files if f.name.startswith(("283553cd27", "a5bd123684"))] + files[:2]
    results = run_agents([*chosen, data / "waymo_short"], RunConfig(("replay",)), tmp_path)
    episodes = list(results.episodes())
    assert [line["file"] for line in episodes] == [file.name for file in chosen]
    assert [line["collision"] for line in episodes] == [True, True, False, False]
    assert [(line["progress"], line["conservatism"]) for line in episodes[2:]] == [(1, 1)] * 2
    assert results.summary["scenes"]["skipped"] == 3
