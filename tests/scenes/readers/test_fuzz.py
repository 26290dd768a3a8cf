"""Whatever a file holds, reading gives a Scene or a SceneError, and no warning.

REACHGYM_FUZZ=N runs N random examples a test in place of the few fixed ones.
"""

import copy
import json
import os
import pickle

import numpy as np
import pytest
import scenes_helpers as made
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from reachgym import SceneError
from reachgym.envs.drawing.lamps import lamps
from reachgym.scenes.lanes import lane_graph
from reachgym.scenes.pack import write_pack
from reachgym.scenes.source import open_scenes

pytestmark = pytest.mark.filterwarnings("error")
EXAMPLES = int(os.environ.get("REACHGYM_FUZZ", "0"))
fuzz = settings(
    max_examples=EXAMPLES or 60,
    derandomize=not EXAMPLES,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
SCENE = made.made_up(7)

positions = st.integers(0, 10_000)
splices = st.lists(
    st.tuples(positions, st.integers(0, 4), st.binary(max_size=4)), min_size=1, max_size=3
)
flips = st.lists(
    st.tuples(positions, st.just(1), st.binary(min_size=1, max_size=1)), min_size=1, max_size=3
)
atoms = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
values = st.recursive(
    atoms,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from("xyz"), inner),
    max_leaves=6,
)
arrays = st.builds(
    np.full, st.sampled_from([(), 0, 2, 7, (7, 1), (7, 2), (2, 4), (7, 3, 2)]), st.floats()
)
routes = st.lists(st.integers(0, 11), min_size=1, max_size=6)


def survives(path, content):
    path.write_bytes(content)
    source, outcome = open_scenes(path), None
    for index in range(len(source)):
        try:
            outcome = source.load(index)
        except SceneError as error:
            outcome = str(error)
        if isinstance(outcome, str):
            assert path.name in outcome
            assert outcome.isprintable()
            assert len(outcome) < 700
        else:
            assert np.isfinite(outcome.tracks.states).all()
            graph = lane_graph(outcome.roads)
            assert len(graph.successors) == len(graph.left) == len(graph.stop_signs)
            assert len(lamps(outcome.roads, outcome.lights)) == len(outcome.lights.states)
    return outcome


def spliced(content, edits):
    for position, length, insert in edits:
        position %= len(content)
        content = content[:position] + insert + content[position + length :]
    return content


def replaced(document, route, value):
    """A copy with `value` at the place that `route` leads to; an ellipsis deletes it."""
    node = document = copy.deepcopy(document)
    for depth, turn in enumerate(route, 1):
        key = list(node if isinstance(node, dict) else range(len(node)))[turn % len(node)]
        if depth == len(route) or not (isinstance(node[key], dict | list) and node[key]):
            break
        node = node[key]
    if value is ...:
        del node[key]
    else:
        node[key] = value
    return document


def as_pack(folder):
    write_pack(folder / "clean.pack", [SCENE])
    return (folder / "clean.pack").read_bytes()


WRITERS = {
    "json": lambda _: made.as_json(SCENE).encode(),
    "csv": lambda _: made.as_csv(SCENE).encode(),
    "pickle": lambda _: made.as_pickle(SCENE),
    "parquet": lambda _: made.as_parquet(SCENE),
    "tfrecord": lambda _: made.framed(made.as_scenario(SCENE)) * 2,
    "pack": as_pack,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_damaged_bytes(tmp_path, kind):
    clean = WRITERS[kind](tmp_path)

    @fuzz
    @given(splices | flips)
    def check(edits):
        survives(tmp_path / "a", spliced(clean, edits))

    check()


@pytest.mark.parametrize("payload", [made.as_scenario(SCENE), made.as_example(SCENE)], ids=len)
@fuzz
@given(splices | flips)
def test_damaged_records_with_sound_checksums(tmp_path, payload, edits):
    survives(tmp_path / "a", made.framed(spliced(payload, edits)))


@fuzz
@given(routes, values | st.just(...))
def test_json_of_the_wrong_shape(tmp_path, route, value):
    survives(tmp_path / "a", json.dumps(replaced(made.as_document(SCENE), route, value)).encode())


@fuzz
@given(routes, values | arrays | st.just(...), st.sampled_from(["waymo", "nuscenes", "nuplan"]))
def test_pickles_of_the_wrong_shape(tmp_path, route, value, dataset):
    scenario = made.as_scenario_dict(SCENE)
    scenario["metadata"]["dataset"] = dataset
    scenario["map_features"]["boundary_0"] = {"polyline": [[1, -2], [1, 3]]}
    scenario["map_features"]["lane"] |= {"exit_lanes": ["lane"], "speed_limit_mph": 25.0}
    scenario["map_features"]["lane"] |= {"left_neighbor": [{"feature_id": "7"}]}
    scenario["map_features"]["stop_sign"]["lane"] = ["lane"]
    survives(tmp_path / "a", pickle.dumps(replaced(scenario, route, value)))


@fuzz
@given(routes, values | st.just(...))
def test_argoverse_maps_of_the_wrong_shape(tmp_path, route, value):
    document = replaced(made.argoverse_map(), route, value)
    (tmp_path / "log_map_archive_1.json").write_text(json.dumps(document))
    survives(tmp_path / "scenario_1.parquet", made.as_parquet(SCENE))


@fuzz
@given(st.lists(st.tuples(st.integers(0, 18), st.integers(0, 10), atoms), max_size=4))
def test_tables_with_odd_cells(tmp_path, edits):
    rows = [line.split(",") for line in made.as_csv(SCENE).splitlines()]
    for row, column, value in edits:
        rows[row][column] = str(value)
    survives(tmp_path / "a.csv", "\n".join(map(",".join, rows)).encode())


TITLES = ["frame", "step", "time_ms", "lon", "lat", "speed", "height", "x_front", "y_front", "fps"]
CELLS = ["", "0", "-1", "-9999", "1e300", "inf", "Total", "m", "12:00:01", "2", "x", "1e-300"]
columns = st.integers(0, 10)


@settings(fuzz, max_examples=EXAMPLES or 25)
@given(
    st.lists(st.tuples(columns, st.sampled_from([*TITLES, "unused"])), max_size=3),
    st.lists(
        st.tuples(columns, st.sampled_from([0, -1, 1e-7, 0.01, 3.6, 25, 1e3, 1e18])), max_size=3
    ),
    st.lists(st.tuples(positions, st.integers(1, 50), columns, st.sampled_from(CELLS)), max_size=2),
)
def test_tables_with_odd_columns_name_a_cause(tmp_path, titles, factors, cells):
    header, *rows = (line.split(",") for line in made.as_csv(times=np.arange(16) / 10).splitlines())
    for column, title in titles:
        header[column] = title
    for column, factor in factors:
        for row in rows if column != 9 else ():
            row[column] = str(float(row[column]) * factor)
    for start, count, column, text in cells:
        for row in rows[start % len(rows) :][:count]:
            row[column] = text
    outcome = survives(tmp_path / "a.csv", "\n".join(map(",".join, [header, *rows])).encode())
    assert "malformed" not in str(outcome)  # the words for an error that no check foresaw
    assert "lacks the field" not in str(outcome)
