"""The ego that gets through: it follows its log, and then brakes in full and stands."""

from typing import NamedTuple

import numpy as np

from ..._arrays import DT, Floats
from ..._compiled import kernel
from ...scenes.scene import Scene
from ..simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING, model_of, to_action, to_controls
from ..simulator.perception import is_hidden
from ..simulator.staging import stage_scene
from ..simulator.world import COLLISION, World, is_offroad, start_world, step_world
from .kinds import Attempt
from .motion import changing, driven, velocities
from .site import NEVER, RULES, Site, first_contacts

REACTION = 3  # steps from first sight to the brake
MOST_SLACK = 12  # steps: what leaves more time than this to spare is no emergency
_NOTICEABLE = 0.3  # m/s away from what the road user would have done
_MARGIN = 0.1  # m all round the ego that an escape keeps clear
_OVERLAP = 0.25  # m that the logged ego could move aside, and still hit
_SHIFT = 3  # steps that it could be early or late, and still hit
_ON_PATH = 0.5  # m from its logged place that the ego may be when it brakes


class Timing(NamedTuple):
    """The steps of a surprise that the logged ego hits and a quick one avoids."""

    seen: int  # when it can first be seen
    hit: int
    slack: int  # steps that the ego may brake later than REACTION after `seen`


class Escapes:
    """The ego's drives in one log, by the step at which it begins to brake."""

    def __init__(self, site: Site) -> None:
        self.site, self._drives = site, dict[int, tuple[Floats, Floats]]()
        self.size = site.ego_size + 2 * _MARGIN
        self._speeds = site.ego[:, 3].copy()
        self._speeds[site.start] = site.stage.log[site.start, 3]
        for step in range(site.start + 1, site.steps):
            change = self._speeds[step] - self._speeds[step - 1]
            limited = min(max(change, -MAX_BRAKING * DT), MAX_ACCELERATION * DT)
            self._speeds[step] = self._speeds[step - 1] + limited
        steps = np.arange(site.end + 1)
        self._logged = [site.ego[np.clip(steps + by, 0, site.end)] for by in (0, -_SHIFT, _SHIFT)]

    def poses(self, step: int) -> Floats:
        """The poses, to the episode's end, of the ego that brakes from `step`."""
        return self._drive(step)[0][: self.site.end + 1]

    def actions(self, step: int) -> Floats:
        """Its actions (n, 2), from the episode's start."""
        controls = self._drive(step)[1][self.site.start + 1 : self.site.end + 1]
        return np.array([to_action(*pair) for pair in controls.tolist()])

    def _drive(self, step: int) -> tuple[Floats, Floats]:
        if step not in self._drives:
            site, speeds = self.site, changing(self._speeds, step, 0.0, MAX_BRAKING)
            start = site.ego.copy()
            start[site.start] = site.stage.log[site.start, :4]
            model = model_of(RULES.version, float(site.ego_size[0]))
            self._drives[step] = driven(
                start, site.start, site.line.points, speeds, model, 2.5, 9.0
            )
        return self._drives[step]

    def timing(self, attempt: Attempt, hidden: bool) -> Timing | None:
        """None unless the logged ego hits the actor, and one that brakes in time does not."""
        site, actor = self.site, attempt.actor
        body = attempt.poses[:, None].copy(), np.ones((site.steps, 1), bool), actor.size[None]

        def meets(ego: Floats, size: Floats, first: int = actor.onset) -> int:
            return int(first_contacts(ego, size, *body, first)[0])

        hit = meets(self._logged[0], site.ego_size, 0)
        slim = site.ego_size - (0.0, min(2 * _OVERLAP, site.ego_size[1] / 2))
        if not actor.onset < hit < site.end or any(meets(e, slim) == NEVER for e in self._logged):
            return None
        if hidden and not self._is_hidden(attempt, actor.onset):
            return None
        change = np.hypot(*(velocities(attempt.poses) - velocities(actor.calm)).T)
        noticeable = (change > _NOTICEABLE).argmax() if change.max() > _NOTICEABLE else hit
        sights = (step for step in range(noticeable, hit) if not self._is_hidden(attempt, step))
        seen = next(sights, hit)
        brake = seen + REACTION
        if (
            brake >= hit
            or np.hypot(*(self.poses(brake) - site.ego[: site.end + 1])[brake, :2]) > _ON_PATH
        ):
            return None
        lates = range(MOST_SLACK + 2)
        late = next((k for k in lates if meets(self.poses(brake + k), self.size) < NEVER), 0)
        if late == 0 or meets(self.poses(seen), self.size) < NEVER:
            return None
        return Timing(int(seen), hit, late - 1)

    def _is_hidden(self, attempt: Attempt, step: int) -> bool:
        site, own = self.site, self.site.scene.ego  # the ego's row is free: it hides nothing
        poses, present, sizes = (
            site.poses[step].copy(),
            site.present[step].copy(),
            site.sizes.copy(),
        )
        row = attempt.actor.row if attempt.actor.row >= 0 else own
        poses[row], sizes[row] = attempt.poses[step], attempt.actor.size
        if cover := attempt.cover:
            poses, sizes = np.vstack([poses, cover.calm[step]]), np.vstack([sizes, cover.size])
            present = np.append(present, True)
        return is_hidden(site.ego[step, 0], site.ego[step, 1], poses, present, sizes, row)


def is_proven(scene: Scene, row: int, seen: int, actions: Floats) -> bool:
    """Whether, in the env's own simulator, the logged ego collides, the ego that takes `actions`
    touches nobody and keeps to the road, and road user `row` is in its sight at step `seen`."""
    stage = stage_scene(scene, RULES)
    world = start_world(stage)
    controls = np.array([to_controls(*action) for action in actions.tolist()])
    if not stage.log[seen:, COLLISION].any() or not _gets_through(world, controls):
        return False
    x, y = world.trail[seen, :2]
    return not is_hidden(x, y, stage.states[seen], stage.present[seen], stage.sizes.copy(), row)


@kernel
def _gets_through(world: World, controls: Floats) -> bool:
    for index in range(len(controls)):
        step_world(world, controls[index, 0], controls[index, 1])
        if world.trail[world.clock[0], COLLISION] > 0 or is_offroad(world, world.clock[0]):
            return False
    return True
