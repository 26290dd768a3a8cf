"""NGSIM: the middle of each vehicle's front in feet, at 10 Hz, with no heading and no map."""

from pathlib import Path

import numpy as np

from ...._arrays import DT, Ints
from ...._errors import SceneError
from ..drafting.guesses import kind_of
from ..recordings.columns import Columns, Header, read_columns
from ..recordings.recording import HEADING, VX, Recording, Users, assemble, typical

_FOOT = 0.3048  # m
_NUMBERS = ("vehicleid", "frameid", "globaltime", "localx", "localy", "vclass", "vvel")
_SIZE = ("vlength", "vwidth")
_CLASSES = {1: "motorcycle", 2: "car", 3: "truck"}
_APART = 60.0  # s between the first frames of two periods, at least


def read(path: Path, header: Header) -> list[Recording]:
    """A recording for each site and period. The ids and frames of each start anew."""
    table = read_columns(path, (*_NUMBERS, *_SIZE), ["location"], header)
    sites = table.groups(table["location"]) if "location" in table.values else [table]
    recordings = []
    for site in sites:
        name = site.text("location", 0) if "location" in site.values else "period"
        for number, period in enumerate(site.groups(_periods(site)), 1):
            recordings.append(_recording(period))
            recordings[-1].label = f"{name}-{number}"
    return sorted(recordings, key=lambda recording: recording.label)


def _periods(table: Columns) -> Ints:
    """Each row's period, told by the time of day at which its frames began."""
    began = np.nan_to_num(table.get("globaltime") / 1000 - table.whole("frameid") * DT)
    distinct, index = np.unique(began, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[0]) > _APART, dtype=np.int64)[index]


def _recording(table: Columns) -> Recording:
    ids, first, rows = np.unique(table.whole("vehicleid"), True, True)
    codes = table.get("vclass")[first]
    for at in first[~np.isnan(codes) & ~np.isin(codes, list(_CLASSES))][:1]:
        raise SceneError(f"line {table.lines[at]}: v_Class is not 1, 2 or 3")
    kinds = [_CLASSES.get(code, "") for code in codes.tolist()]
    sizes = np.column_stack([typical(table.get(title), rows, len(ids)) for title in _SIZE]) * _FOOT
    if (cars := sizes[(codes == 2) & (sizes[:, 0] > 0), 0]).size and np.median(cars) < 2.0:
        raise SceneError("its cars are under 2 m long: NGSIM's columns must be in feet")
    samples = np.full((len(rows), 5), np.nan)
    samples[:, :HEADING] = np.c_[table["localx"], table["localy"]] * _FOOT
    if stated := not np.isnan(speeds := table.get("vvel") * _FOOT).any():
        samples[:, VX:] = np.c_[speeds, np.zeros(len(rows))]  # turned to the heading below
    notes = ["there is no map: NGSIM's tracks come with none"]
    times = table.whole("frameid") * DT
    recording = assemble(Users(ids, kinds, sizes), rows, times, samples, notes)
    states = recording.states
    states[states[:, HEADING] == 0, HEADING] = np.pi / 2  # one that never moves faces up the road
    if stated:
        heading = states[:, HEADING]
        states[:, VX:] = states[:, [VX]] * np.c_[np.cos(heading), np.sin(heading)]
    usual = [kind_of(kind)[1][0] for kind in kinds]
    recording.move_to_centres(np.where(np.isnan(sizes[:, 0]), usual, sizes[:, 0]))
    return recording
