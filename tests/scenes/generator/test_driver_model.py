"""The driver model on a straight road, against closed forms."""

import numpy as np
import pytest

from reachgym._arrays import DT
from reachgym.scenes.generator.basic.driving import Driver, Habits, drive
from reachgym.scenes.generator.curves import driving_line, integrate
from reachgym.scenes.generator.stage import TIMES, Actor, Stage, poses_along
from reachgym.scenes.tracks import TrackType

ROAD = np.column_stack([np.arange(400.0), np.zeros(400)])
ELAPSED = TIMES - TIMES[0]
HABITS = Habits(5, 10, 4, 2, 1.3, 1.5, 1.5, cornering=2, headway=1.2, gap=2, lag=0.5)


def go(*others, path=ROAD, **habits):
    stage = Stage()
    stage.add(*(Actor(TrackType.VEHICLE, (4.0, 2.0), poses) for poses in others))
    wishes = np.tile([10.0, 0.0, np.inf], (len(TIMES), 1))
    actor = drive(Driver(TrackType.VEHICLE, path, HABITS._replace(**habits), wishes), stage)
    return actor and actor.poses


def test_a_free_driver_keeps_its_speed_past_the_next_lane():
    beside = poses_along(ROAD + np.array([0, 3.3]), 40 + 2 * ELAPSED)
    np.testing.assert_allclose(go(beside)[:, 0], 5 + 10 * ELAPSED)


def test_a_follower_settles_at_its_headway():
    leader = poses_along(ROAD, 35 + 6 * ELAPSED)
    assert leader[-1, 0] - go(leader)[-1, 0] - 4 == pytest.approx(2 + 1.2 * 6, abs=0.2)


def test_a_driver_waits_at_a_red_light_and_then_pulls_away():
    poses = go(line=60, closed_from=-np.inf, closed_until=6)
    waiting = poses[np.searchsorted(TIMES, 5.9)]
    assert 58 < waiting[0] < 60.5
    assert waiting[3] < 0.05
    assert poses[-1, 3] > 4
    assert np.abs(np.diff(poses[:, 3])).max() / DT < 2.5


def test_a_driver_gives_way_to_crossing_traffic():
    across = np.column_stack([np.full(400, 65.0), np.arange(400.0) - 70])
    poses = go(poses_along(across, 10 + 10 * ELAPSED))  # both would be at (65, 0) after 6 s
    assert poses[63, 0] < 62
    assert poses[-1, 0] > 100


def test_a_bend_is_taken_at_the_cornering_limit():
    headings = np.clip((np.arange(400.0) - 70) / 12, 0, np.pi / 2)  # a radius of 12 m
    poses = go(path=driving_line(integrate(np.zeros(2), headings, 1.0)))
    assert poses[np.argmax(poses[:, 2] > 0.8), 3] == pytest.approx(np.sqrt(2 * 12), rel=0.12)


def test_a_driver_who_cannot_stop_is_left_out():
    assert go(poses_along(ROAD, np.full(len(TIMES), 12.0))) is None
