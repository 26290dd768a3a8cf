"""inD, rounD and exiD: centres in m from a UTM origin, headings in degrees, and a Lanelet2 map."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from ..maps import lanelet2
from ..maps.projection import utm
from ..recordings.columns import Header, read_columns
from ..recordings.companions import lay_map
from ..recordings.recording import Recording, Users, assemble, typical
from . import drones

_NUMBERS = ("trackid", "frame", "xcenter", "ycenter", "heading", "xvelocity", "yvelocity")
_SIZE = ("length", "width")  # 0 for pedestrians and two-wheelers
_PLACE = ("locationid", "lonlocation", "xutmorigin", "yutmorigin")


def read(path: Path, header: Header) -> list[Recording]:
    """One recording."""
    meta = drones.recording_meta(path, _PLACE)
    table = read_columns(path, (*_NUMBERS, *_SIZE), (), header)
    ids, rows = np.unique(table.whole("trackid"), return_inverse=True)
    sizes = np.column_stack([typical(table.get(title), rows, len(ids)) for title in _SIZE])
    users = Users(ids, drones.classes(path, "trackid", ids), sizes)
    pose = table["xcenter"], table["ycenter"], np.radians(table.get("heading"))
    samples = np.column_stack([*pose, table.get("xvelocity"), table.get("yvelocity")])
    recordings = [assemble(users, rows, drones.times(table, meta), samples, [])]
    location, longitude, *origin = (meta.get(title)[0] for title in _PLACE)
    found, sought = None, f"its recordingMeta file lacks one of {', '.join(_PLACE)}"
    if np.isfinite([location, longitude, *origin]).all():
        found, sought = _map_of(path, int(location))
    read_map = partial(lanelet2.read, project=lambda degrees: utm(degrees, longitude) - origin)
    lay_map(recordings, found, sought, read_map)
    return recordings


def _map_of(path: Path, location: int) -> tuple[Path | None, str]:
    """Releases differ in where they keep maps, but name the file or its folder by the number."""
    folders = [above / name for above in path.parents[:2] for name in ("maps", "lanelets")]
    maps = sorted(path.parent.glob("*.osm*")) + sorted(
        m for f in folders for m in f.rglob("*.osm*")
    )
    maps = [found for found in maps if found.name.endswith((".osm", ".osm.gz"))]
    pattern = re.compile(rf"(?i)(location_?)?0*{location}([_.].*)?")
    named = [m for m in maps if pattern.fullmatch(m.name)]
    named += [m for m in maps if pattern.fullmatch(m.parent.name)]
    places = ", ".join(map(str, [path.parent, *folders]))
    sought = f"neither location{location}.osm nor {location}_NAME.osm is in {places}"
    return next(iter(named), None), sought
