"""SUMO's floating car data: the middle of each front bumper, and a compass angle in degrees."""

import math
import re
from array import array
from html import unescape
from pathlib import Path

import numpy as np

from ...._arrays import DT
from ...._errors import SceneError
from ...files.content import blaming, head_text, shown
from ...files.limits import require_within
from ...files.markup import elements, number
from ..maps import sumo
from ..recordings.companions import find, lay_map
from ..recordings.recording import HEADING, VX, Recording, Users, assemble

_Type = tuple[str, float, float]  # a kind, then length and width in m
_CAR = ("car", 5.0, 1.8)
_CLASSES: dict[str, _Type] = {  # SUMO's defaults for each vClass
    **dict.fromkeys(("passenger", "private", "taxi", "hov", "vip", "evehicle"), _CAR),
    **dict.fromkeys(("emergency", "delivery"), ("van", 6.5, 2.16)),
    "truck": ("truck", 7.1, 2.4),
    "trailer": ("truck", 16.5, 2.55),
    "bus": ("bus", 12.0, 2.5),
    "coach": ("bus", 14.0, 2.6),
    "tram": ("bus", 22.0, 2.4),
    "motorcycle": ("motorcycle", 2.2, 0.9),
    "moped": ("motorcycle", 2.1, 0.78),
    "bicycle": ("bicycle", 1.6, 0.65),
    "scooter": ("bicycle", 1.2, 0.5),
    "pedestrian": ("pedestrian", 0.215, 0.478),
}
_BUILT_IN = {"DEFAULT_VEHTYPE": _CAR, "DEFAULT_TAXITYPE": _CAR, "": _CAR}
_BUILT_IN |= {"DEFAULT_BIKETYPE": _CLASSES["bicycle"]}
_PERSON = ("pedestrian", math.nan, math.nan)  # SUMO's 0.2 m is a body without a stride


def read(path: Path, header: None) -> list[Recording]:
    """One recording, with the network and vehicle types that SUMO names in its first comment."""
    found, values = _samples(path)
    if not found:
        raise SceneError("it has no vehicle or person")
    row, times, x, y, angle, speed = np.reshape(values, (-1, 6)).T
    heading = np.radians(90.0 - angle)
    samples = np.c_[x, y, heading, speed * np.cos(heading), speed * np.sin(heading)]
    notes: list[str] = []
    types = _types(path, list(found.values()), notes)
    names = [name for _, name in found]
    ids = np.arange(len(names))
    if all(re.fullmatch(r"0|[1-9][0-9]{0,14}", n) for n in names) and len(set(names)) == len(ids):
        ids = np.array(names).astype(np.int64)
    else:
        notes.append("ids are not whole numbers, so tracks are numbered as they first appear")
    users = Users(ids, [kind for kind, _, _ in types], np.array([size for _, *size in types]))
    recording = assemble(users, row.astype(np.int64), times, samples, notes)
    _require_metres(recording)
    recording.move_to_centres(np.nan_to_num(users.sizes[:, 0]))
    networks, sought = _inputs(path, "net-file", "net")
    lay_map([recording], networks[0] if len(networks) == 1 else None, sought, sumo.read)
    return [recording]


def _samples(path: Path) -> tuple[dict[tuple[str, str], str | None], "array[float]"]:
    """Each road user's type, None for a person; and row, time, x, y, angle, speed in turn."""
    rows, types, values = {}, {}, array("d")
    for step in elements(path, "bytes in a recording"):
        if step.tag != "timestep":
            continue
        time = _seconds(step.get("time"))
        seats = {(car.get("x"), car.get("y")) for car in step.findall("vehicle")}
        for user in step:
            key, person = (user.tag, user.get("id", "")), user.tag == "person"
            riding = person and (user.get("vehicle") or (user.get("x"), user.get("y")) in seats)
            if riding or user.tag not in ("vehicle", "person"):
                continue
            types.setdefault(key, None if person else user.get("type", ""))
            values.extend((rows.setdefault(key, len(rows)), time))
            try:
                values.extend([number(user.get(k), k) for k in "xy"])
                stated = ((k, user.get(k)) for k in ("angle", "speed"))
                values.extend([math.nan if v is None else number(v, k) for k, v in stated])
            except SceneError as error:
                raise SceneError(f"{user.tag} {shown(key[1])} at {time:g} s: {error}") from None
        require_within("rows in a recording", len(values) // 6)
    return types, values


def _seconds(text: str | None) -> float:
    """A time in s, or as [days:]hours:minutes:seconds."""
    parts = [None] if text is None else text.rsplit(":", 3)[::-1]
    units = zip(parts, (1, 60, 3600, 86400), strict=False)
    return sum(number(part, "a timestep's time") * unit for part, unit in units)


def _require_metres(recording: Recording) -> None:
    states = recording.states
    speeds = np.hypot(*states[1:, VX:].T)
    moving = (np.diff(recording.rows) == 0) & (speeds > 1.0)
    paces = np.hypot(*np.diff(states[:, :HEADING], axis=0).T) / DT
    if moving.any() and np.median(paces[moving] / speeds[moving]) < 0.01:
        raise SceneError("its x and y are not in m; run SUMO without --fcd-output.geo")


def _inputs(path: Path, option: str, suffix: str) -> tuple[list[Path], str]:
    """The files that an option of the run named, or else those beside `path`; and where sought."""
    stated = re.search(rf'<{option} value="([^"]*)"', head_text(path))
    names = unescape(stated[1]).replace("\\", "/").split(",") if stated else []
    places = [
        [path.parent / name, path.parent / Path(name).name] for name in names if Path(name).name
    ]
    found = [file for file in map(find, places) if file]
    beside = sorted(f for end in ("", ".gz") for f in path.parent.glob(f"*.{suffix}.xml{end}"))
    wanted = ", ".join(names) or f"a single *.{suffix}.xml"
    return found or beside, f"{wanted} is not in {path.parent}"


def _types(path: Path, names: list[str | None], notes: list[str]) -> list[_Type]:
    known = dict(_BUILT_IN)
    routes, sought = _inputs(path, "route-files", "rou")
    for file in routes + _inputs(path, "additional-files", "add")[0]:
        with blaming(f"its vehicle types in {file}"):
            for stated in (t for part in elements(file) for t in part.iter("vType")):
                vehicle_class = stated.get("vClass", "passenger")
                kind, *usual = _CLASSES.get(vehicle_class, _CAR)
                if vehicle_class not in _CLASSES and not {"length", "width"} <= set(stated.keys()):
                    notes.append(f"a car's size is guessed for the vClass {shown(vehicle_class)}")
                length, width = (
                    number(stated.get(title, str(default)), f"a vType's {title}")
                    for title, default in zip(("length", "width"), usual, strict=True)
                )
                known[stated.get("id", "")] = (kind, length, width)
    # SUMO marks a type that was changed for one vehicle with @ and that vehicle's id.
    names = [name if name is None or name in known else name.partition("@")[0] for name in names]
    if unknown := sorted({name for name in names if name is not None and name not in known}):
        cause = f"{', '.join(file.name for file in routes)} has no such vType" if routes else sought
        notes.append(f"types and sizes are guessed for {shown(unknown)}: {cause}")
    return [
        _PERSON if name is None else known.get(name) or _CLASSES.get(name.lower(), _CAR)
        for name in names
    ]
