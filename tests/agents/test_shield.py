import gymnasium as gym
import numpy as np
import pytest
from env_helpers import COAST, DRIVE, FLAT, make, mover, run, scene_of
from planner_helpers import box_at, drive

from reachgym._errors import ReachgymError
from reachgym.agents.baselines import ConstantAgent
from reachgym.agents.factory import make_agent
from reachgym.agents.learned.wrappers import Shield
from reachgym.agents.shield import ShieldedAgent
from reachgym.envs.actions import GRID
from reachgym.envs.simulator.bicycle import advance, to_controls

EXACT = {"forecaster": "kinematic", "method": "nominal"}  # these movers keep their velocity
BLOCKED = scene_of(mover(0, speed=10), mover(60), mover(60, 3.5), mover(60, -2.8))
OPEN = scene_of(mover(0, speed=10), mover(-40, 3.5, speed=10))
COAST_INDEX = int(np.abs(GRID).sum(axis=1).argmin())


def infos(env, action):
    return [step[3] for step in run(env, action, seed=0)[1]]


def test_a_safe_action_passes_untouched():
    action = np.array([0.05, 0.0], np.float32)
    plain, _ = run(make(OPEN, FLAT), action, seed=0)
    shielded, steps = run(Shield(make(OPEN, FLAT), **EXACT), action, seed=0)
    assert np.array_equal(plain, shielded)
    assert all(step[3]["certified"] and not step[3]["intervened"] for step in steps)


@pytest.mark.parametrize(
    ("env_id", "options", "action"),
    [
        (DRIVE, {}, COAST),
        (FLAT, {"action_repeat": 4}, COAST),
        (FLAT, {"actions": "discrete", "action_repeat": 2}, COAST_INDEX),
    ],
)
def test_it_stops_a_car_that_would_crash(env_id, options, action):
    assert infos(make(BLOCKED, env_id, **options), action)[-1]["metrics"]["at_fault"]
    env = Shield(make(BLOCKED, env_id, **options), **EXACT)
    steps = infos(env, action)
    assert not steps[-1]["metrics"]["collision"]
    assert not steps[-1]["metrics"]["offroad"]
    assert not steps[0]["intervened"]
    for info, decision in zip(steps, env.decisions, strict=True):
        assert info["assured"]
        assert env.action_space.contains(info["action"])
        assert info["intervened"] == (not np.array_equal(info["action"], action))
        taken = to_controls(*env.unwrapped.to_continuous(info["action"]))
        assert taken == pytest.approx(decision.plan.controls[0], abs=1e-5)


def test_a_certified_continuation_is_drivable_and_clear_of_the_tubes():
    env = Shield(make(BLOCKED, FLAT, action_repeat=3), tubes="hard", **EXACT)
    random = np.random.default_rng(0)
    infos(env, lambda _: random.uniform([0, -0.2], [1, 0.2]).astype(np.float32))
    certified = [decision for decision in env.decisions if decision.plan.certified]
    assert len(certified) > 20
    for decision in certified[::3]:
        plan, tubes = decision.plan, decision.prediction.occupancy
        assert (plan.controls[:3] == plan.controls[0]).all()
        state = plan.states[0]
        for frame, control in enumerate(plan.controls):
            state = np.array(advance(*state, *control, 4.0))
            for row in range(len(tubes)):
                assert box_at(state, (4.0, 2.0)).disjoint(tubes.geometry(row, frame // 5))


def test_it_does_not_let_a_car_drift_into_a_parked_row_step_by_step():
    scene = scene_of(mover(0, speed=4, heading=-0.02), *(mover(x, -2.3) for x in range(8, 44, 5)))
    assert infos(make(scene), COAST)[-1]["metrics"]["at_fault"]
    assert not infos(Shield(make(scene), **EXACT), COAST)[-1]["metrics"]["collision"]


@pytest.mark.parametrize("throttle", [0.3, 0.6, 1.0])
def test_it_does_not_let_a_standing_car_inch_into_the_one_ahead(throttle):
    scene = scene_of(mover(0, speed=0), mover(4.4), mover(4.4, 2.2), mover(4.4, -2.2))
    action, v1 = np.array([throttle, 0.0], np.float32), "reachgym/Drive-v1"
    assert infos(make(scene, v1), action)[-1]["metrics"]["at_fault"]
    assert not infos(Shield(make(scene, v1), **EXACT), action)[-1]["metrics"]["collision"]


def test_it_keeps_a_swerving_car_on_the_road():
    swerve = np.array([0.0, 0.1], np.float32)
    assert infos(make(OPEN), swerve)[-1]["metrics"]["offroad"]
    assert not infos(Shield(make(OPEN), **EXACT), swerve)[-1]["metrics"]["offroad"]


@pytest.mark.parametrize("options", [{}, {"actions": "discrete", "action_repeat": 3}])
def test_with_no_way_out_it_says_so_and_brakes(options):
    wall = [mover(45, y, size=(4.0, 3.0)) for y in range(-30, 31, 3)]
    env = Shield(make(scene_of(mover(-5, speed=20), *wall), FLAT, **options), **EXACT)
    first = infos(env, COAST_INDEX if options else COAST)[0]
    assert (first["intervened"], first["certified"]) == (True, False)
    taken = to_controls(*env.unwrapped.to_continuous(first["action"]))
    assert taken == pytest.approx(env.decisions[0].plan.controls[0], abs=1e-5)
    assert env.decisions[-1].plan.states[0, 3] < 18  # m/s just before the crash, from 20


def test_the_agent_and_the_wrapper_drive_alike():
    agent = ShieldedAgent(ConstantAgent(), **EXACT)
    states, _ = drive(agent, BLOCKED)
    observations, steps = run(Shield(make(BLOCKED), **EXACT), COAST, seed=0)
    assert np.array_equal(states, [obs["ego"] for obs in observations])
    assert agent.interventions == [10 + i for i, step in enumerate(steps) if step[3]["intervened"]]
    assert agent.interventions
    drive(agent, OPEN)
    assert (agent.interventions, len(agent.decisions)) == ([], 80)


def test_an_agent_cannot_hide_traffic_from_the_shield():
    class Scribbler(ConstantAgent):
        def act(self, obs):
            obs["track_valid"][1:] = False
            return COAST

    assert not drive(ShieldedAgent(Scribbler(), **EXACT), BLOCKED)[1]["collision"]


def test_the_random_agent_follows_numpys_seed():
    def states(seed):
        np.random.seed(seed)  # noqa: NPY002
        return drive(make_agent("random"), OPEN)[0]

    assert np.array_equal(states(1), states(1))
    assert not np.array_equal(states(1)[:5], states(2)[:5])


@pytest.mark.parametrize("action", [[np.nan, 0.0], [0.0], "left"])
def test_a_malformed_action_raises_and_is_not_replaced(action):
    env = Shield(make(OPEN), **EXACT)
    env.reset(seed=0)
    with pytest.raises(ReachgymError, match="action"):
        env.step(action)


def test_a_step_needs_an_episode():
    env = Shield(make(OPEN, FLAT, action_repeat=20), **EXACT)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(COAST)
    infos(env, COAST)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(COAST)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: make(OPEN, FLAT, action_repeat=30), "held for 3 s within a horizon of 3 s"),
        (lambda: gym.make("CartPole-v1"), "wraps one Drive or DriveFlat"),
        (lambda: gym.make_vec(FLAT, 2, scenes=OPEN), "wraps one Drive or DriveFlat"),
        (lambda: gym.wrappers.ClipAction(make(OPEN)), "put it inside any wrapper"),
    ],
)
def test_an_env_that_it_cannot_guard_is_refused(build, message):
    with pytest.raises(ReachgymError, match=message):
        Shield(build(), **EXACT)
