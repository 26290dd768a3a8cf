"""What the ego's sensors make of the other road users."""

from dataclasses import replace

import numpy as np

from ..._arrays import Bools, Floats
from ..._compiled import inner, kernel
from ..._errors import require_choice
from ..._geometry import box_meets_segment, box_of, project, turn
from ...scenes.noise import next_errors, with_noise
from ...scenes.tracks import Tracks
from .world import HEADING, Stage, World, X, Y

PERCEPTIONS = ("exact", "noisy", "occluded")
EXACT, NOISY, OCCLUDED = range(3)


@kernel
def perceive(world: World, first: int) -> None:
    """Write the seen rows from `first` to the current step. Each step is perceived once."""
    stage = world.stage
    if stage.perception == EXACT:
        return
    for step in range(first, world.clock[0] + 1):
        eye = world.trail[step] if step > stage.start else stage.log[step]
        states, present = world.states[step], world.present[step]
        for row in range(len(stage.sizes)):
            errors, out = world.errors[row], world.seen_states[step, row]
            next_errors(errors, world.seed, stage.ids[row], step, errors)
            world.seen[step, row] = present[row] and not (
                stage.perception == OCCLUDED
                and is_hidden(eye[X], eye[Y], states, present, stage.sizes, row)
            )
            if world.seen[step, row]:
                for column in range(len(out)):
                    out[column] = states[row, column] + errors[column]
                out[HEADING] = turn(out[HEADING])


@kernel
def is_hidden(x: float, y: float, states: Floats, present: Bools, sizes: Floats, row: int) -> bool:
    """Whether other boxes, of `states` (N, 3 or more), hide all corners of `row` from (x, y)."""
    cx, cy, cos, sin, long, wide = box_of(states[row], sizes[row, 0], sizes[row, 1])
    for ahead, left in ((long, wide), (-long, -wide), (long, -wide), (-long, wide)):
        corner = cx + ahead * cos - left * sin, cy + ahead * sin + left * cos
        if not _is_blocked(x, y, corner[0], corner[1], states, present, sizes, row):
            return False
    return True


@inner
def _is_blocked(
    x: float,
    y: float,
    x1: float,
    y1: float,
    states: Floats,
    present: Bools,
    sizes: Floats,
    own: int,
) -> bool:
    for row in range(len(sizes)):
        length, width = sizes[row, 0], sizes[row, 1]
        if row == own or not present[row] or length * width == 0.0:
            continue
        near = project(states[row, X] - x, states[row, Y] - y, x1 - x, y1 - y)[1]
        if near <= 0.5 * (length + width) and box_meets_segment(
            box_of(states[row], length, width), x, y, x1, y1
        ):
            return True
    return False


def draw_seed(stage: Stage, random: np.random.Generator) -> int:
    """The seed of an episode's noise. Exact perception draws nothing."""
    return 0 if stage.perception == EXACT else int(random.integers(2**63))


def perceived(tracks: Tracks, ego: int, perception: str, random: np.random.Generator) -> Tracks:
    """A whole log as the road user in row `ego` perceives it."""
    require_choice("perception", perception, PERCEPTIONS)
    if perception == PERCEPTIONS[EXACT]:
        return tracks
    valid = tracks.valid.copy()
    if perception == PERCEPTIONS[OCCLUDED]:
        for step in np.flatnonzero(tracks.valid[ego]):
            states, others = tracks.states[:, step].copy(), tracks.valid[:, step].copy()
            others[ego], (x, y) = False, states[ego, :2]
            for row in np.flatnonzero(others).tolist():
                valid[row, step] = not is_hidden(x, y, states, others, tracks.sizes, row)
    return replace(with_noise(tracks, ego, random), valid=valid)
