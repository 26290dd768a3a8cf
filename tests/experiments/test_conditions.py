"""Runs under another env, perception or ego, and the check of assured plans."""

from pathlib import Path

import numpy as np
import pytest
from env_helpers import mover, scene_of
from places import FIXTURES
from run_helpers import (
    KINEMATIC_FLAGS,
    AssuresCoasting,
    Coasts,
    blocked_road,
    cli,
    lines,
    of_log,
    open_road,
    packed,
    restless_traffic,
    summary,
)

from reachgym.agents.agent import Decision
from reachgym.agents.batched.tubes import LoggedTubes
from reachgym.agents.planners.plan import Plan
from reachgym.envs.simulator.pool import Staged
from reachgym.envs.simulator.staging import Rules, stage_scene
from reachgym.experiments.driving.breaches import find_breaches
from reachgym.experiments.driving.config import RunConfig
from reachgym.experiments.driving.entrant import Entrant
from reachgym.experiments.driving.episode import Episode, Frame
from reachgym.experiments.running import shard
from reachgym.experiments.running.runner import run_agents
from reachgym.forecasting.kinematic import KinematicForecaster
from reachgym.scenes.roads import Lights
from reachgym.scenes.scene import Scene


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Brakes(Coasts):
    def act(self, obs):
        return np.array([-1.0, 0.0])


class FollowsNoise(Coasts):
    def act(self, obs):
        return np.array([obs["tracks"][1, -1, 1] - 4.0, 0.0]).clip(-1, 1)


class FollowsNoiseToo(FollowsNoise):
    pass


class AssuresAndStops(AssuresCoasting):
    def act(self, obs):
        super().act(obs)
        return np.array([-1.0, 0.0])


class AssuresNonsense(AssuresCoasting):
    def act(self, obs):
        action = super().act(obs)
        self.decisions[-1].plan.states[5] = np.nan
        return action


def drive(agent, scene, **settings):
    entrant = Entrant(agent, RunConfig(**settings))
    return entrant.drive(entrant.start(scene))


def test_the_env_flag_picks_the_car(tmp_path):
    command = "run", "--scenes", packed(tmp_path, [open_road()]), "--agent", f"{__name__}:Brakes"
    assert cli(*command, "--out", "v0") == cli(*command, "--env", "v1", "--out", "v1") == 0
    assert lines("v0")[0]["ego"][-1][3] < 0 == lines("v1")[0]["ego"][-1][3]
    assert [summary(env)["config"]["env"] for env in ("v0", "v1")] == ["v0", "v1"]


def test_a_policy_is_refused_on_the_other_env(capsys):
    pytest.importorskip("stable_baselines3")
    assert cli("run", "--env", "v1", "--agent", f"sb3:{FIXTURES / 'policy-version-1.zip'}") == 2
    assert "trained on env v0, and this is env v1" in capsys.readouterr().err


def test_agents_share_a_scenes_noise_and_scenes_do_not():
    def paths(seed):
        agents = f"{__name__}:FollowsNoise", f"{__name__}:FollowsNoiseToo"
        config = RunConfig(agents, protocol="paper", perception="noisy", seed=seed)
        return [
            e["ego"] for e in run_agents([open_road("a"), open_road("b")], config, "o").episodes()
        ]

    first = paths(0)
    assert first[0] == first[1] != first[2] == first[3]
    assert first == paths(0) != paths(1)


def test_frames_hold_the_truth_whatever_is_perceived():
    scene = scene_of(mover(0, 0, 5), mover(10, 0, 5, size=(4, 3)), mover(20, 0, 5, size=(1, 1)))
    frame = drive("constant", scene, perception="occluded").frame(30)
    assert frame.ids.tolist() == [1, 2]  # the second is hidden behind the first
    np.testing.assert_array_equal(frame.poses, scene.tracks.states[1:, 30, :3])


def test_tubes_for_training_come_from_what_is_perceived():
    scene = scene_of(mover(0, 0, 5), mover(10, 0, 5, size=(4, 3)), mover(20, 0, 5, size=(1, 1)))
    counts = []
    for perception in ("exact", "occluded"):
        tubes = LoggedTubes({"forecaster": "kinematic"})
        observe = tubes.pipeline.observe

        def counted(history, *rest, observe=observe, **options):
            counts.append(len(history))
            return observe(history, *rest, **options)

        tubes.pipeline.observe = counted
        list(tubes.predictions(Staged(scene, stage_scene(scene, Rules(perception=perception)))))
    assert counts == [3] * 17 + [2] * 17


@pytest.mark.parametrize("version", [0, 1])
def test_tubes_for_training_get_the_lights_that_the_env_shows(version):
    seen = []

    class Watcher(KinematicForecaster):
        def forecast_on_map(self, history, rows, steps, roads, lights):
            seen.append(None if lights is None else int(lights.states[0, -1]))
            return self.forecast(history, rows, steps)

    plain = scene_of(mover(0, 0, 5), mover(10, 0, 5), steps=21)
    go_then_stop = Lights([[40.0, 0.0]], [[3] * 11 + [1] * 10])
    scene = Scene("lit", plain.tracks, 0, plain.roads, lights=go_then_stop)
    options = {"forecaster": Watcher(), "method": "nominal"}
    list(
        LoggedTubes(options).predictions(Staged(scene, stage_scene(scene, Rules(version=version))))
    )
    assert seen == ([3, 3, 1, 1] if version else [None] * 4)  # at steps 5, 10, 15 and 20


def test_every_ego_is_driven_and_a_log_is_one_sample(tmp_path, capsys):
    scenes = packed(tmp_path, [open_road(), blocked_road()])
    assert cli("run", "--scenes", scenes, "--ego", "all", "--agent", "constant") == 0
    found = [(e["file"], e["log"], e["ego_id"], e["ego"][0][1]) for e in lines("out")]
    assert found == [("open", "open", 0, 0), ("open@1", "open", 1, 4), ("blocked", "blocked", 0, 0)]
    assert "3 scenes from 2 logs" in capsys.readouterr().out


def test_nothing_learned_from_a_log_reaches_its_other_scenes(tmp_path, monkeypatch):
    one, two, three = restless_traffic(3)
    scenes = packed(tmp_path, [one, of_log(two, "shared"), of_log(three, "shared")])
    command = "run", "--agent", "mpc", "--agent", "run_helpers:Stops", "--protocol", "paper"
    command += (*KINEMATIC_FLAGS, "--scenes", scenes)

    def areas(folder):
        return [line["area"] for line in lines(folder)[::2]]

    assert cli(*command, "--out", "whole") == 0
    monkeypatch.setattr(shard, "_CHECKPOINT_EVERY", 0.0)
    Path("stop-scene-2").write_text("interrupt")
    assert [cli(*command, "--out", "resumed", "--resume") for _ in "12"] == [130, 0]
    assert areas("resumed") == areas("whole")
    for name, kept in (("without", [one, three]), ("apart", [one, two, three])):
        packed(tmp_path, kept)
        assert cli(*command, "--out", name) == 0
    assert areas("without")[-1] == areas("whole")[-1] != areas("apart")[-1]


def test_breaches_are_counted_over_all_plans():
    scenes = [open_road(), blocked_road()]  # the crash at step 33 is in all 5 plans before it
    results = run_agents(scenes, RunConfig(("run_helpers:AssuresCoasting", "constant")), "out")
    clear, plain, crash, _ = results.episodes()
    assert (clear["assured"], clear["breach_rate"]) == (14 / 16, 0)
    assert (crash["assured_plans"], crash["breaches"], crash["breach_rate"]) == (5, 5, 1)
    assert plain["assured"] is plain["breach_rate"] is None
    figures = results.summary["agents"]["run_helpers:AssuresCoasting"]
    assert (figures["assured"], figures["breach_rate"]) == pytest.approx((19 / 21, 5 / 19))


def test_a_breach_needs_no_collision_and_no_sight():
    hidden = scene_of(mover(0, 0, 5), mover(20.2, absent=range(25)))
    episode = drive(f"{__name__}:AssuresAndStops", hidden, env="v1")
    assert not episode.metrics["collision"]
    assert episode.breaches == [(10, 33)]


def test_a_plan_is_followed_past_the_episodes_end_but_not_the_logs():
    struck = scene_of(mover(0, 0, 5), mover(-14, 0, 10), mover(24.2))  # from behind, at step 20
    episode = drive("run_helpers:AssuresCoasting", struck)
    assert (episode.metrics["collision"], episode.metrics["at_fault"]) == (True, False)
    assert len(episode.frames) <= 12
    assert episode.breaches[0] == (15, 41)
    late = scene_of(mover(0, 0, 5), mover(49.2))  # it would be hit at step 91
    assert drive("run_helpers:AssuresCoasting", late).breaches == []


def test_breaches_follow_the_envs_own_rule_of_contact():
    dart = scene_of(mover(0, 0, 5), mover(16, -152.5, 50, np.pi / 2, size=(1, 1)))
    found = [drive("run_helpers:AssuresCoasting", dart, env=env).breaches for env in ("v0", "v1")]
    assert found == [[], [(step, 31) for step in (10, 15, 20, 25, 30)]]


def test_traffic_that_reacted_stays_late_after_the_episode():
    tracks = scene_of(mover(0, 0, 5), mover(12.2, 0, 5)).tracks
    states = np.c_[5.0 + np.arange(31), np.zeros((31, 2)), np.full(31, 10.0)]
    held_up = Frame(states[0], np.array([1]), tracks.states[1:, 10, :3])  # by a second at step 20
    plan = Plan(states, np.zeros((30, 2)), False, assured=True)
    episode = Episode(10, 0, np.zeros(2), [held_up] * 11, decisions=[Decision(20, None, plan)])
    found = [find_breaches(episode, tracks, swept=False, reactive=r) for r in (False, True)]
    assert found == [[(20, 47)], [(20, 37)]]


def test_a_plan_that_cannot_be_checked_is_a_breach():
    assert len(drive(f"{__name__}:AssuresNonsense", open_road()).breaches) == 14
