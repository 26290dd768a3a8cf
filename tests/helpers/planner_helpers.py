"""Small maps, tubes and boxes for the planner's and the agents' tests."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import shapely
from env_helpers import DRIVE, mover, scene_of

from reachgym._arrays import rotate
from reachgym.agents.planners.mpc.planner import MPCPlanner
from reachgym.agents.planners.plan import Situation
from reachgym.calibration.prediction import Prediction
from reachgym.forecasting.forecast import Forecast
from reachgym.reachability.tubes import NORMALS, Tubes

SIZE = np.array([5.0, 2.0])
CORNERS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2


def box_at(state, size):
    return shapely.Polygon(state[:2] + rotate(CORNERS * size, state[2]))


def tubes_around(cloud, angle=0.0):
    """Tubes of one piece that hold the points `cloud` (M, K, n, 2)."""
    origin = cloud[:, 0, 0]
    support = (rotate(cloud - origin[:, None, None], -angle) @ NORMALS.T).max(axis=2)
    return Tubes(origin, np.full(cloud.shape[:2], angle), support[:, :, None])


def situation_at(x=0.0, y=0.0, heading=0.0, speed=10.0, goal=(80.0, 0.0), time_left=8.0):
    return Situation(np.array([x, y, heading, speed]), SIZE, np.array(goal, float), time_left)


def past_on(roads, height=None):
    """A scene that has only an ego and a map."""
    elevation = None if height is None else np.full((1, 11), height)
    return scene_of(mover(0), steps=11, roads=roads, elevation=elevation)


def prediction_of(*movers, spread=0.0, steps=6):
    """Exact forecasts of `env_helpers.mover`s, in tubes that widen by `spread` m a step."""
    count = len(movers)
    start = np.array([(x, y, heading, speed) for x, y, speed, heading, *_ in movers])
    sizes = np.array([m[4] for m in movers])
    velocity = start[:, 3:] * np.c_[np.cos(start[:, 2]), np.sin(start[:, 2])]
    path = start[:, None, :2] + velocity[:, None] * 0.5 * np.arange(steps + 1)[:, None]
    ends = np.stack([path[:, :-1], path[:, 1:]], axis=2)
    corners = rotate(CORNERS * sizes[:, None], start[:, 2:3])
    bodies = (ends[:, :, :, None] + corners[:, None, None]).reshape(count, steps, -1, 2)
    zeros = np.zeros((count, 1, steps, 2))
    wheeled, sure = np.zeros(count, bool), np.ones((count, 1))
    forecast = Forecast(start, wheeled, sure, zeros, zeros[..., None] * [0, 0], path[:, None, 1:])
    margin = spread * np.arange(1, steps + 1)
    tubes = [tubes_around(cloud).grown(margin) for cloud in (ends, bodies)]
    return Prediction(
        10, np.arange(count) + 1, sizes, np.ones(count, int), ~wheeled, forecast, *tubes
    )


def drive(agent, scene, **options):
    """The ego's states (n, 4) over an episode, and its metrics."""
    env = gym.make(DRIVE, scenes=scene, **getattr(agent, "env_options", {}), **options)
    obs, info = env.reset(seed=0)
    agent.reset(obs, info)
    states, done = [obs["ego"]], False
    while not done:
        obs, _, terminated, truncated, info = env.step(agent.act(obs))
        states.append(obs["ego"])
        done = terminated or truncated
    return np.array(states), info["metrics"]


def drive_among(movers, situation, roads, spread):
    """The ego's states (71, 4) over 7 s among exact forecasts, and its least gap to anyone."""
    planner, states, gap = MPCPlanner(), [situation.state], np.inf
    planner.reset(past_on(roads), situation)

    def at(step):
        way = [0.1 * step * m[2] * np.array([np.cos(m[3]), np.sin(m[3])]) for m in movers]
        return [(m[0] + dx, m[1] + dy, *m[2:]) for m, (dx, dy) in zip(movers, way, strict=True)]

    for step in range(0, 70, 5):
        now = replace(situation, state=states[-1], time_left=7.0 - 0.1 * step)
        states += list(planner.plan(now, prediction_of(*at(step), spread=spread)).states[1:6])
    for step, state in enumerate(states):
        for x, y, _, heading, size, *_ in at(step):
            gap = min(gap, box_at(state, SIZE).distance(box_at(np.array([x, y, heading]), size)))
    return np.array(states), gap
