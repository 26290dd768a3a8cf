"""Small scenes with known answers, and independent geometry, for the env's tests."""

import gymnasium as gym
import numpy as np
import pytest
import shapely
from shapely import affinity

from reachgym.scenes.roads import Roads, RoadType
from reachgym.scenes.scene import Scene
from reachgym.scenes.tracks import Tracks, TrackType

DRIVE, FLAT = "reachgym/Drive-v0", "reachgym/DriveFlat-v0"
FLAT_1 = "reachgym/DriveFlat-v1"
COAST = np.zeros(2, np.float32)
STREET = [
    (RoadType.LANE, [(-100, 0), (400, 0)]),
    (RoadType.ROAD_EDGE, [(-100, -4), (400, -4)]),
    (RoadType.ROAD_EDGE, [(400, 6), (-100, 6)]),
]


def mover(x, y=0.0, speed=0.0, heading=0.0, *, size=(4.0, 2.0), kind=TrackType.VEHICLE, absent=()):
    """A road user at constant velocity from (x, y) at time 0, invalid at the steps `absent`."""
    return x, y, speed, heading, size, kind, list(absent)


def scene_of(*movers, steps=91, roads=STREET, elevation=None, name="made"):
    """The first mover is the ego."""
    time = np.arange(steps) * 0.1
    states, valid = np.zeros((len(movers), steps, 5)), np.ones((len(movers), steps), bool)
    for row, (x, y, speed, heading, _, _, absent) in enumerate(movers):
        vx, vy = speed * np.cos(heading), speed * np.sin(heading)
        states[row, :, 0], states[row, :, 1] = x + vx * time, y + vy * time
        states[row, :, 2:] = heading, vx, vy
        valid[row, absent] = False
    sizes, kinds = [m[4] for m in movers], [m[5] for m in movers]
    tracks = Tracks(np.arange(len(movers)), kinds, sizes, states, valid)
    return Scene(name, tracks, 0, Roads.from_polylines(roads), elevation=elevation)


def busy_scene(seed, users=25):
    """Road users and wavy polylines strewn around an ego that starts clear of them."""
    random = np.random.default_rng(seed)
    movers = [mover(0, 0, random.uniform(3, 9), random.uniform(-3, 3))]
    for _ in range(users):
        angle, away = random.uniform(-np.pi, np.pi), random.uniform(22, 60)
        size, kind = random.uniform(0.5, [6, 2.5]), random.integers(1, 5)
        place, motion = away * np.array([np.cos(angle), np.sin(angle)]), random.uniform(-3, 3, 2)
        absent = random.integers(0, 91, 8)
        movers.append(mover(*place, *motion, size=size, kind=kind, absent=absent))
    roads = []
    for kind in [1, 2, 3, 3, 4, 5] * 5:
        heading = random.uniform(-3, 3) + np.cumsum(random.normal(0, 0.08, random.integers(1, 150)))
        line = np.cumsum(0.5 * np.c_[np.cos(heading), np.sin(heading)], axis=0)
        roads.append((kind, line + random.uniform(-50, 50, 2)))
    return scene_of(*movers, roads=roads, name=f"busy{seed}")


def with_tracks(scene, **changes):
    tracks = Tracks(**{**vars(scene.tracks), **changes})
    return Scene(scene.name, tracks, scene.ego, scene.roads, lights=scene.lights)


def make(scenes, env_id=DRIVE, **options):
    if options.get("backend") == "nocturne":
        pytest.importorskip("nocturne_cpp")
    return gym.make(env_id, scenes=scenes, **options)


def run(env, action=COAST, **reset):
    """An episode's observations, from the reset's on, and its steps' other results."""
    observations, steps = [env.reset(**reset)[0]], []
    while not steps or not any(steps[-1][1:3]):
        obs, *rest = env.step(action(len(steps)) if callable(action) else action)
        observations.append(obs)
        steps.append(rest)
    return observations, steps


def metrics(scene, action=COAST, **options):
    return run(make(scene, **options), action)[1][-1][3]["metrics"]


def outline(pose, size):
    box = shapely.box(-size[0] / 2, -size[1] / 2, size[0] / 2, size[1] / 2)
    return affinity.translate(affinity.rotate(box, pose[2], use_radians=True), *pose[:2])


def edges_of(scene):
    return shapely.MultiLineString(list(scene.roads.segments(RoadType.ROAD_EDGE)[..., :2]))
