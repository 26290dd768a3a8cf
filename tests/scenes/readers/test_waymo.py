"""Waymo's TFRecords, of both kinds."""

import gzip

import numpy as np
import pytest
from scenes_helpers import as_example, as_scenario, assert_scene, framed, load, made_up, refusal

from reachgym import SceneError
from reachgym.scenes.roads import RoadType
from reachgym.scenes.source import open_scenes

SHARD = "training.tfrecord-00000-of-01000"
RECORDS = [framed(as_scenario(made_up(steps))) for steps in (8, 9, 10)]


def outcomes(tmp_path, content):
    """The number of steps of each record, or its error."""
    (tmp_path / SHARD).write_bytes(content)
    source, results = open_scenes(tmp_path), []
    for index in range(len(source)):
        try:
            results.append(source.load(index).steps)
        except SceneError as error:
            results.append(str(error))
    return results


@pytest.mark.parametrize("encode", [as_scenario, as_example])
def test_a_record_gives_its_scene(tmp_path, encode):
    scene = load(tmp_path / SHARD, framed(encode(made_up())))
    assert_scene(scene, made_up(), atol=1e-5)
    assert (scene.name, scene.notes) == (SHARD, ())


@pytest.mark.parametrize("save", [bytes, gzip.compress])
def test_each_record_is_a_scene(tmp_path, save):
    assert outcomes(tmp_path, save(b"".join(RECORDS))) == [8, 9, 10]
    source = open_scenes(tmp_path)
    assert source.name(2) == source.load(2).name == f"{SHARD}#2"


def test_a_flipped_bit_costs_one_record(tmp_path):
    damaged = bytearray(RECORDS[1])
    damaged[200] ^= 1
    first, fault, last = outcomes(tmp_path, RECORDS[0] + damaged + RECORDS[2])
    assert (first, last) == (8, 10)
    assert f"{SHARD}#1: the record fails its checksum" in fault


@pytest.mark.parametrize(
    "tail", [RECORDS[1][:5], RECORDS[1][:99], RECORDS[1][:-1], b"\1" + RECORDS[1][1:]], ids=len
)
def test_a_damaged_end_is_reported(tmp_path, tail):
    first, fault = outcomes(tmp_path, RECORDS[0] + tail)
    assert first == 8
    assert "truncated" in fault


def test_a_length_that_spells_the_gzip_mark(tmp_path):
    payload = as_scenario(made_up())
    payload += b"\x20\x00" * ((0x8B1F - len(payload)) // 2 - 2)  # a field that we skip
    payload += b"\x20" + b"\x80" * (0x8B1F - len(payload) - 2) + b"\x01"
    assert framed(payload)[:2] == b"\x1f\x8b"
    assert load(tmp_path / SHARD, framed(payload)).steps == 12


@pytest.mark.parametrize("payload", [b"", b"\xff\xff\xff", b"\x0a\x03abc"])
def test_other_records_are_refused(tmp_path, payload):
    assert "reachgym reads" in refusal(tmp_path / SHARD, framed(payload))


def test_a_line_with_missing_samples_is_not_joined_across_the_gap(tmp_path):
    types = np.array([2] * 3 + [15] * 2 + [17] + [15] * 4 + [-1])
    scene = load(
        tmp_path / SHARD, framed(as_example(made_up(), **{"roadgraph_samples/type": types}))
    )
    assert len(scene.roads.segments(RoadType.ROAD_EDGE)) == 2  # the two sides of 9 m are gaps


@pytest.mark.parametrize(("folder", "count", "ego"), [("scenario", 83, 82), ("tfexample", 128, 8)])
def test_real_records(data, folder, count, ego):
    scene = load(data / "formats" / f"waymo_{folder}")
    assert (len(scene.tracks), scene.ego, scene.steps) == (count, ego, 91)
    np.testing.assert_allclose(scene.tracks.sizes[ego], (5.286, 2.332), atol=1e-3)
    lanes = np.concatenate(scene.roads.polylines(RoadType.LANE))[:, :2]
    gaps = np.linalg.norm(scene.lights.positions[:, None] - lanes, axis=-1).min(axis=1)
    assert np.median(gaps) < 0.1  # lights stand on lanes
