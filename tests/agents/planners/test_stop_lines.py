"""The ego stops for its own lane's light, and for no other."""

import numpy as np
import pytest
from env_helpers import make, mover, scene_of, with_tracks

from reachgym import Scene, make_agent
from reachgym.agents.planners.route.lights import most_before_stop
from reachgym.agents.shield import ShieldedAgent
from reachgym.scenes.roads import LIGHT_STATES, Lights

ANGLES = np.linspace(0, np.pi / 2, 20)
RIGHT = np.r_[np.c_[50 + 10 * np.sin(ANGLES), 10 * np.cos(ANGLES) - 10], [[60, -90]]]
LANES = [(1, line) for line in ([(-50, 0), (50, 0)], [(50, 0), (200, 0)], RIGHT)]
STRAIGHT, TURNING = 1, 2


def lit_drive(lane, *phases, turn=False, name="nominal", shield=False):
    """The ego's states under a light at x = 50 that shows each (state, from step) of `phases`."""
    scene = scene_of(mover(0, speed=8), roads=LANES)
    if turn:
        states = scene.tracks.states.copy()
        states[0, :, 0] += 25
        states[0, -1, :2] = 60, -14
        scene = with_tracks(scene, states=states)
    shown = np.zeros((1, 91), int)
    for state, step in phases:
        shown[0, step:] = LIGHT_STATES.index(state)
    lit = Scene("lit", scene.tracks, 0, scene.roads, lights=Lights([[50, 0]], shown, [lane]))
    env, agent = make(lit, "reachgym/Drive-v1"), make_agent(name, forecaster="kinematic")
    if shield:
        agent = ShieldedAgent(agent, forecaster="kinematic")
    obs, info = env.reset(seed=0)
    agent.reset(obs, info)
    states = []
    while "metrics" not in info:
        obs, *_, info = env.step(agent.act(obs))
        states.append(obs["ego"])
    return np.array(states), info["metrics"]


@pytest.mark.parametrize("name", ["nominal", "mpc"])
def test_it_stops_comfortably_before_a_red_light(name):
    states, metrics = lit_drive(STRAIGHT, ("stop", 0), name=name)
    assert 46 < states[-1, 0] <= 48
    assert metrics["comfortable"]


def test_it_goes_on_at_green():
    states, metrics = lit_drive(STRAIGHT, ("stop", 0), ("go", 62))
    assert states[51, 0] < 48 < 55 < states[-1, 0]
    assert not metrics["red_light"]


@pytest.mark.parametrize(("step", "stops"), [(30, True), (54, False)])
def test_it_stops_for_amber_where_that_is_comfortable(step, stops):
    states, metrics = lit_drive(STRAIGHT, ("go", 0), ("caution", step))
    assert (states[-1, 0] < 48) == stops
    assert metrics["comfortable"]


@pytest.mark.parametrize(("lane", "state"), [(TURNING, "stop"), (STRAIGHT, "unknown")])
def test_another_lane_s_light_and_an_unknown_one_stop_nobody(lane, state):
    assert lit_drive(lane, (state, 0))[0][:, 3].min() > 7.5


def test_it_turns_right_on_red_only_after_yielding_and_never_against_an_arrow():
    states, _ = lit_drive(TURNING, ("stop", 0), turn=True)
    assert states[states[:, 0] < 48, 3].min() < 1.5
    assert states[-1, 0] > 52
    assert lit_drive(TURNING, ("arrow_stop", 0), turn=True)[0][-1, 0] < 48


def test_a_red_light_that_flickers_stays_red():
    gaps = [phase for at in range(30, 80, 10) for phase in (("unknown", at), ("stop", at + 4))]
    assert lit_drive(STRAIGHT, ("stop", 0), *gaps)[0][-1, 0] < 48


def test_the_shield_stops_a_heedless_driver_for_red_and_for_nothing_else():
    assert lit_drive(STRAIGHT, ("stop", 0), name="constant")[0][-1, 0] > 60
    states, _ = lit_drive(STRAIGHT, ("stop", 0), name="constant", shield=True)
    assert 46 < states[-1, 0] <= 48
    assert lit_drive(STRAIGHT, ("go", 0), name="constant", shield=True)[0][:, 3].min() > 7.99


@pytest.mark.parametrize(("room", "speed", "time"), [(30, 10, 0.1), (15, 10, 0.4), (2, 0, 0.5)])
def test_the_most_acceleration_before_a_stop_leaves_just_room_to_brake(room, speed, time):
    later = speed + time * most_before_stop(room, speed, time)
    assert (speed + later) / 2 * time + later**2 / (2 * 3.5) == pytest.approx(room)
