"""The names and units that a table's columns go by."""

import re

import numpy as np

from ...._errors import SceneError
from ...files.content import shown

FOOT = 0.3048  # m


def _units(factors: dict[str, float]) -> dict[str, float]:
    return {"": 1.0} | {name: value for names, value in factors.items() for name in names.split()}


_LENGTH = _units(
    {"m meter meters metre metres": 1.0, "cm": 0.01, "mm": 0.001, "km": 1e3, "ft feet": FOOT}
)
_PLACE = _LENGTH | {"deg": 1.0}  # longitude and latitude
_SPEED = _units(
    {"ms mps msec": 1.0, "kmh kph kmph": 1 / 3.6, "mph": 0.44704, "fts ftps ftsec": FOOT}
    | {"cms": 0.01, "mms": 0.001, "kn knots": 1852 / 3600}
)
_ANGLE = _units({"rad radian radians": 1.0, "deg degree degrees": np.pi / 180})
_TIME = _units(
    {"s sec secs second seconds": 1.0, "ms msec millis milliseconds": 1e-3}
    | {"us usec micros microseconds": 1e-6, "ns nsec nanos nanoseconds": 1e-9}
)
_DEGREES, _PLAIN = _units({"deg degree degrees": 1.0}), _units({})


def _axis(x: str, other: str) -> str:
    return (
        f"{x} position{x} pos{x} {x}position {x}pos {x}center center{x} {x}centre centre{x} "
        f"{other} utm{x} {x}front front{x} {x}rearaxle rearaxle{x}"
    )


# column -> (the names that it goes by, best first, without separators; its units, as SI factors)
_COLUMNS = {
    "track_id": ("trackid track objectid agentid vehicleid id", _PLAIN),
    "time": ("time timestamp t datetime", _TIME),
    "step": ("step timestep", _PLAIN),
    "frame": ("frame frameid framenumber frameno frameindex frameidx", _PLAIN),
    "fps": ("fps framerate", _PLAIN),
    "x": (_axis("x", "easting"), _PLACE),
    "y": (_axis("y", "northing"), _PLACE),
    "lon": ("longitude lon lng long", _DEGREES),
    "lat": ("latitude lat", _DEGREES),
    "heading": ("heading yaw psi orientation theta angle bearing course azimuth", _ANGLE),
    "vx": ("vx velocityx xvelocity velx speedx", _SPEED),
    "vy": ("vy velocityy yvelocity vely speedy", _SPEED),
    "speed": ("speed velocity vel", _SPEED),
    "length": ("length", _LENGTH),
    "width": ("width", _LENGTH),
    "height": ("height", _LENGTH),
    "type": (
        "type objecttype agenttype class objectclass vehicletype vehicleclass vtype vclass "
        "category classname classid typeid",
        _PLAIN,
    ),
    "ego": ("ego isego issdc isav", _PLAIN),
    "valid": ("valid", _PLAIN),
    "scene": ("scene sceneid scenarioid caseid", _PLAIN),
}
OPTIONAL = ("frame", "fps", "lon", "lat", "speed", "height")  # others often make them needless
_SPELLINGS = {  # spelling -> (column, rank of the name, unit)
    name + unit: (column, rank, unit)
    for column, (names, units) in _COLUMNS.items()
    for rank, name in enumerate(names.split())
    for unit in units
}
_RATE = re.compile(r"(?i)(\d{1,4}(\.\d{1,6})?)[ _]?(hz|fps)")


def plain(title: str) -> str:
    """A title or unit in small letters, without separators."""
    return re.sub(r"[\W_]", "", re.sub("[µμ]", "u", title.lower().replace("°", "deg")))


def stated_rate(title: str) -> float | None:
    """The frames a second in a title such as `frame (25 Hz)`."""
    return float(found[1]) if (found := _RATE.search(title)) else None


def _known(title: str) -> tuple[str, int, str] | None:
    bare = _SPELLINGS.get(plain(_RATE.sub("", title)))
    return bare if bare and bare[0] in ("frame", "step") else _SPELLINGS.get(plain(title))


def _known_but_for_unit(title: str) -> tuple[str, int, str] | None:
    return _known(title) or _known(re.sub(r"[(\[].*", "", title))


def factor(column: str, unit: str) -> float:
    """What brings a column's numbers into SI units."""
    return _COLUMNS[column][1][unit]


def has_units(column: str) -> bool:
    """Whether a column holds a quantity."""
    return len(_COLUMNS[column][1]) > 1


def units_of(column: str) -> str:
    """One spelling of each of its units, for a message."""
    first = {value: unit for unit, value in reversed(_COLUMNS[column][1].items()) if unit}
    return ", ".join(reversed(first.values()))


def unit_named(column: str, text: str) -> str | None:
    """The column's unit that a cell such as `[m/s]` names."""
    return unit if (unit := plain(text)) in _COLUMNS[column][1] else None


def columns_named(titles: list[str]) -> int:
    """How many of our columns these titles name; 0 if a position is not among them."""
    found = {known[0] for known in map(_known_but_for_unit, titles) if known}
    return len(found) if found >= {"x", "y"} or found >= {"lon", "lat"} else 0


def find_columns(titles: list[str]) -> tuple[dict[str, int], dict[str, str]]:
    """Where each known column is, and its unit."""
    found: dict[str, list[tuple[int, bool, int, str]]] = {}
    for place, title in enumerate(titles):
        if known := _known_but_for_unit(title):
            column, rank, unit = known
            foreign = _known(title) is None and has_units(column)
            if not (foreign and column in OPTIONAL):
                found.setdefault(column, []).append((rank, foreign, place, unit))
    places, units = {}, {}
    for column, rivals in found.items():
        (rank, foreign, place, unit), *rest = sorted(rivals)
        if foreign:
            raise SceneError(
                f"the column {shown(titles[place])} has a unit other than {units_of(column)}; "
                "convert it"
            )
        if rest and rest[0][:2] == (rank, False) and column not in OPTIONAL:
            raise SceneError(
                f"two columns hold {column}: {shown(titles[place])} and {shown(titles[rest[0][2]])}"
            )
        places[column], units[column] = place, unit
    return places, units
