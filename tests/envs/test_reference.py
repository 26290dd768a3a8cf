"""The simulator and the Nocturne observation against traces recorded from Nocturne."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from reachgym._arrays import wrap
from reachgym.envs.observations.nocturne import view as nocturne_view
from reachgym.envs.simulator.backend import BACKENDS, make_backend
from reachgym.envs.simulator.staging import Rules, stage_scene
from reachgym.envs.simulator.world import COLLISION, ON_EDGE, SPEED, sense_steps, start_world
from reachgym.scenes.roads import Roads
from reachgym.scenes.scene import Scene
from reachgym.scenes.source import open_scenes
from reachgym.scenes.tracks import Tracks

NAMES = [
    *("example_scenario", "large_file_tfrecord"),
    *("waymo_048b42b8eb", "waymo_318b0e02ca", "waymo_89f59679ae"),
]
GRAZING = 0.05  # m


@pytest.fixture(scope="module", params=NAMES)
def reference(request, data):
    folder = data / "reference" / "nocturne"
    scene = open_scenes(folder / f"{request.param}.json.gz").load(0)
    return scene, dict(np.load(folder / f"{request.param}.npz"))


def staged(scene, loaded, ego, start):
    """The scene as Nocturne knows it: no heights, no late arrivals, and no reversing."""
    tracks, valid = scene.tracks, scene.tracks.valid.copy()
    valid[~np.isin(tracks.ids, loaded)] = False
    states = tracks.states.copy()
    if valid[ego, 10:].sum() < 11:  # too short for an episode, but not for a comparison
        gaps = ~valid[ego]
        states[ego, gaps], valid[ego] = states[ego, valid[ego]][-1], True
    tracks = Tracks(tracks.ids, tracks.types, tracks.sizes, states, valid)
    roads = Roads(scene.roads.points * [1, 1, 0], scene.roads.offsets, scene.roads.types)
    stage = stage_scene(Scene(scene.name, tracks, ego, roads, lights=scene.lights), Rules())
    stage.log[:, SPEED] = np.abs(stage.log[:, SPEED])
    return stage._replace(start=start)


def contact_types(world):
    return np.where(world.trail[:, ON_EDGE] > 0, 2, world.trail[:, COLLISION])


def assert_contacts(world, steps, expected):
    """Equal to Nocturne's, or between those of a slightly smaller and a slightly larger ego."""
    found = contact_types(world)[steps]
    if (found == expected).all():
        return
    bounds = []
    for margin in (-GRAZING, GRAZING):
        sense_steps(world, int(steps[0]), int(steps[-1]), 0.0, margin)
        bounds.append(contact_types(world)[steps])
    grazing = (bounds[0] != bounds[1]) & (bounds[0] <= expected) & (expected <= bounds[1])
    assert ((found == expected) | grazing).all()


@pytest.mark.parametrize("start", [0, 10])
@pytest.mark.parametrize("name", BACKENDS)
def test_scripted_runs(reference, start, name):
    if name == "nocturne":
        pytest.importorskip("nocturne_cpp")
    (scene, traces), run, backend = reference, f"run{start}_", make_backend(name)
    loaded = traces["replay10_json_index" if start else "replay_json_index"]
    stage = staged(scene, loaded, int(traces[run + "ego_json_index"]), start)
    scripts = zip(
        *(traces[run + key] for key in ("action", "state", "collision_type")), strict=True
    )
    for actions, states, contacts in scripts:
        world = start_world(stage)
        backend.load(world)
        for acceleration, steering in actions.tolist():
            backend.step(world, acceleration, steering)
        error = world.trail[start:, :4] - states
        assert np.hypot(error[:, 0], error[:, 1]).max() < 0.05
        assert np.abs(wrap(error[:, 2])).max() < 1e-3
        assert np.abs(error[:, 3]).max() < 1e-3
        assert_contacts(world, np.arange(start + 1, 91), contacts[1:])


def test_contacts_of_every_valid_object_in_replay(reference):
    scene, traces = reference
    loaded = traces["replay_json_index"]
    for column, row in enumerate(loaded):
        stage = staged(scene, loaded, int(row), 0)
        world = start_world(stage)._replace(trail=stage.log)
        sense_steps(world, 0, 90, 0.0, 0.0)
        steps = np.flatnonzero(scene.tracks.valid[row])
        assert_contacts(world, steps, traces["replay_collision_type"][steps, column])


def world_of_sample(scene, traces, sample):
    run, step = traces["obs_run"][sample], int(traces["obs_step"][sample])
    loaded = traces["replay_json_index"]
    ego = int(loaded[traces["replay_id"] == traces["obs_ego_id"][sample]][0])
    world = start_world(staged(scene, loaded, ego, step))
    if run >= 0:
        world.trail[step, :4] = traces["run0_state"][run, step]
        world.trail[step, 4:6] = traces["run0_action"][run, step - 1]
    return world


def as_points(block, width, polar):
    """A block's filled rows, with each (size, angle) pair of `polar` as a vector."""
    rows = block.reshape(-1, width).astype(float)
    rows = rows[rows[:, 0] > 0]
    for size, angle in polar:
        scale = 1.0 if size is None else rows[:, size]
        vector = scale * np.exp(1j * rows[:, angle])
        rows[:, angle] = vector.real
        rows = np.c_[rows, vector.imag]
    return rows


def unmatched(ours, theirs):
    """Rows on either side with no equal on the other. Near ties may swap places."""
    if len(ours) == 0 or len(theirs) == 0:
        return len(ours) + len(theirs)
    pairs = ((ours, theirs), (theirs, ours))
    return sum((KDTree(a).query(b, p=np.inf)[0] > 0.02).sum() for a, b in pairs)


def test_nocturne_observation(reference):
    scene, traces = reference
    samples = np.flatnonzero(np.isclose(traces["obs_view"], [80, 2.1, 0]).all(axis=1))
    assert len(samples) >= 7
    for sample in samples:
        obs = np.empty(nocturne_view.SIZE, np.float32)
        nocturne_view.write_view(world_of_sample(scene, traces, sample), obs)
        error = obs[:10] - traces["obs_ego_state"][sample]
        error[4] = wrap(error[4]) * min(obs[3], 1)  # at the goal, its bearing is rounding
        error[5] = wrap(error[5])
        assert np.abs(error).max() < 5e-3
        cuts = np.cumsum([16 * 13, 1000 * 13, 20 * 12])
        ours, theirs = np.split(obs[10:], cuts), np.split(traces["obs_visible"][sample], cuts)
        layouts = [(13, [(1, 2), (None, 5), (7, 6)]), (13, [(1, 2), (3, 4)])]
        layouts += [(12, [(1, 2)]), (3, [(1, 2)])]
        # Nocturne's float32 puts the odd road point on the other side of a shadow's border.
        for a, b, layout, allowed in zip(ours, theirs, layouts, (0, 2, 0, 0), strict=True):
            a, b = as_points(a, *layout), as_points(b, *layout)
            assert unmatched(a, b) <= allowed
            assert (np.diff(a[:, 1]) >= 0).all()
