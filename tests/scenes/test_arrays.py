"""Scene, Tracks, Roads and Lights."""

import dataclasses
import pickle

import numpy as np
import pytest
from scenes_helpers import made_up

from reachgym import SceneError
from reachgym.scenes.roads import Lights, Roads, RoadType
from reachgym.scenes.scene import Scene
from reachgym.scenes.tracks import Tracks


def tracks(**changes):
    fields = {"ids": [4, 9], "types": [1, 2], "sizes": np.ones((2, 2))}
    fields |= {"states": np.ones((2, 3, 5)), "valid": np.ones((2, 3), bool)}
    return Tracks(**fields | changes)


def test_a_scene_is_frozen_also_after_pickling():
    twin = pickle.loads(pickle.dumps(made_up()))
    assert twin == made_up() != made_up(13)
    for scene in (made_up(), twin):
        for array in (
            scene.tracks.states,
            scene.roads.points,
            scene.lights.states,
            scene.elevation,
        ):
            assert not array.flags.writeable
        with pytest.raises(dataclasses.FrozenInstanceError):
            scene.ego = 0


def test_tracks_copy_their_input_clear_invalid_steps_and_wrap_headings():
    states = np.full((2, 3, 5), 7.0)
    states[0, 1] = np.nan
    made = tracks(states=states, valid=~np.isnan(states[..., 0]))
    assert not made.states[0, 1].any()
    np.testing.assert_allclose(made.states[1, 0], [7, 7, 7 - 2 * np.pi, 7, 7])
    assert np.isnan(states[0, 1]).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ids": [4, 4]}, "distinct"),
        ({"ids": [4, -1]}, "negative"),
        ({"types": [1, 5]}, "track 9 has an unknown type"),
        ({"sizes": [(1, -1), (1, 1)]}, "track 4 has a negative"),
        ({"states": np.full((2, 3, 5), np.inf)}, "non-finite"),
        ({"states": np.ones((2, 3, 4))}, "shape"),
        ({"sizes": "big"}, "not an array of numbers"),
    ],
)
def test_bad_tracks_are_refused(changes, cause):
    with pytest.raises(SceneError, match=cause):
        tracks(**changes)


def test_a_selection_is_frozen_and_takes_no_row_twice():
    chosen = tracks().select(np.array([1, 0]))
    assert chosen == tracks(ids=[9, 4], types=[2, 1])
    assert not any(getattr(chosen, f.name).flags.writeable for f in dataclasses.fields(Tracks))
    with pytest.raises(SceneError, match="distinct"):
        tracks().select(np.array([1, 1]))


def test_history_pads_the_start_and_leaves_out_later_arrivals():
    whole = made_up().tracks
    history = whole.history(1, 4)
    assert history.ids.tolist() == [1, 2]
    assert history.valid.tolist() == [[False, False, True, True]] * 2
    np.testing.assert_array_equal(history.states[:, 2:], whole.states[1:, :2])
    with pytest.raises(SceneError, match="step 12"):
        whole.history(12)


@pytest.mark.parametrize("step", [0, 1, 6])
def test_until_does_not_depend_on_the_future(step):
    past = made_up(12).until(step)
    assert past == made_up(30).until(step)
    assert past.steps == step + 1
    assert past.tracks.ids[past.ego] == 1
    assert len(past.lights.positions) == (step > 0)


def test_segments_never_join_two_polylines():
    lines = [(3, [(0, 0), (1, 0), (2, 0)]), (3, []), (3, [(5, 5)]), (1, [(0, 1), (1, 1)])]
    roads = Roads.from_polylines([*lines, (3, [(7, 0, 2), (8, 0, 2)])])
    assert roads.segments(RoadType.ROAD_EDGE)[..., 0].tolist() == [[0, 1], [1, 2], [7, 8]]
    assert [len(line) for line in roads.polylines(RoadType.ROAD_EDGE)] == [3, 1, 2]
    assert Roads.from_polylines().segments(RoadType.LANE).shape == (0, 2, 3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Roads.from_polylines([(1, [(0, np.nan)])]), "non-finite"),
        (lambda: Roads.from_polylines([(8, [(0, 0)])]), "unknown type"),
        (lambda: Roads.from_polylines([(1, [0, 0])]), "shape"),
        (lambda: Roads(np.zeros((2, 3)), [0, 3], [1]), "offsets"),
        (lambda: Lights([(0, 0)], [[9]]), "unknown state"),
        (lambda: Scene("s", tracks(), 2), "ego is row 2"),
        (lambda: Scene("s", tracks(), 0, lights=Lights([(0, 0)], [[1]])), "number of steps"),
        (lambda: Scene("s", tracks(), 0, elevation=np.full((2, 3), np.nan)), "non-finite"),
    ],
)
def test_bad_parts_are_refused(build, cause):
    with pytest.raises(SceneError, match=cause):
        build()
