"""One window of a recording, or of a long scene, as a scene of its own."""

from dataclasses import replace

import numpy as np

from ...._arrays import Floats
from ...files.limits import require_grid
from ...roads import Lights, Roads
from ...scene import Scene
from ...tracks import Tracks, TrackType
from ..drafting.draft import Draft, Z
from .recording import HEADING, Recording, Users
from .windows import Window

_REACH = 500.0  # m round the ego's path; a whole town would not fit in a scene
_PICKED = "the ego is not stated: it is a recorded road user that moves, if there is one"


def cut(recording: Recording, window: Window, name: str, log: str) -> Scene:
    """The scene of one window."""
    start, stop, ego = window
    at, notes = recording.during(start, stop), list(dict.fromkeys(recording.notes))
    rows, places = recording.rows[at], recording.states[at, :HEADING]
    low, high = places[rows == ego].min(axis=0) - _REACH, places[rows == ego].max(axis=0) + _REACH
    seen = np.unique(rows[((places >= low) & (places <= high)).all(axis=1)])
    kept = np.isin(rows, seen)
    require_grid(len(seen), stop + 1 - start)
    states = np.full((len(seen), stop + 1 - start, Z + 1), np.nan)
    cells = np.searchsorted(seen, rows[kept]), recording.steps[at[kept]] - start
    states[*cells, :Z] = recording.states[at[kept]]
    lights = recording.lights(np.arange(start, stop + 1)) if recording.lights else None
    roads, lights = _within(recording.roads, lights, low, high)
    if not kept.all() or roads is not recording.roads:
        notes.append(f"whatever stays over {_REACH:g} m from the ego's path is left out")
    if ego != recording.ego:
        notes.append(_PICKED)
    users, own = recording.users, int(np.searchsorted(seen, ego))
    kinds, valid = [users.kinds[row] for row in map(int, seen)], ~np.isnan(states[..., 0])
    draft = Draft(kinds, users.sizes[seen], states, valid, own, roads, lights, notes)
    scene = replace(draft, ids=users.ids[seen], blanks=True).finish(name)
    scene.__dict__.update(log=log)
    return scene


def _within(
    roads: Roads, lights: Lights | None, low: Floats, high: Floats
) -> tuple[Roads, Lights | None]:
    """The polylines that reach into a box, and their lights."""
    if not len(roads.types):
        return roads, lights
    points, starts = roads.points[:, :2], roads.offsets[:-1]
    highest, lowest = np.maximum.reduceat(points, starts), np.minimum.reduceat(points, starts)
    kept = np.asarray(((highest >= low) & (lowest <= high)).all(axis=1))
    if kept.all():
        return roads, lights
    counts, moved = np.diff(roads.offsets), np.cumsum(kept) - 1
    links = roads.links[kept[roads.links[:, :2]].all(axis=1)]
    if lights is not None:
        on = kept[lights.lanes]
        lights = Lights(lights.positions[on], lights.states[on], moved[lights.lanes[on]])
    near = Roads(
        roads.points[np.repeat(kept, counts)],
        np.r_[0, np.cumsum(counts[kept])],
        roads.types[kept],
        np.c_[moved[links[:, :2]], links[:, 2]],
        roads.speed_limits[kept],
    )
    return near, lights


def as_recording(scene: Scene) -> Recording:
    """A scene's tracks in the form in which windows are chosen."""
    tracks = scene.tracks
    users = Users(tracks.ids, [TrackType(t).name.lower() for t in tracks.types], tracks.sizes)
    rows, steps = np.nonzero(tracks.valid)
    return Recording(users, rows, steps, tracks.states[rows, steps], [], ego=scene.ego)


def excerpt(scene: Scene, window: Window, name: str) -> Scene:
    """A window of a scene, with its heights and lights."""
    tracks, lights, steps = scene.tracks, scene.lights, slice(window.start, window.stop + 1)
    seen = np.asarray(tracks.valid[:, steps].any(axis=1))
    own = (tracks.ids[seen], tracks.types[seen], tracks.sizes[seen])
    changed = ["the ego is another road user, as the scene's own is not on the move"]
    return Scene(
        name,
        Tracks(*own, tracks.states[seen, steps], tracks.valid[seen, steps]),
        int(seen[: window.ego].sum()),
        scene.roads,
        elevation=scene.elevation[seen, steps],
        lights=Lights(lights.positions, lights.states[:, steps], lights.lanes),
        notes=(*scene.notes, *changed[: window.ego != scene.ego]),
        log=scene.log,
    )
