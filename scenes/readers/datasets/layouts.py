"""Tell the public layouts of recordings, and the files that go with them, by their content."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ...files.markup import root_name
from ..recordings.columns import Header, bare_rows, headers
from ..recordings.companions import find

INTERACTION, HIGHD, LEVELX = "INTERACTION", "highD", "inD, rounD or exiD"
NGSIM, ARGOVERSE1, CROWDS = "NGSIM", "Argoverse 1", "ETH or UCY"
COMMONROAD, SUMO = "CommonRoad", "SUMO FCD"
READERS = {
    INTERACTION: "interaction",
    HIGHD: "highd",
    LEVELX: "levelx",
    NGSIM: "ngsim",
    ARGOVERSE1: "argoverse1",
    CROWDS: "crowds",
    COMMONROAD: "commonroad",
    SUMO: "sumo",
}

_META = "a drone recording's meta file, read with its tracks"
_TABLES = {  # the columns that tell each
    "trackid frameid timestampms agenttype x y vx vy": INTERACTION,
    "frame id x y width height xvelocity yvelocity": HIGHD,
    "trackid frame xcenter ycenter heading": LEVELX,
    "vehicleid frameid localx localy": NGSIM,
    "timestamp trackid objecttype x y cityname": ARGOVERSE1,
    "initialframe finalframe class": _META,
    "framerate locationid": _META,
}
_ROOTS = {
    "commonRoad": COMMONROAD,
    "fcd-export": SUMO,
    "osm": "a Lanelet2 map, read with its tracks",
    "ArgoverseVectorMap": "an Argoverse 1 map, read with its tracks",
    "net": "a SUMO network, read with its FCD output",
    "routes": "SUMO's routes, read with its FCD output",
}
COMPANIONS = {*_TABLES.values(), *_ROOTS.values()} - set(READERS)
_NGSIM = "vehicleid frameid totalframes globaltime localx localy globalx globaly vlength vwidth"
_CROWDS = {4: "frame id x y", 8: "frame id x z y vx vz vy"}
_FRAMES_APART = (6, 10, 12)  # between two labels of ETH or UCY, whose videos differ in rate


class Layout(NamedTuple):
    """A key of READERS, or else in words what a file is to a recording."""

    name: str
    header: Header | None = None


def recognise(head: str) -> Layout | None:
    """The layout that a file's first characters show. They must end with a line break."""
    if root := root_name(head):
        return Layout(_ROOTS[root]) if root in _ROOTS else None
    for header in headers(head):
        titles = set(header.titles)
        for columns, name in _TABLES.items():
            if titles.issuperset(columns.split()) and not _is_adapted(name, titles):
                return Layout(name, header)
    if (bare := bare_rows(head)) is None:
        return None
    header, rows = bare
    width = rows.shape[1]
    if width in (18, 24) and (rows[:, :4] % 1 == 0).all() and (rows[:, 3] > 1e9).all():
        titles = (*_NGSIM.split(), "vclass", "vvel", *["unused"] * (width - 12))
        return Layout(NGSIM, replace(header, titles=titles))
    if width in _CROWDS and _is_crowd(rows):
        return Layout(CROWDS, replace(header, titles=tuple(_CROWDS[width].split())))
    return None


def _is_adapted(name: str, titles: set[str]) -> bool:
    """Whether a table only borrows from a layout, and says more in columns of a plain table."""
    if name == HIGHD:
        return "time" in titles and "laneid" not in titles
    own_heading = "psirad" not in titles and any(re.match("heading|yaw|psi", t) for t in titles)
    marked = bool(titles & {"ego", "isego", "issdc", "isav", "valid"})
    return name in (INTERACTION, ARGOVERSE1) and (own_heading or marked)


def _is_crowd(rows: Floats) -> bool:
    frames, ids = rows[np.lexsort((rows[:, 0], rows[:, 1])), :2].T
    gaps = np.diff(frames)[np.diff(ids) == 0]
    gaps = gaps[gaps > 0]
    return bool((rows[:, :2] % 1 == 0).all() and len(gaps) and np.median(gaps) in _FRAMES_APART)


def partner(name: str, kind: str) -> str:
    """The name of INTERACTION's file of `kind`, vehicle or pedestrian, that goes with `name`."""
    return re.sub(r"(?i)vehicle|pedestrian", kind, name.removesuffix(".gz"), count=1)


def has_vehicles_beside(path: Path) -> bool:
    """Whether a file of INTERACTION is the pedestrians' half of a recording."""
    vehicles = path.with_name(partner(path.name, "vehicle"))
    return "pedestrian" in path.name.lower() and find([vehicles]) is not None
