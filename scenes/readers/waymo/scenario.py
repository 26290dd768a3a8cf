"""The Waymo Open Motion Dataset's `Scenario` records."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from ...._errors import SceneError
from ...files.content import unreadable
from ...files.limits import require_grid, require_within
from ...roads import RoadType
from ..drafting.draft import Draft
from ..drafting.features import MPH, Feature, collect_roads
from ..drafting.guesses import typical_size
from ..drafting.resampling import at_ten_hertz
from ..drafting.signals import collect_lights
from .messages import parse

_STATE = attrgetter("x", "y", "heading", "vx", "vy", "z", "length", "width", "valid")
_POINT = attrgetter("x", "y", "z")


def read(payload: bytes) -> Draft:
    """Read one record."""
    scenario = parse("Scenario", payload)
    count, steps = len(scenario.tracks), len(scenario.timestamps)
    if not count or not steps:
        raise unreadable("the record is not a Waymo motion Scenario: it lacks tracks or timestamps")
    require_grid(count, steps)
    for row, track in enumerate(scenario.tracks):
        if len(track.states) != steps:
            raise SceneError(f"track {row} has {len(track.states)} states for {steps} timestamps")
    table = np.array([list(map(_STATE, track.states)) for track in scenario.tracks], np.float64)
    valid = table[..., 8] > 0
    sightings = (
        (signal.lane, signal.lane, step, signal.state, signal.stop_point.x, signal.stop_point.y)
        for step, signals in enumerate(scenario.dynamic_map_states)
        for signal in signals.lane_states
    )
    stated = scenario.HasField("sdc_track_index")
    notes = [] if stated else ["the ego is not stated: it is the last object"]
    roads, lanes = collect_roads(_features(scenario), notes)
    draft = Draft(
        [str(track.object_type) for track in scenario.tracks],
        np.array(list(map(typical_size, table[..., 6:8], valid))),
        table[..., :6],
        valid,
        scenario.sdc_track_index if stated else count - 1,
        roads,
        collect_lights(sightings, steps, lanes, notes),
        notes,
    )
    return at_ten_hertz(draft, np.array(scenario.timestamps))


def _features(scenario: Any) -> Iterator[Feature]:
    require_within("map features", len(scenario.map_features))
    for feature in scenario.map_features:
        for field, shape in feature.ListFields():
            if field.name == "id":
                continue
            require_within("road points", len(shape.points))
            road_type = RoadType.__members__.get(field.name.upper(), RoadType.OTHER)
            points = np.array(list(map(_POINT, shape.points)))
            if road_type == RoadType.LANE:
                yield _lane(feature.id, shape, points)
            else:
                stops = list(shape.lanes) if road_type == RoadType.STOP_SIGN else None
                yield Feature(road_type, points, stops=stops)


def _lane(number: int, lane: Any, points: np.ndarray) -> Feature:
    return Feature(
        RoadType.LANE,
        points,
        number,
        list(lane.entry_lanes),
        list(lane.exit_lanes),
        [neighbour.feature_id for neighbour in lane.left_neighbors],
        [neighbour.feature_id for neighbour in lane.right_neighbors],
        speed_limit=lane.speed_limit_mph * MPH,
    )
