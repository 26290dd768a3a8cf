"""The city kinds, as a program that reads their scenes finds them."""

from functools import cache

import numpy as np
import pytest
import shapely

from reachgym._arrays import rotate, wrap
from reachgym.scenes.generator.catalogue import CITY_KINDS, generate_scene
from reachgym.scenes.generator.city.maps.districts import DISTRICTS, lay_district
from reachgym.scenes.generator.city.maps.network import RED
from reachgym.scenes.lanes import lane_graph
from reachgym.scenes.roads import LIGHT_STATES, Colour, Link, RoadType, colours


@cache
def scenes(kind):
    return [generate_scene(seed, kind) for seed in range(25 if kind in ("city", "arterial") else 3)]


def heading(line, point=0):
    return np.arctan2(*(line[point + 1, :2] - line[point, :2])[::-1])


def test_the_catalogue_names_every_district():
    assert ("city", *DISTRICTS) == CITY_KINDS


def test_a_seed_gives_one_city_scene():
    assert [generate_scene(seed, "city") for seed in (4, 2)] == scenes("city")[4:1:-2]


@pytest.mark.parametrize("kind", CITY_KINDS)
def test_links_agree_with_the_shapes_of_the_lanes(kind):
    for scene in scenes(kind)[:6]:
        line = lane_graph(scene.roads).line
        assert len(scene.roads.links)
        for first, second, link in scene.roads.links:
            one, other = line(first), line(second)
            if link == Link.SUCCESSOR:
                np.testing.assert_allclose(one[-1], other[0], atol=1e-6)
                assert abs(wrap(heading(one, -2) - heading(other))) < 0.5
            elif link == Link.STOPS:
                assert scene.roads.types[first] == RoadType.STOP_SIGN
                ahead, left = rotate(one[0, :2] - other[0, :2], -heading(other))
                assert -12 < left < -1.5
                assert abs(ahead) < 4
            else:
                left = rotate(other[-1, :2] - one[-1, :2], -heading(one, -2))[1]
                assert 2.5 < left * (1 if link == Link.LEFT else -1) < 4


def test_a_light_rules_a_lane_that_begins_at_its_stop_point_and_is_often_not_known():
    lit = [scene for scene in scenes("arterial") if len(scene.lights.lanes)]
    assert 10 < len(lit) < len(scenes("arterial"))
    for scene in lit:
        starts = scene.roads.points[scene.roads.offsets[scene.lights.lanes], :2]
        np.testing.assert_allclose(starts, scene.lights.positions, atol=1e-6)
    assert any(len(np.unique(s.lights.positions, axis=0)) < len(s.lights.lanes) for s in lit)
    states = set(np.concatenate([scene.lights.states.ravel() for scene in lit]))
    assert states >= {-1, *map(LIGHT_STATES.index, ("unknown", "stop", "go", "arrow_stop"))}


def test_limits_are_stated_for_all_lanes_or_for_none():
    stated = [s.roads.speed_limits[s.roads.types == RoadType.LANE] > 0 for s in scenes("city")]
    assert all(limits.all() == limits.any() for limits in stated)
    assert 0.4 < np.mean([limits.any() for limits in stated]) < 0.95


def test_straight_lanes_that_cross_are_never_open_together():
    crossings = 0
    for seed in range(6):
        network = lay_district(np.random.default_rng(seed), DISTRICTS["arterial"])
        lanes = [lane for way in network.approaches for lane in way.lanes if not lane.turn]
        for one in lanes:
            for other in lanes:
                if shapely.LineString(one.points).crosses(shapely.LineString(other.points)):
                    crossings += 1
                    reds = [network.signals[lane.signal] == RED for lane in (one, other)]
                    assert (reds[0] | reds[1]).all()
    assert crossings > 20


def test_the_logged_ego_passes_no_red_light():
    passed = []
    for scene in scenes("arterial"):
        log, lights = scene.tracks.states[scene.ego, :, :2], scene.lights
        for lane, states in zip(lights.lanes, lights.states, strict=True):
            line = lane_graph(scene.roads).line(lane)[:, :2]
            ahead, left = rotate(log - line[0], -heading(line)).T
            if np.hypot(*(log - line[3 * len(line) // 4]).T).min() < 1.5:  # it took this lane
                for part in (0.0, 5.286 / 2):
                    over = (ahead[:-1] < -part) & (ahead[1:] >= -part) & (np.abs(left[1:]) < 1.7)
                    passed += colours(states[1:][over]).tolist()
    assert passed.count(Colour.GREEN) > 8
    assert Colour.RED not in passed


def test_the_logged_ego_keeps_to_the_mapped_lanes():
    for scene in scenes("city"):
        lanes = shapely.MultiLineString([p[:, :2] for p in scene.roads.polylines(RoadType.LANE)])
        log = shapely.points(scene.tracks.states[scene.ego, ::10, :2])
        assert shapely.distance(lanes, log).max() < 4.5  # as far as a place at the kerb
