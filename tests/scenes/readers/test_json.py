"""Nocturne and GPUDrive JSON."""

import gzip
import json

import numpy as np
import pytest
from scenes_helpers import as_document, as_json, assert_scene, load, made_up, refusal

from reachgym._arrays import wrap
from reachgym.scenes.source import open_scenes


@pytest.fixture
def read(tmp_path):
    return lambda document: load(tmp_path / "a.json", json.dumps(document))


def car(heading, velocity=(0, 0), steps=12, **keys):
    positions = [{"x": velocity[0] * k / 10, "y": velocity[1] * k / 10} for k in range(steps)]
    return {"position": positions, "heading": [heading] * steps, **keys}


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize("filler", [-10000.0, 0.0, np.nan, -np.inf])
def test_every_dialect_gives_the_same_scene(tmp_path, degrees, filler):
    scene = load(tmp_path / "a.json", as_json(made_up(), degrees=degrees, filler=filler))
    assert_scene(scene, made_up())
    assert scene.name == "a.json"
    assert len(scene.notes) == 1
    assert ("degrees" if degrees else "radians") in scene.notes[0]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: gzip.compress(text.encode("utf-16")),
        *(lambda text, e=e: text.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        lambda text: text.replace("NaN", "null"),
        lambda text: text.replace('{"x": NaN, "y": NaN, "z": NaN}', "null"),
        lambda text: text.title().replace("True", "true").replace("False", "0").replace("Nan", "0"),
        lambda text: "\r\n " + json.dumps(json.loads(text), indent=2, sort_keys=True),
    ],
)
def test_a_file_as_people_save_it(tmp_path, save):
    assert_scene(load(tmp_path / "a.json", save(as_json(made_up(), filler=np.nan))), made_up())


@pytest.mark.parametrize(
    ("record", "radians"),
    [
        (car(3.0, (10, 0.52)), np.radians(3)),  # degrees that never pass π
        (car(0.1, (10, 1)), 0.1),
        (car(np.pi / 2 + 4 * np.pi, (0, 5)), np.pi / 2),  # radians that are unwrapped
        (car(90.0, (0, 5), id=1, mark_as_expert=False), np.pi / 2),  # motion outranks keys
        (car(3.1, (5, -0.2)), 3.1),  # reversing
        (car(170.0, (5, -0.9)), np.radians(170)),
        (car(90.0), np.pi / 2),  # parked
        (car(1.5), 1.5),
        (car(7.0, id=1, mark_as_expert=False), 7 - 2 * np.pi),
    ],
)
def test_the_heading_unit_follows_the_evidence(read, record, radians):
    assert read({"objects": [record]}).tracks.states[0, :, 2] == pytest.approx(radians)


def test_the_ego_is_stated_else_known_by_size_else_last(read):
    document = as_document(made_up())
    document["objects"][0] |= {"length": 5.286, "width": 2.332}
    assert read(document).ego == 1
    del document["metadata"]
    assert read(document).ego == 0
    assert "size" in read(document).notes[-1]
    document["objects"][0]["width"] = 2.3
    assert read(document).ego == 2
    assert "last" in read(document).notes[-1]
    document["objects"][1]["is_av"] = 1
    assert read(document).ego == 1


def test_positions_alone_are_enough_and_each_guess_is_noted(read):
    truth = made_up()
    objects = [{"position": record["position"]} for record in as_document(truth)["objects"]]
    scene = read({"objects": objects})
    np.testing.assert_array_equal(scene.tracks.valid, truth.tracks.valid)
    np.testing.assert_allclose(scene.tracks.states[2], truth.tracks.states[2])
    assert (scene.tracks.sizes > 1).all()
    for word in ("valid", "map", "ego", "velocities", "headings", "type", "sizes"):
        assert word in " ".join(scene.notes)


@pytest.mark.parametrize("now", [2, 6])  # when the walker appears, and when it returns
def test_estimated_velocities_do_not_tell_the_future(read, now):
    objects = [{"position": record["position"]} for record in as_document(made_up())["objects"]]
    before = read({"objects": objects}).tracks.states[:, : now + 1, 3:]
    for record in objects:
        record["position"][now + 1 :] = [{"x": 50, "y": 9}] * (11 - now)
    np.testing.assert_array_equal(
        read({"objects": objects}).tracks.states[:, : now + 1, 3:], before
    )


def test_a_real_coordinate_may_equal_a_filler(read):
    record = {"position": [{"x": -10000, "y": -10000}, {"x": 0, "y": 0}], "valid": [True, True]}
    assert read({"objects": [record]}).tracks.valid.all()


def test_heights_are_dropped_when_only_one_side_has_them(read):
    document = as_document(made_up())
    document["roads"] = [{"type": "road_edge", "geometry": [[0, 0], [1, 0]]}]
    assert not read(document).elevation.any()
    assert not read({**as_document(made_up()), "objects": [car(0)] * 2}).roads.points[:, 2].any()


def test_large_and_degenerate_scenes(read):
    long = [{"x": k / 2, "y": 1} for k in range(100_000)]
    roads = [{"type": "road_edge", "geometry": points} for points in (long, [], long[:1])]
    objects = [car(0, length=0, width=0)] * 299 + [car(0, valid=[False] * 12)]
    scene = read({"objects": objects, "roads": roads, "metadata": {"sdc_track_index": 0}})
    assert scene.tracks.ids.tolist() == list(range(300))
    assert not scene.tracks.sizes[0].any()
    assert np.diff(scene.roads.offsets).tolist() == [100_000, 1]


def test_unknown_names_are_kept_and_noted(read):
    document = as_document(made_up())
    document["objects"][2]["type"] = "Horse"
    document["roads"][0]["type"] = "canal"
    document["tl_states"]["7"]["state"][0] = "blue"
    scene = read(document)
    assert (scene.tracks.types[2], scene.roads.types[0], scene.lights.states[0, 1]) == (1, 7, 0)
    assert all(word in " ".join(scene.notes) for word in ("horse", "canal", "blue"))


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"objects": []}, "no tracks"),
        ({"objects": [{"position": []}]}, "no steps"),
        ({"objects": [car(0), car(0, steps=5)]}, "object 1 has 5 values of 'position'"),
        ({"objects": [car(0, valid=["false"] * 12)]}, "'false' in 'valid'"),
        ({"objects": [car(0, length="long")]}, "size of object 0 is not a number"),
        ({"objects": [car(0, length=-1)]}, "negative"),
        ({"objects": [car(0, steps=2) | {"heading": [0, np.nan]}]}, "heading at step 1"),
        ({"objects": [{"position": [None], "valid": [True]}]}, "x at step 0"),
        ({"objects": [car(0)], "metadata": {"sdc_track_index": 1}}, "sdc_track_index is 1"),
        ({"objects": [car(0, is_av=True)] * 2}, "all marked"),
        ({"objects": [car(0)], "roads": [{"geometry": [{"x": 1}]}]}, "road 0"),
        ({"objects": [car(0, (20, 0)) | {"velocity": [[10, 0]] * 12}]}, "not 0.1 s apart"),
        ({"lane_segments": {}}, "Argoverse 2 map"),
    ],
)
def test_faults_are_named(tmp_path, document, cause):
    assert cause in refusal(tmp_path / "a.json", json.dumps(document))


def test_real_files_agree_with_their_own_keys(data):
    source = open_scenes(data / "waymo")
    units = set()
    for index in range(0, len(source), 10):
        scene = source.load(index)
        objects = json.loads(gzip.decompress((data / "waymo" / scene.name).read_bytes()))["objects"]
        unit = 1.0 if "id" in objects[0] else np.pi / 180
        units.add(unit)
        valid = np.array([o["valid"] for o in objects])
        heading = np.array([o["heading"] for o in objects]) * unit
        assert np.abs(wrap(scene.tracks.states[..., 2] - heading))[valid].max() < 1e-9
        assert scene.ego == len(objects) - 1
    assert len(units) == 2


def test_real_logs_of_one_second_are_readable(data):
    source = open_scenes(data / "waymo_short")
    assert [source.load(index).steps for index in range(len(source))] == [11] * 3
