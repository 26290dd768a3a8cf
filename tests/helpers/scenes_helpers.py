"""One made-up scene with closed-form motion, and writers of it in every format that we read."""

import json
import pickle
import struct

import numpy as np
import pytest

from reachgym import SceneError
from reachgym.scenes.roads import Lights, Link, Roads, RoadType
from reachgym.scenes.scene import Scene
from reachgym.scenes.source import open_scenes
from reachgym.scenes.tracks import Tracks

TYPES = ("pedestrian", "vehicle", "vehicle")
SIZES = np.array([(0.75, 0.5), (4.5, 2.0), (4.0, 1.75)])
EGO = 1
ROADS = [
    ("lane", [(0.0, 0.0, 1.0), (1.0, 0.5, 1.0), (2.0, 1.0, 1.25)]),
    ("road_edge", [(0.0, 4.0, 1.0), (1.5, 4.0, 1.0)]),
    ("stop_sign", [(3.0, 5.0, 1.0)]),
    ("crosswalk", [(0.0, 0.0, 1.0), (9.0, 0.0, 1.0), (9.0, 3.0, 1.0), (0.0, 3.0, 1.0)]),
]


def states_at(times):
    """(3, T, 5): a walker, a car on a circle whose heading passes π, and a car going straight."""
    t, one = np.asarray(times, float), np.ones(len(times))
    turn = 2.9 + 0.25 * t
    along = np.cos(turn), np.sin(turn)
    return np.array(
        [
            (3 * one, 1.25 * t - 2, np.pi / 2 * one, 0 * one, 1.25 * one),
            (
                32 * along[1],
                -32 * along[0],
                (turn + np.pi) % (2 * np.pi) - np.pi,
                *(8 * np.array(along)),
            ),
            (4 * t - 20, 7 - 3 * t, np.arctan2(-3, 4) * one, 4 * one, -3 * one),
        ]
    ).transpose(0, 2, 1)


def made_up(steps=12, name="made-up"):
    """The walker comes late and flickers. A light is unseen at first, then red, then green."""
    valid = np.ones((3, steps), bool)
    valid[0, [0, 1, 5]] = False
    tracks = Tracks(np.arange(3), [2, 1, 1], SIZES, states_at(np.arange(steps) / 10), valid)
    roads = Roads.from_polylines((RoadType[kind.upper()], points) for kind, points in ROADS)
    lights = Lights([(2.0, 1.0)], [[-1, 1, 1] + [3] * (steps - 3)], [0])
    return Scene(name, tracks, EGO, roads, elevation=np.full((3, steps), 1.5), lights=lights)


def linked():
    """A scene with every field filled: lane 0 leads to lane 2, which has lane 3 on its left."""
    lines = [(0, 0), (9, 0)], [(9, -3)], [(9, 0), (30, 0)], [(9, 3.5), (30, 3.5)]
    bare = Roads.from_polylines(zip([1, 4, 1, 1], lines, strict=True))
    links = [(0, 2, Link.SUCCESSOR), (1, 2, Link.STOPS), (2, 3, Link.LEFT), (3, 2, Link.RIGHT)]
    return Scene(
        "linked",
        made_up(8).tracks,
        EGO,
        Roads(bare.points, bare.offsets, bare.types, links, [11.25, 0, 13.5, 0]),
        lights=Lights([(9, 3.5)], [[-1, 1, 1, 1, 3, 3, 2, 2]], [3]),
        notes=("a guess",),
        log="its log",
        surprise="cut_in",
    )


def lit_scene():
    """An ego at 5 m/s along x. A light at (20, 8) is first seen at step 11, red, and then green."""
    states = np.zeros((1, 40, 5))
    states[0, :, 0], states[0, :, 3] = 0.5 * np.arange(40), 5.0
    tracks = Tracks([0], [1], [(4.0, 2.0)], states, np.ones((1, 40), bool))
    return Scene("lit", tracks, 0, lights=Lights([(20, 8)], [[-1] * 11 + [1] + [3] * 28]))


def load(path, content=None):
    """The one scene of a file, which is written first if `content` is given."""
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    source = open_scenes(path)
    assert len(source) == 1
    return source.load(0)


def refusal(path, content=None):
    """The error that reading gives, checked to be one line that names the file."""
    with pytest.raises(SceneError) as caught:
        load(path, content)
    message = str(caught.value)
    assert path.name in message
    assert message.isprintable()
    return message


def assert_tracks(scene, truth, atol=1e-9):
    assert scene.ego == truth.ego
    np.testing.assert_array_equal(scene.tracks.ids, truth.tracks.ids)
    np.testing.assert_array_equal(scene.tracks.types, truth.tracks.types)
    np.testing.assert_array_equal(scene.tracks.valid, truth.tracks.valid)
    np.testing.assert_allclose(scene.tracks.sizes, truth.tracks.sizes, atol=atol)
    np.testing.assert_allclose(scene.tracks.states, truth.tracks.states, atol=atol)


def assert_scene(scene, truth, atol=1e-9):
    assert_tracks(scene, truth, atol)
    assert scene.roads == truth.roads
    assert scene.lights == truth.lights
    np.testing.assert_array_equal(scene.elevation, truth.elevation)


def _filled(scene, filler):
    """States with z as a sixth column."""
    states = np.dstack([scene.tracks.states, scene.elevation])
    return np.where(scene.tracks.valid[..., None], states, filler)


def _lit(scene):
    return [(step, int(state)) for step, state in enumerate(scene.lights.states[0]) if state >= 0]


def as_document(scene, *, degrees=False, filler=-10000.0):
    objects = [
        {
            "position": [{"x": s[0], "y": s[1], "z": s[5]} for s in states],
            "heading": [float(np.degrees(s[2])) if degrees else s[2] for s in states],
            "velocity": [{"x": s[3], "y": s[4]} for s in states],
            "valid": scene.tracks.valid[row].tolist(),
            "length": SIZES[row, 0].item(),
            "width": SIZES[row, 1].item(),
            "type": TYPES[row],
        }
        for row, states in enumerate(_filled(scene, filler).tolist())
    ]
    steps, states = zip(*_lit(scene), strict=True)
    light = {"state": [{1: "stop", 3: "go"}[s] for s in states], "time_index": list(steps)}
    return {
        "objects": objects,
        "roads": [
            {
                "type": kind,
                "id": number,
                "geometry": [dict(zip("xyz", p, strict=True)) for p in line],
            }
            for number, (kind, line) in enumerate(ROADS, 7)
        ],
        "tl_states": {"7": {**light, "x": [2.0] * len(steps), "y": [1.0] * len(steps)}},
        "metadata": {"sdc_track_index": EGO},
    }


def as_json(scene, **options):
    return json.dumps(as_document(scene, **options))


def as_csv(scene=None, times=None):
    """A scene's valid steps, or the closed-form motion at `times`."""
    times = np.arange(scene.steps) / 10 if scene else times
    states = states_at(times).tolist()
    lines = ["track_id,time,x,y,heading,vx,vy,length,width,type,ego"]
    for step, time in enumerate(times):
        for row in np.flatnonzero(scene.tracks.valid[:, step]) if scene else range(3):
            cells = row, time, *states[row][step], *SIZES[row], TYPES[row], int(row == EGO)
            lines.append(",".join(map(str, cells)))
    return "\n".join(lines) + "\n"


def as_scenario_dict(scene):
    names = {"lane": "LANE_SURFACE_STREET", "road_edge": "ROAD_EDGE_BOUNDARY"}
    shapes = {"stop_sign": "position", "crosswalk": "polygon"}
    signals = {-1: None, 1: "LANE_STATE_STOP", 3: "LANE_STATE_GO"}
    tracks = {
        f"id{row}": {
            "type": TYPES[row].upper(),
            "state": {
                "position": states[:, [0, 1, 5]],
                "heading": states[:, 2],
                "velocity": states[:, 3:5],
                "valid": valid.copy(),
                "length": SIZES[row, 0] * valid,
                "width": SIZES[row, 1] * valid,
            },
        }
        for row, (states, valid) in enumerate(
            zip(_filled(scene, 0), scene.tracks.valid, strict=True)
        )
    }
    features = {
        kind: {
            "type": names.get(kind, kind.upper()),
            shapes.get(kind, "polyline"): np.squeeze(points),
        }
        for kind, points in ROADS
    }
    light = {"object_state": [signals[state] for state in scene.lights.states[0]]}
    return {
        "tracks": tracks,
        "map_features": features,
        "dynamic_map_states": {
            "7": {"state": light, "lane": "lane", "stop_point": np.array([2.0, 1.0, 1.0])}
        },
        "metadata": {"sdc_id": f"id{EGO}", "dataset": "waymo", "ts": np.arange(scene.steps) / 10},
    }


def as_pickle(scene):
    return pickle.dumps(as_scenario_dict(scene), protocol=4)


def as_parquet(scene, **changes):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    rows, steps = np.nonzero(scene.tracks.valid)
    names = ("position_x", "position_y", "heading", "velocity_x", "velocity_y")
    columns = {
        "track_id": [("17", "AV", "b")[row] for row in rows],
        "object_type": [TYPES[row] for row in rows],
        "timestep": steps,
        "observed": steps < 3,
        **dict(zip(names, scene.tracks.states[rows, steps].T, strict=True)),
    }
    sink = arrow.BufferOutputStream()
    parquet.write_table(arrow.table(columns | changes), sink)
    return sink.getvalue().to_pybytes()


def argoverse_map():
    """A road 20 m by 6 m in two tiles, with a lane that runs through it."""

    def line(*points):
        return [{"x": x, "y": y, "z": 20.0} for x, y in points]

    lane = {"centerline": line((0, 0), (20, 0)), "left_lane_mark_type": "SOLID_WHITE"}
    lane |= {"successors": [], "right_neighbor_id": None}
    return {
        "lane_segments": {"1": {**lane, "left_lane_boundary": line((0, 2), (20, 2))}},
        "drivable_areas": {
            str(x): {"area_boundary": line((x, -3), (x + 10, -3), (x + 10, 3), (x, 3))}
            for x in (0, 10)
        },
        "pedestrian_crossings": {
            "2": {"edge1": line((4, -3), (4, 3)), "edge2": line((6, -3), (6, 3))}
        },
    }


# Protobuf's wire format and TFRecord's framing, written out so that they share nothing with the
# libraries and the declarations that the readers use.


def _varint(number):
    number &= 2**64 - 1
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, value, code=None):
    if code:
        return _varint(number << 3 | {"d": 1, "f": 5}[code]) + struct.pack(f"<{code}", value)
    if isinstance(value, bytes):
        return _varint(number << 3 | 2) + _varint(len(value)) + value
    return _varint(number << 3) + _varint(int(value))


def _masked_crc(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    crc ^= 0xFFFFFFFF
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32)


def record_header(length):
    return struct.pack("<Q", length) + _masked_crc(struct.pack("<Q", length))


def framed(payload):
    return record_header(len(payload)) + payload + _masked_crc(payload)


def _point(point):
    return b"".join(_field(number, value, "d") for number, value in enumerate(point, 1))


def as_scenario(scene):
    parts = [_field(1, step * 0.10002, "d") for step in range(scene.steps)]
    for row, states in enumerate(_filled(scene, 0)):
        track = _field(1, 100 + row) + _field(2, scene.tracks.types[row])
        for (x, y, heading, vx, vy, z), valid in zip(states, scene.tracks.valid[row], strict=True):
            floats = enumerate((*SIZES[row] * valid, 1.5, heading, vx, vy), 5)
            doubles = _field(2, x, "d") + _field(3, y, "d") + _field(4, z, "d")
            state = doubles + b"".join(_field(n, v, "f") for n, v in floats) + _field(11, valid)
            track += _field(3, state)
        parts.append(_field(2, track))
    numbers = {"lane": (3, 8), "road_edge": (5, 2), "stop_sign": (7, 2), "crosswalk": (8, 1)}
    for kind, points in ROADS:
        shape = b"".join(_field(numbers[kind][1], _point(point)) for point in points)
        parts.append(_field(8, _field(1, 7) + _field(numbers[kind][0], shape)))
    for state in scene.lights.states[0]:
        signal = _field(1, 7) + _field(2, {1: 4, 3: 6}.get(state, 0)) + _field(3, _point((2, 1, 1)))
        parts.append(_field(7, _field(1, signal) if state >= 0 else b""))
    return b"".join(parts) + _field(6, scene.ego)


def as_example(scene, **changes):
    """With a row of padding among the objects, the lights and the road samples."""

    def padded(values):
        values = np.asarray(values)
        return np.concatenate([values, np.full((1, *values.shape[1:]), -1)])

    names = ("x", "y", "bbox_yaw", "velocity_x", "velocity_y", "z")
    valid, lit = scene.tracks.valid, scene.lights.states
    objects = dict(zip(names, _filled(scene, -1).transpose(2, 0, 1), strict=True))
    objects |= {"length": SIZES[:, :1] * valid, "width": SIZES[:, 1:] * valid, "valid": valid * 1}
    lights = {"valid": (lit >= 0) * 1, "state": np.where(lit == 1, 4, 6), "id": lit * 0 + 7}
    lights |= {"x": lit * 0 + 2.0, "y": lit * 0 + 1.0}
    counts = [len(points) for _, points in ROADS]
    features = {
        "state/type": padded(scene.tracks.types * 1.0),
        "state/is_sdc": padded((np.arange(3) == scene.ego) * 1),
        "roadgraph_samples/xyz": padded(scene.roads.points),
        "roadgraph_samples/id": padded(np.repeat(range(7, 11), counts)),
        "roadgraph_samples/type": padded(np.repeat([2, 15, 17, 18], counts)),
        "roadgraph_samples/valid": np.r_[np.ones(sum(counts), int), 0],
    }
    for period, steps in (("past", slice(4)), ("current", slice(4, 5)), ("future", slice(5, None))):
        features |= {f"state/{period}/{k}": padded(v[:, steps]) for k, v in objects.items()}
        features |= {
            f"traffic_light_state/{period}/{k}": padded(v[:, steps]).T for k, v in lights.items()
        }
    entries = b""
    for key, values in (features | changes).items():
        if values.dtype.kind == "f":
            feature = _field(2, _field(1, values.astype("<f4").tobytes()))
        else:
            feature = _field(3, _field(1, b"".join(map(_varint, values.ravel().tolist()))))
        entries += _field(1, _field(1, key.encode()) + _field(2, feature))
    return _field(1, entries)
