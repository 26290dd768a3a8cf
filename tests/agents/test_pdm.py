import numpy as np
import pytest
from env_helpers import STREET, mover, scene_of
from junction_helpers import LEFT, STEADY, STRAIGHT, along, lit, with_map
from planner_helpers import drive

from reachgym import make_agent
from reachgym.scenes.tracks import TrackType


def pdm(scene, version=1, **options):
    return drive(make_agent("pdm", **options), scene, version=version)


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize(
    "distances", [STEADY, np.minimum(STEADY, 45), 2.5 * STEADY], ids=["steady", "stops", "fast"]
)
def test_it_ends_at_the_goal_in_comfort(version, distances):
    states, figures = pdm(with_map(along([(0, 0), (300, 0)], distances), STREET), version)
    assert states[-1, :2] == pytest.approx([distances[-1], 0], abs=0.7)
    assert states[:, 3].min() > -1e-6
    assert figures["comfortable"]


@pytest.mark.parametrize("version", [0, 1])
def test_it_takes_a_turn(version):
    _, figures = pdm(lit(along(LEFT, 0.7 * STEADY), left="go"), version)
    assert figures["progress"] > 0.95


def test_it_keeps_the_limit_though_the_goal_is_then_out_of_reach():
    states, _ = pdm(with_map(along(STRAIGHT, STEADY), STREET, [7, 0, 0]))
    assert states[40:, 3] == pytest.approx(7, abs=0.1)
    assert states[:, 3].min() > 6


@pytest.mark.parametrize("caution", [1, 1.5])
def test_it_follows_at_the_idms_gap(caution):
    states, _ = pdm(scene_of(mover(0, speed=8), mover(28, speed=5), steps=251), caution=caution)
    gap = 28 + 5 * 25 - states[-1, 0] - 4 - 1  # the leader counts as 1 m longer at each end
    assert (states[-1, 3], gap) == pytest.approx((5, caution * (1 + 1.0 * 5)), abs=0.2)


def test_it_stops_behind_a_parked_car_and_goes_round_one_that_juts_out():
    states, figures = pdm(scene_of(mover(0, speed=10), mover(45)))
    assert states[-1, 3] < 0.3
    assert 39 < states[-1, 0] < 40.5
    states, figures = pdm(scene_of(mover(0, speed=10), mover(60, -1.5)))
    assert states[:, 1].max() > 0.5
    assert figures["progress"] > 0.9


def test_it_brakes_harder_than_the_idm_for_someone_who_appears():
    walker = mover(36, size=(0.6, 3), kind=TrackType.PEDESTRIAN, absent=range(20))
    states, figures = pdm(scene_of(mover(0, speed=10), walker))
    assert np.diff(states[:, 3]).min() < -0.5
    assert not figures["collision"]


def test_it_waits_for_its_own_light_only():
    steady, changing = along(STRAIGHT, STEADY), ["stop"] * 70 + ["go"] * 21
    states, figures = pdm(lit(steady, straight=changing, left="arrow_go"))
    assert states[:61, 0].max() < 38 < 40 < states[-1, 0]
    assert figures["comfortable"]
    assert pdm(lit(steady, straight="go", left="arrow_stop"))[1]["progress"] > 0.98


def test_it_yields_to_one_who_crosses_but_not_while_that_is_far_off():
    crossing = mover(55, -27.5, speed=5, heading=np.pi / 2)  # they would meet at 5.5 s
    states, figures = pdm(scene_of(mover(0, speed=10), crossing))
    assert states[:15, 3].min() > 9.9
    assert states[:, 3].min() < 8
    assert not figures["collision"]


def test_it_slows_for_a_neighbour_who_is_about_to_cut_in():
    cutting = mover(12, 3.5, speed=10, heading=-0.15)  # its corner reaches the ego's way in 0.8 s
    states, figures = pdm(scene_of(mover(0, speed=10), cutting))
    assert states[5, 3] < 9.5
    assert not figures["collision"]


def test_it_brakes_hard_even_if_a_collision_comes_as_soon():
    crossing = mover(31, -30, speed=10, heading=np.pi / 2, size=(4, 8), absent=range(22))
    states, figures = pdm(scene_of(mover(0, speed=10), crossing))
    assert figures["collision"]
    assert states[-1, 3] - states[-2, 3] == pytest.approx(-0.6)


def test_it_does_not_brake_for_a_leader_who_turns_off():
    leaving = mover(7.6, 1.2, speed=5, heading=-0.5)  # at 1 s it is 9 m ahead, across half the lane
    states, figures = pdm(scene_of(mover(-10, speed=8), leaving))
    assert states[:30, 3].min() > 7.9
    assert not figures["collision"]


def test_it_does_not_brake_for_a_near_leader_who_pulls_away():
    states, _ = pdm(scene_of(mover(0, speed=10), mover(5, speed=12)))  # 3 m ahead at 1 s
    assert states[:30, 3].min() > 9.9


def test_a_glimpse_of_someone_brings_full_braking_at_once_and_costs_little():
    glimpse = mover(36, size=(0.6, 3), kind=TrackType.PEDESTRIAN, absent=np.r_[:20, 21:91])
    states, figures = pdm(scene_of(mover(0, speed=10), glimpse))
    assert states[11, 3] - states[10, 3] == pytest.approx(-0.6)
    assert states[:50, 3].min() > 7
    assert figures["progress"] > 0.98


def test_noise_does_not_make_it_brake_for_parked_cars():
    parked = [mover(x, y) for x in range(20, 90, 7) for y in (-2.7, 2.7)]
    states, figures = drive(
        make_agent("pdm"), scene_of(mover(0, speed=10), *parked), version=1, perception="noisy"
    )
    assert states[:50, 3].min() > 9.9
    assert figures["comfortable"]
