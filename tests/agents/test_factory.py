import numpy as np
import pytest
from env_helpers import mover, scene_of
from planner_helpers import drive

from reachgym._errors import ReachgymError
from reachgym.agents.factory import make_agent
from reachgym.agents.planners.plan import Plan


class Braking:
    def reset(self, obs, info):
        pass

    def act(self, obs):
        return np.array([-0.1, 0.0], np.float32)


class Fussy(Braking):
    def __init__(self, required):
        pass


class Thrusting:
    """A planner whose plans last one step."""

    def reset(self, past, situation):
        pass

    def plan(self, situation, prediction):
        return Plan(np.tile(situation.state, (2, 1)), np.array([[1.0, 0.0]]), False)


def test_a_users_agent_drives():
    states, _ = drive(make_agent(f"{__name__}:Braking"), scene_of(mover(0, speed=10)))
    assert states[-1, 3] == pytest.approx(10 - 0.6 * 8)


@pytest.mark.parametrize("planner", [Thrusting(), f"{__name__}:Thrusting"])
def test_a_users_planner_drives(planner):
    agent = make_agent("blind", planner=planner)
    states, _ = drive(agent, scene_of(mover(0, speed=10)))
    assert states[-1, 3] == pytest.approx(18)
    assert len(agent.decisions) == 80


@pytest.mark.parametrize(("name", "method"), [("mpc", "adaptive"), ("luo", "luo")])
def test_options_reach_the_pipeline(name, method):
    config = make_agent(name, forecaster="kinematic", horizon=2.0).pipeline.config
    assert (config.method, config.horizon) == (method, 2.0)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mcp", {}, "unknown agent 'mcp'; use one of mpc, .*replay, sb3:PATH, module:Class"),
        ("idm", {"planner": "rrt"}, "unknown planner 'rrt'; use one of mpc, reach-avoid"),
        ("constant", {"gamma": 0.1}, "unknown pipeline option 'gamma'"),
        ("no_such_module:Agent", {}, "cannot import"),
        (f"{__name__}:Thrusting", {}, r"an agent needs a method act\(\)"),
        (f"{__name__}:Fussy", {}, "cannot be built with no arguments"),
    ],
)
def test_a_mistake_is_named(name, options, message):
    with pytest.raises(ReachgymError, match=message):
        make_agent(name, **options)
