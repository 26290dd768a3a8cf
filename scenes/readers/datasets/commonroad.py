"""CommonRoad scenarios, 2018b and 2020a. Their planning problem has no log, and is not read."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...._arrays import DT, Floats
from ...._errors import SceneError
from ...files.content import blaming, shown
from ...files.limits import require_within
from ...files.markup import elements, number
from ..maps import commonroad
from ..maps.commonroad import point
from ..recordings.recording import Recording, Users, assemble

_VERSIONS = ("2018b", "2020a")
_KINDS = {
    **dict.fromkeys(("taxi", "priorityVehicle", "parkedVehicle"), "car"),
    **{name: name for name in ("car", "truck", "bus", "motorcycle", "bicycle", "pedestrian")},
    "train": "bus",
}
_REGIONS = "uncertain states are read at the middle of their region or interval"
_BOXES = "shapes other than rectangles and circles are read as the box round them"


def read(path: Path, header: None) -> list[Recording]:
    """One recording."""
    stream = elements(path)
    root = next(stream)
    if (version := root.get("commonRoadVersion")) not in _VERSIONS:
        raise SceneError(f"it is CommonRoad {shown(version)}; convert it to 2018b or 2020a")
    period = number(root.get("timeStepSize"), "timeStepSize")
    if not 0.001 <= period <= 1:
        raise SceneError(f"timeStepSize is {period:g}, and must be from 0.001 to 1 s")
    parts, obstacles, notes = [], {}, []
    for element in stream:
        if element.tag in commonroad.PARTS:
            parts.append(element)
            require_within("map features", len(parts))
        elif element.tag in ("obstacle", "dynamicObstacle", "staticObstacle"):
            name = number(element.get("id"), "an obstacle's id")
            if name in obstacles or name < 0 or name % 1:
                raise SceneError(f"the obstacle id {name:g} is repeated, or not a whole number")
            if (element.findtext("type") or "").strip() == "roadBoundary":
                notes.append("obstacles that only mark the road's boundary are left out")
                continue
            with blaming(f"obstacle {name:.0f}"):
                obstacles[name] = _obstacle(element, period, notes)
        elif element.tag == "phantomObstacle":
            notes.append("phantom obstacles are left out")
    recording, start = _recording(obstacles, list(dict.fromkeys(notes)))
    recording.roads, recording.lights = commonroad.read(parts, period, start, recording.notes)
    return [recording]


def _recording(
    obstacles: dict[float, tuple[str, Floats, Floats]], notes: list[str]
) -> tuple[Recording, float]:
    """The recording, and the time in s of its step 0."""
    ids = sorted(obstacles)
    tracks = [obstacles[name][2] for name in ids]
    times = np.concatenate([[], *(track[:, 0] for track in tracks)])
    if np.isnan(times).all():
        raise SceneError("it has no recorded road user that could be the ego")
    start, end = float(np.nanmin(times)), float(np.nanmax(times))
    standing = [row for row, track in enumerate(tracks) if np.isnan(track[0, 0])]
    require_within("rows in a recording", (end - start) / DT * len(standing))
    for row in standing:
        grid = start + np.arange((end - start + 1e-4) // DT + 1) * DT
        tracks[row] = np.c_[grid, np.tile(tracks[row][0, 1:], (len(grid), 1))]
    rows = np.repeat(np.arange(len(ids)), [len(track) for track in tracks])
    sizes = np.array([obstacles[name][1] for name in ids])
    users = Users(np.array(ids, np.int64), [obstacles[name][0] for name in ids], sizes)
    samples = np.concatenate(tracks)
    return assemble(users, rows, samples[:, 0], samples[:, 1:], notes), start


def _obstacle(element: Element, period: float, notes: list[str]) -> tuple[str, Floats, Floats]:
    """Its type, size (2,) and samples (n, 6): the time in s, NaN if static, and the state."""
    static = element.tag == "staticObstacle" or element.findtext("role", "").strip() == "static"
    name = element.findtext("type", "").strip()
    if element.find("occupancySet") is not None:
        raise SceneError("it has a set of occupancies, and no recorded trajectory")
    if name not in _KINDS and not static:
        notes.append("the type of a moving obstacle is unknown, and guessed to be a vehicle")
    states = [*element.findall("initialState"), *element.findall("trajectory/state")]
    if not states or (shape := element.find("shape")) is None:
        raise SceneError("it has no initialState, or no shape")
    size, (ahead, left), turned = _box(shape, notes)
    time, x, y, heading, speed, drift = np.array([_state(state, notes) for state in states]).T
    cos, sin = np.cos(heading), np.sin(heading)
    # With no orientation the two velocities are along the map's axes, and else the obstacle's.
    sideways = np.nan_to_num(drift)
    vx = np.where(np.isnan(heading), speed, speed * cos - sideways * sin)
    vy = np.where(np.isnan(heading), drift, speed * sin + sideways * cos)
    cos, sin = np.nan_to_num(cos, nan=1.0), np.nan_to_num(sin)
    x, y = x + ahead * cos - left * sin, y + ahead * sin + left * cos
    samples = np.c_[time * period, x, y, heading + turned, vx, vy]
    if static:
        samples[:, [0, 4, 5]] = np.nan, 0.0, 0.0
    return _KINDS.get(name, "static" if static else "vehicle"), size, samples


def _state(state: Element, notes: list[str]) -> list[float]:
    """Time step, x, y, orientation and both velocities. The last three may be NaN."""
    if (place := state.find("position/point")) is not None:
        x, y = point(place)
    elif (region := state.find("position")) is not None:
        x, y = _box(region, [])[1]
        notes.append(_REGIONS)
    else:
        raise SceneError("a state has no position")
    values = []
    for title in ("time", "orientation", "velocity", "velocityY"):
        if (quantity := state.find(title)) is None and title != "time":
            values.append(math.nan)
        elif quantity is not None and quantity.find("intervalStart") is not None:
            ends = (number(quantity.findtext(k), title) for k in ("intervalStart", "intervalEnd"))
            values.append(sum(ends) / 2)
            notes.append(_REGIONS)
        else:
            values.append(number(state.findtext(f"{title}/exact"), f"a state's {title}"))
    return [values[0], x, y, *values[1:]]


def _box(shape: Element, notes: list[str]) -> tuple[Floats, Floats, float]:
    """The size (2,), centre (2,) and angle of the box round what `shape` holds."""
    corners = [point(corner) for corner in shape.findall(".//polygon/point")]
    simple = [*shape.iter("rectangle"), *shape.iter("circle")]
    for part in simple:
        titles, scale = (("length", "width"), 1) if part.tag == "rectangle" else (["radius"] * 2, 2)
        size = scale * np.array([number(part.findtext(title), title) for title in titles])
        middle = part.find("center")
        centre = np.array((0.0, 0.0) if middle is None else point(middle))
        centre[0] -= number(part.findtext("originXShift", "0"), "originXShift")
        angle = number(part.findtext("orientation", "0"), "a rectangle's orientation")
        if len(simple) == 1 and not corners:
            return np.where(size > 0, size, np.nan), centre, angle
        reach = np.abs([[np.cos(angle), np.sin(angle)], [np.sin(angle), np.cos(angle)]]) @ size / 2
        corners += [tuple(centre - reach), tuple(centre + reach)]
    if not corners:
        raise SceneError("a shape or position is not a point, rectangle, circle or polygon")
    notes.append(_BOXES)
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    return high - low, (low + high) / 2, 0.0
