import pickle

import numpy as np
import pytest
from env_helpers import mover, scene_of, with_tracks
from run_helpers import of_log

from reachgym import SceneError, TrackType, open_scenes
from reachgym.scenes.egos import ego_rows, every_ego


@pytest.mark.parametrize(
    ("other", "drivable"),
    [
        (mover(0, 4, 5), True),
        (mover(0, 4, 5, absent=[*range(30, 35), *range(51, 91)]), True),
        (mover(0, 4, 5, absent=range(30, 36)), False),
        (mover(0, 4, 5, absent=range(50, 91)), False),
        (mover(0, 4, 5, absent=[0]), False),
        (mover(0, 4, 0.6), False),  # 4.8 m in all
        (mover(0, 4, -3), False),
        (mover(0, 4, 5, size=(12, 2.5)), False),
        (mover(0, 4, 5, size=(2.2, 0.9)), False),
        (mover(0, 4, 5, kind=TrackType.OTHER), False),
    ],
)
def test_an_ego_is_a_car_that_is_seen_to_drive(other, drivable):
    assert ego_rows(scene_of(mover(0), other)) == [0, 1][: 1 + drivable]


@pytest.mark.parametrize(("column", "jump"), [(0, 6.0), (2, 0.5)])
def test_a_relabelled_box_is_no_ego(column, jump):
    scene = scene_of(mover(0), mover(0, 4, 5))
    states = scene.tracks.states.copy()
    states[1, 40:, column] += jump
    assert ego_rows(with_tracks(scene, states=states)) == [0]


def test_each_ego_gets_a_scene_of_the_same_log(tmp_path):
    three = scene_of(mover(0, 0, 5), mover(9), mover(0, 4, 5), mover(20, 4, 5), name="a")
    three = with_tracks(three, ids=np.array([7, 3, 12, 5]))
    (tmp_path / "cut.json").write_text("{")
    stress = of_log(scene_of(mover(0, 0, 5), mover(0, 4, 5), name="b"), "origin", "cut-in")
    short = scene_of(mover(0), mover(0, 4, 5), steps=5, name="c")
    source = every_ego(open_scenes([three, tmp_path / "cut.json", stress, short]))
    source = pickle.loads(pickle.dumps(source))
    assert [source.name(n) for n in range(len(source))] == [
        "a",
        "a@12",
        "a@5",
        "cut.json",
        "b",
        "c",
    ]
    found = [(scene.name, scene.ego, scene.log) for scene in map(source.load, (2, 1, 0, 4))]
    assert found == [("a@5", 3, "a"), ("a@12", 2, "a"), ("a", 0, "a"), ("b", 0, "origin")]
    with pytest.raises(SceneError, match=r"cut\.json"):
        source.load(3)
