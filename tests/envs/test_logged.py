import numpy as np
import pytest
from env_helpers import make, mover, run, scene_of, with_tracks

import reachgym


def miss_of(scene, track=None):
    """Metres between where the logged actions end and where the log does."""
    actions = reachgym.logged_actions(scene, track)
    env = make(scene, "reachgym/Drive-v1", ego="sdc" if track is None else track)
    observations, steps = run(env, lambda step: actions[step])
    assert all(action in env.action_space for action in actions)
    assert steps[-1][1] or len(steps) == len(actions)
    return np.linalg.norm(observations[-1]["ego"][:2] - observations[-1]["goal"])


def test_the_actions_that_made_a_log_are_found_again():
    states, wheelbase = [(0.0, 0.0, 0.0, 5.0)], 0.585 * 4.0
    for _ in range(90):
        states.append(reachgym.bicycle_step(*states[-1], 0.4, 0.07, wheelbase))
    x, y, heading, speed = np.array(states).T
    logged = np.c_[x, y, heading, speed * np.cos(heading), speed * np.sin(heading)]
    scene = with_tracks(scene_of(mover(0), roads=[]), states=logged[None])
    np.testing.assert_allclose(reachgym.logged_actions(scene)[3:70], [[0.1, 0.1]] * 67, atol=0.01)
    assert miss_of(scene) < 0.1


def test_another_track_is_followed_from_its_own_start_and_across_a_gap():
    scene = scene_of(mover(0), mover(9, 3, speed=7, absent=[*range(25), *range(40, 46)]))
    assert reachgym.logged_actions(scene, 1).shape == (65, 2)
    assert miss_of(scene, 1) < 0.01


def test_real_logs_are_followed_to_their_ends(data):
    scenes = reachgym.open_scenes(data / "interactive" / "tune")
    assert np.mean([miss_of(scenes.load(index)) <= 0.3 for index in range(20)]) >= 0.95


def test_mistakes_are_named():
    with pytest.raises(reachgym.SceneError, match="made: there is no track 7"):
        reachgym.logged_actions(scene_of(mover(0)), 7)
    with pytest.raises(reachgym.ReachgymError, match="open_scenes"):
        reachgym.logged_actions("scene.json")
