"""Each public layout gives back the traffic and the map that were written into it."""

import gzip

import numpy as np
import pytest
import recording_helpers as made
from scipy.spatial import KDTree

from reachgym import SceneError, TrackType, open_scenes
from reachgym.scenes.readers.maps.projection import utm
from reachgym.scenes.roads import LIGHT_STATES, Link, RoadType

ANGLES = {made.highd: np.pi, made.ngsim: np.pi / 2, made.ngsim_text: np.pi / 2}
ROADS = [w for w in made.WRITERS if w not in (made.crowd, made.argoverse1)]


def row_of(scene, track):
    return scene.tracks.ids.tolist().index(track)


@pytest.mark.parametrize("writer", ROADS)
def test_vehicles_are_where_they_were(writer, tmp_path):
    writer(tmp_path)
    source, angle = open_scenes(tmp_path), ANGLES.get(writer, made.ANGLE)
    assert len(source) == 2
    scene = source.load(1)  # from 9 s to 18 s
    assert scene.steps == 91
    assert scene.tracks.ids[scene.ego] == 2  # 1 leaves too soon, and 3 is a truck
    for track in range(1, 6):
        row = row_of(scene, track)
        times = 9 + np.flatnonzero(scene.tracks.valid[row]) / 10
        first = 4 * (track - 1)
        assert times[[0, -1]] == pytest.approx([max(9, first), min(18, first + 12)])
        x, y, heading, *velocity = scene.tracks.states[row, scene.tracks.valid[row]].T
        assert np.allclose([x, y], made.centre(track, times, angle), atol=0.002)
        assert np.allclose(np.exp(1j * heading), np.exp(1j * angle), atol=0.001)
        assert np.allclose(np.transpose(velocity), made.place(made.SPEED, 0, angle), atol=0.002)
        assert scene.tracks.sizes[row] == pytest.approx(made.size(track), abs=0.001)
        assert scene.tracks.types[row] == TrackType.VEHICLE


@pytest.mark.parametrize("writer", [w for w in ROADS if w not in (made.ngsim, made.ngsim_text)])
def test_lanes_lie_under_the_traffic_and_edges_beside_it(writer, tmp_path):
    roads, angle = open_scenes(writer(tmp_path)).load(0).roads, ANGLES.get(writer, made.ANGLE)

    def aligned(kind):  # segments (S, 2 ends, 2), along the road and to its left
        ends = np.stack(made.place(*roads.segments(kind)[..., :2].T, -angle)).T
        return ends[ends[:, 0, 1] < 8]  # without highD's other carriageway

    lanes, edges = aligned(RoadType.LANE), aligned(RoadType.ROAD_EDGE)
    assert set(lanes[..., 1].round(2).flat) == {1.75, 5.25}
    assert (lanes[:, 1, 0] > lanes[:, 0, 0]).all()
    assert set(edges[..., 1].round(2).flat) == {0.0, 7.0}  # and none across the road's ends
    assert ((edges[:, 1, 0] > edges[:, 0, 0]) == (edges[:, 0, 1] < 1)).all()  # the road on the left
    limits = roads.speed_limits[roads.types == RoadType.LANE]
    assert limits == pytest.approx(33.33 if writer is made.highd else 13.4112)
    starts, ends = roads.points[roads.offsets[:-1], :2], roads.points[roads.offsets[1:] - 1, :2]
    counts = np.bincount(roads.links[:, 2], minlength=3)[:3].tolist()
    assert counts == [0 if writer is made.highd else 2, 2, 2]
    for a, b, kind in roads.links:
        if kind == Link.SUCCESSOR:
            assert ends[a] == pytest.approx(starts[b], abs=0.01)
        elif kind != Link.STOPS:
            course, side = ends[a] - starts[a], starts[b] - starts[a]
            assert (course[0] * side[1] > course[1] * side[0]) == (kind == Link.LEFT)


@pytest.mark.parametrize(
    ("degrees", "expected"),  # from PROJ
    [
        ((0.00884570148, 0.00927236958), (167054.6507, 979.0583)),
        ((50.78, 6.07), (293450.3146, 5629453.6692)),
        ((37.77, -122.4), (552842.7400, 4180466.0125)),
    ],
)
def test_the_projection_is_utm(degrees, expected):
    assert utm(np.array([degrees]), degrees[1])[0] == pytest.approx(expected, abs=0.001)


def test_interaction_has_its_walkers_riders_and_stop_signs(tmp_path):
    scene = open_scenes(made.interaction(tmp_path)).load(0)
    rows = [row_of(scene, 100_001), row_of(scene, 100_002)]
    assert scene.tracks.types[rows].tolist() == [TrackType.PEDESTRIAN, TrackType.CYCLIST]
    assert scene.tracks.states[rows[0], 30] == pytest.approx([3.9, -9, 0, 1.3, 0])
    assert (scene.tracks.sizes > 0.5).all()
    [(_, lane, _)] = scene.roads.links[scene.roads.links[:, 2] == Link.STOPS]
    start = scene.roads.points[scene.roads.offsets[lane], :2]
    assert start == pytest.approx(made.place(85, 1.75, made.ANGLE), abs=0.01)


def test_each_of_interactions_cases_is_a_scene_of_one_log(tmp_path):
    made.lanelet2(tmp_path / "maps/Town.osm", made.EQUATOR)
    rows = [
        (f"{case}.0", n, k + 1, 100 * k + 100, "car", *made.centre(n, k / 10 + 4 * n + case),
         *made.place(12, 0, made.ANGLE), made.ANGLE, 4.5, 1.8, int(n == case))
        for case in (1, 2) for n in (1, 2) for k in range(40)
    ]  # fmt: skip
    rows += [
        ("2.0", 3, k + 1, 100 * k + 100, "pedestrian/bicycle", 0, -9, 0, 0, "", "", "", 0)
        for k in range(40)
    ]
    header = "case_id,track_id,frame_id,timestamp_ms,agent_type,x,y,vx,vy,psi_rad,length,width"
    made.table(tmp_path / "val/Town_val.csv", header + ",interesting_agent", rows)
    source = open_scenes(tmp_path)
    scenes = [source.load(k) for k in range(len(source))]
    assert [(s.name, s.log, s.steps, len(s.tracks), s.tracks.ids[s.ego]) for s in scenes] == [
        ("Town_val.csv#1", "Town_val.csv", 40, 2, 1),
        ("Town_val.csv#2", "Town_val.csv", 40, 3, 2),
    ]
    assert scenes[1].tracks.types[2] == TrackType.PEDESTRIAN
    assert len(scenes[1].roads.polylines(RoadType.LANE)) == 4


@pytest.mark.parametrize("name", ["lanelets/location4.osm", "maps/lanelet2/4_cologne.osm"])
def test_drone_maps_are_found_and_walkers_have_a_size(name, tmp_path):
    scene = open_scenes(made.levelx(tmp_path, 8, name)).load(0)
    assert len(scene.roads.polylines(RoadType.LANE)) == 4
    assert scene.tracks.types[-1] == TrackType.PEDESTRIAN
    assert scene.tracks.sizes[-1].tolist() == [0.8, 0.8]


def test_ngsims_sites_and_periods_stay_apart(tmp_path):
    rows = [
        (*row[:3], f'"{row[3]:,}"', *row[4:], site)
        for site, began in (
            ("us-101", 1118846979700),
            ("i-80", 1113433135300),
            ("i-80", 1113436700000),
        )
        for row in made.ngsim_rows(8, began)
    ]
    source = open_scenes(made.table(tmp_path / "all.csv", made.NGSIM + ",Location", rows))
    assert [source.load(k).log for k in range(len(source))] == [
        *("all.csv#i-80-1", "all.csv#i-80-2", "all.csv#us-101-1")
    ]


def test_argoverse_1_is_driven_by_its_own_car_on_its_citys_map(tmp_path):
    made.argoverse1(tmp_path)
    source = open_scenes(tmp_path)
    scene = source.load(0)
    assert (len(source), scene.ego) == (1, 1)
    velocity = made.place(made.SPEED, 0, made.ANGLE)
    assert scene.tracks.states[1, 50] == pytest.approx(
        [*made.centre(2, 5), made.ANGLE, *velocity], abs=0.01
    )
    assert scene.roads.links.tolist() == [[0, 1, Link.SUCCESSOR]]


def test_crowds_are_pedestrians_labelled_every_four_steps(tmp_path):
    rows = [
        (780 + 6 * k, n, k / 2, 0.0, 1.0 * n, 1.25, 0.0, 0.0) for k in range(21) for n in (1, 2)
    ]
    for path in made.crowd(tmp_path, 8), made.table(tmp_path / "obsmat.txt", "", rows, "  "):
        scene = open_scenes(path).load(0)
        assert (scene.steps, set(scene.tracks.types)) == (81, {TrackType.PEDESTRIAN})
        assert scene.tracks.states[1, 10] == pytest.approx([1.25, 2, 0, 1.25, 0])
    pixels = made.table(
        tmp_path / "pixels.txt", "", [(10 * k, 1, 20 * k, 3) for k in range(30)], " "
    )
    with pytest.raises(SceneError, match="pixels"):
        open_scenes(pixels).load(0)


def test_commonroads_lights_run_their_cycle_and_its_static_obstacles_stay(tmp_path):
    scene = open_scenes(made.commonroad(tmp_path)).load(1)
    # Green from 2 s, amber from 8 s and red from 9 s, every 10 s.
    expected = ["stop"] * 30 + ["go"] * 60 + ["caution"]
    assert [[LIGHT_STATES[s] for s in own] for own in scene.lights.states] == [expected] * 2
    assert scene.lights.positions[0] == pytest.approx(made.place(85, 1.75, made.ANGLE), abs=0.01)
    assert scene.tracks.valid[-1].all()
    assert (scene.tracks.types[-1], *scene.tracks.sizes[-1]) == (TrackType.OTHER, 1, 1)


def test_sumos_passengers_are_no_pedestrians_and_degrees_are_refused(tmp_path):
    assert len(open_scenes(made.sumo(tmp_path, 8)).load(0).tracks) == 2
    car = '<vehicle id="a" x="{}" y="52.5" angle="90" speed="10"/>'
    steps = "".join(
        f'<timestep time="{k}">{car.format(13.4 + k / 7000)}</timestep>' for k in range(9)
    )
    with pytest.raises(SceneError, match=r"without --fcd-output\.geo"):
        open_scenes(made.write(tmp_path / "geo.xml", f"<fcd-export>{steps}</fcd-export>")).load(0)


def test_a_table_that_only_borrows_a_layout_stays_a_plain_table(tmp_path):
    path = made.interaction(tmp_path)
    made.write(path, path.read_text().replace("psi_rad", "yaw_rad"))
    assert (open_scenes(path).format(0), len(open_scenes(path))) == ("CSV tracks", 1)


def _spreadsheet(text):
    header, *rows = text.replace(";", "\0").replace(",", ";").replace(".", ",").splitlines()
    lines = ["Exported tracks", "", header.upper(), *rows[:0:-1], "", header, rows[0], ";;"]
    return (
        "\r\n".join(lines)
        .replace("0\0003,5\0007", '"0;3,5;7"')
        .replace("\0", ";")
        .encode("utf-8-sig")
    )


@pytest.mark.parametrize("writer", made.WRITERS)
def test_files_as_people_save_them_read_alike(writer, tmp_path):
    path = writer(tmp_path, 8)
    clean, text = open_scenes(path).load(0), path.read_text()
    forms = [gzip.compress(text.encode()), ("\n" + text).replace("\n", "\r\n").encode("utf-16")]
    for content in forms + [_spreadsheet(text)] * (path.suffix == ".csv"):
        path.write_bytes(content)
        scene = open_scenes(path).load(0)
        assert np.array_equal(scene.tracks.states, clean.tracks.states)
        assert (scene.ego, scene.notes) == (clean.ego, clean.notes)


@pytest.mark.parametrize(("folder", "least"), [("interaction", 30), ("commonroad", 9)])
def test_real_cars_sit_in_their_lanes(folder, least, data):
    source = open_scenes(data / folder)
    assert len(source) >= least
    fits = []
    for index in range(len(source)):
        scene = source.load(index)
        lanes = scene.roads.segments(RoadType.LANE)[..., :2]
        courses = np.arctan2(*(lanes[:, 1] - lanes[:, 0]).T[::-1])
        cars = scene.tracks.states[scene.tracks.valid[:, 30] & (scene.tracks.types == 1), 30]
        near = KDTree(lanes.mean(axis=1)).query_ball_point(cars[:, :2], 2.2)
        fits += [
            (np.cos(courses[n] - car[2]) > 0.85).any() for car, n in zip(cars, near, strict=True)
        ]
    assert np.mean(fits) > 0.93
